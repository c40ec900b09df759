"""A fitted forecaster as plain data, and back."""
