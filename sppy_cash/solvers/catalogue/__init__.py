"""Dantzig-Wolfe decomposition by product, with prices on the cash that the products share."""
