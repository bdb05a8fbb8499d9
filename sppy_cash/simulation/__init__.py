"""A policy and the simple rules, run on demand that they were not solved for."""
