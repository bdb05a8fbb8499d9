"""Benders decomposition: cutting planes alone, without mpi-sppy."""
