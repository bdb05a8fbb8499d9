"""The order to place now, in whole units."""
