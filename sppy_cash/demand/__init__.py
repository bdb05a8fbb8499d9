"""The kinds of demand. Each samples paths, and gives the tree that is solved."""
