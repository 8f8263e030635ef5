"""Reports, as text for the terminal and as self-contained HTML."""
