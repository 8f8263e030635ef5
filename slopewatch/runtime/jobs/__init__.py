"""Background jobs. None is in the warning path: each can hang, and signs still switch."""
