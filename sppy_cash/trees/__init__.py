"""Demand as branches, scenario trees as arrays, and their reduction."""
