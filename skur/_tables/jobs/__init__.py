"""What is computed for each chunk: forecasts, or the windows of a backtest."""
