"""From the tables of a shop's exports to one list of lines."""
