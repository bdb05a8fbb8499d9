"""The weekly routine: the orders that were placed, and the figures that roll forward from them."""
