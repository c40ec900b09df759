"""Plots of forecasters and backtests. They need matplotlib, from the ``plot`` extra."""

from skur.plotting._backtest import plot_backtest
from skur.plotting._choices import plot_criteria, plot_selection
from skur.plotting._forecast import plot_forecast

__all__ = ["plot_backtest", "plot_criteria", "plot_forecast", "plot_selection"]
