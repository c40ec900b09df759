"""Multistep forecasting with autoregressions, by Ing, Lin and Yu (2009) and beyond."""

from skur import plotting, simulation, theory
from skur._regressor import ForecastRegressor
from skur._series.rows.names import SeriesError, SeriesWarning
from skur._tables.api import backtest_table, forecast_table
from skur._tables.scoring.scores import score_backtest
from skur.forecasters.averager import MultistepAverager
from skur.forecasters.direct import DirectAR
from skur.forecasters.plugin import PlugInAR
from skur.forecasters.selector import MultistepSelector
from skur.forecasters.selector_cv import MultistepSelectorCV

__all__ = [
    "DirectAR",
    "ForecastRegressor",
    "MultistepAverager",
    "MultistepSelector",
    "MultistepSelectorCV",
    "PlugInAR",
    "SeriesError",
    "SeriesWarning",
    "backtest_table",
    "forecast_table",
    "plotting",
    "score_backtest",
    "simulation",
    "theory",
]
__version__ = "0.1.0"
