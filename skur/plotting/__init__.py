"""Plots of forecasters and tables. They need matplotlib, from the ``plot`` extra."""

from skur.plotting._backtest import plot_backtest
from skur.plotting._choices import plot_criteria, plot_selection
from skur.plotting._effects import plot_effects
from skur.plotting._forecast import plot_forecast
from skur.plotting._penalty import plot_penalty_path
from skur.plotting._table import plot_table

__all__ = [
    "plot_backtest",
    "plot_criteria",
    "plot_effects",
    "plot_forecast",
    "plot_penalty_path",
    "plot_selection",
    "plot_table",
]
