"""Progressive hedging where orders are whole numbers: dives for the plan, weights for the bound."""
