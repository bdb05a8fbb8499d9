"""The shop, its money and its demand: validated and frozen."""
