"""From an authority's list of slopes to site and route files."""
