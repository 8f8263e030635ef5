"""What the public is told, as CAP 1.2, DATEX II v3, Waze's CIFS and GeoJSON."""
