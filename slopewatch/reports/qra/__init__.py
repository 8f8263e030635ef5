"""The long-term risk assessment, for the terminal and as an HTML file."""
