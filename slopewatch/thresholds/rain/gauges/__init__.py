"""From what gauges sent to one checked record of rain for the site."""
