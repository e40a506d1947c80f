"""Studies built on fits and forecasts."""
