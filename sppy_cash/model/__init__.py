"""The business rules: as Pyomo equations, as matrices, and as the replay that checks them."""
