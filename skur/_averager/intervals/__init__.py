"""The distribution around a forecast, from its past errors."""
