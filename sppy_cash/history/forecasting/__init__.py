"""The statistics of the forecast: seasons, then levels, then how far demand may stray from them."""
