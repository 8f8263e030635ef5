"""Reading, calibrating, replaying and forecasting from Python, on pandas."""
