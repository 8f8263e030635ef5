"""Reports on many sites at once: a ranking, and a route's assessment."""
