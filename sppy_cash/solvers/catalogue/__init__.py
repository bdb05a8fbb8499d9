"""The whole catalogue, product by product, around prices on the cash that they share."""
