"""One module for each protocol that a sign or barrier can speak."""
