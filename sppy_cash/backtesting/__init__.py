"""Backtests on a sales history. They join the front end, `history`, to the solvers."""
