"""Carbon and capacity forecasts."""
