"""`plot_forecast`: the history, the forecast and its fan."""

import warnings
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster

from skur._checks import whole_number
from skur.plotting._axes import add_legend, axes_or_new, literal, time_ticks
from skur.plotting._outlook import Outlook
from skur.plotting._runs import Runs

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLOR, _SET_ASIDE = "#0072b2", "#d55e00"
_HORIZONS_OF_HISTORY = 6
_LEAST_HISTORY = 60


def plot_forecast(
    forecaster: BaseForecaster,
    fh: Any = None,
    X: pd.DataFrame | None = None,
    *,
    coverage: float | Sequence[float] = (0.5, 0.8, 0.95),
    history: int | None = None,
    series: Hashable = None,
    ax: "Axes | None" = None,
    y: Any = None,
) -> "Axes":
    """Plot the history, the forecast and a fan of intervals.

    The outliers and level shifts that an averager set aside are marked.

    Parameters
    ----------
    forecaster : sktime forecaster
        Any fitted forecaster, pipeline or search. It is not changed.
    fh : int, list, range or ForecastingHorizon, optional
        The steps. By default, the horizon last given to `fit` or `predict`. The line
        and the fan break where steps are left out.
    X : pandas.DataFrame, optional
        Regressors for the dates ahead.
    coverage : float or sequence of float, default (0.5, 0.8, 0.95)
        The intervals of the fan. Empty for none. A forecaster without intervals gets
        no fan.
    history : int, optional
        How many past values to show. By default six horizons' worth, and 60 or more.
    series : hashable, optional
        The key of a panel's series, or the name of a frame's column. For a panel of
        several columns, a tuple: the column, then the key.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.
    y : pandas.Series or pandas.DataFrame, optional
        The observed values, which may run on into the horizon. skur's forecasters keep
        their own, also inside a search. For the others, and for a pipeline that
        transforms y, there is no history without this, and a warning says so.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from skur import MultistepAverager
    >>> from skur.plotting import plot_forecast
    >>> y = load_airline()
    >>> plot_forecast(MultistepAverager().fit(y), fh=24).get_ylabel()
    'Number of airline passengers'

    Any other forecaster needs `y` for the history:

    >>> from sktime.forecasting.naive import NaiveForecaster
    >>> ax = plot_forecast(NaiveForecaster(sp=12).fit(y), fh=range(1, 25), y=y)
    """
    if not isinstance(forecaster, BaseForecaster):
        raise TypeError(
            "This plot needs a fitted sktime forecaster such as "
            f"MultistepAverager().fit(y), not {type(forecaster).__name__}."
        )
    forecaster.check_is_fitted()
    if history is not None:
        history = whole_number("history", history, 10**9, least=0)
    levels = np.unique(coverage)[::-1].tolist()
    outlook = Outlook.of(forecaster, fh, X, levels, series, y)
    if outlook.observed is None and history != 0:
        warnings.warn(
            f"{type(forecaster).__name__} does not offer the values that it was fitted "
            "to, so the plot has no history. Pass them as y=, or set history=0.",
            stacklevel=2,
        )

    own_figure, ax = ax is None, axes_or_new(ax)
    if outlook.observed is not None:
        shown = _recent(outlook, history, may_run_on=y is not None)
        Runs.unbroken(shown.index).line(ax, shown, color="0.2", label="observed")
        if outlook.anomalies is not None:
            _mark(ax, outlook.anomalies, shown)
    runs = Runs(outlook.mean.index, outlook.gaps)
    runs.line(ax, outlook.mean, color=_COLOR, label="forecast")
    for depth, (level, bounds) in enumerate(outlook.bounds.items(), start=1):
        shade = {"color": _COLOR, "alpha": 0.35 * depth / len(levels)}
        runs.band(
            ax, bounds["lower"], bounds["upper"], label=f"{100 * level:g}%", **shade
        )
    name = outlook.mean.name
    ax.set_ylabel(literal(name) if isinstance(name, str) else "")
    if outlook.title:
        ax.set_title(outlook.title)
    time_ticks(ax, runs.times)
    add_legend(ax, own_figure)
    return ax


def _mark(ax: "Axes", kinds: pd.Series, shown: pd.Series) -> None:
    """Ring each outlier, and draw a line at the first date of each new level."""
    outliers = shown[shown.index.isin(kinds.index[kinds == "outlier"])]
    if len(outliers):
        points = outliers.index, outliers.to_numpy(float)
        ax.plot(*points, "o", color=_SET_ASIDE, fillstyle="none", label="outlier")
    shifts = shown.index[shown.index.isin(kinds.index[kinds == "level shift"])]
    for count, date in enumerate(shifts):
        label = None if count else "level shift"
        ax.axvline(date, color=_SET_ASIDE, ls="--", lw=1, label=label)


def _recent(outlook: Outlook, history: int | None, may_run_on: bool) -> pd.Series:
    """Return the last `history` values, and any given for the dates forecast."""
    observed, dates = pd.Series(outlook.observed), outlook.mean.index
    if history is None:
        history = max(_HORIZONS_OF_HISTORY * len(dates), _LEAST_HISTORY)
    if not may_run_on:
        return observed.tail(history)
    first = (observed.index < dates[0]).sum()
    return observed.iloc[max(first - history, 0) : (observed.index <= dates[-1]).sum()]
