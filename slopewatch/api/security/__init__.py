"""Who may do what, and the limits on every request."""
