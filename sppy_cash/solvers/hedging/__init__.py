"""Progressive hedging on mpi-sppy, with subtrees as subproblems."""
