"""Results for people: files, charts and the page."""
