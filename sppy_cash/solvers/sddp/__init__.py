"""Stochastic dual dynamic programming: cuts in place of a tree."""
