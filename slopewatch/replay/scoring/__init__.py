"""A replay against the landslides that came, and against plain rules."""
