"""A replay, for the terminal and as an HTML file."""
