"""Ways to run a shop, and the one loop that runs them forward."""
