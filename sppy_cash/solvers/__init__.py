"""The methods, their registry, and the parts that they share."""
