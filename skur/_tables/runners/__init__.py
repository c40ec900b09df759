"""Run one forecaster, skur's or another's, on the series of a chunk."""
