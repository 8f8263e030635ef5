"""The routes of the JSON API. A route function's name is its operation id, so it is public."""
