"""Scores of a backtest."""
