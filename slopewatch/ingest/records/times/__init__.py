"""From a table's dates and times to instants in UTC."""
