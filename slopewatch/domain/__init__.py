"""Values that every part shares: readings, levels, status and events."""
