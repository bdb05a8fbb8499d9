"""Accidents in a history: sales, and silences, that say nothing of the demand to come."""
