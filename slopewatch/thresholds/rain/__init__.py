"""Rain as a cause of landslides: gauges, rules, the hazard-rate model and forecasts."""
