"""The forecasts that are combined."""
