"""Totals: sum the series, forecast each sum, and reconcile all the forecasts."""
