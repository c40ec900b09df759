"""A fitted forecaster's state, and the forecasts and reports that are read from it."""
