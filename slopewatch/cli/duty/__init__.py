"""Commands that an operator on duty sends to the running service."""
