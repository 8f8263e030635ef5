"""Commands that study a site or a record, and need no running service."""
