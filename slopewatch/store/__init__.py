"""All SQL: the SQLite database, its migrations, and the copy in InfluxDB."""
