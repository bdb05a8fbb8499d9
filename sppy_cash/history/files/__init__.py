"""A file as a table of cells, and cells as dates, numbers and words."""
