"""The owner's figures: given, assumed, or kept from an earlier case."""
