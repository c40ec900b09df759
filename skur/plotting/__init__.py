"""Plots of a fitted forecaster. They need matplotlib, from the ``plot`` extra."""

import copy
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from skur._checks import MAX_STEP, whole_number
from skur._extras import require
from skur._series.names import listing
from skur.forecasters._base import BaseAutoregression
from skur.forecasters.selector import MultistepSelector

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["plot_criteria", "plot_forecast", "plot_selection"]

# Told apart by shape as well as by colour.
_STYLES: dict[str, dict[str, Any]] = {
    "plugin": {"label": "plug-in", "color": "#0072b2", "marker": "o"},
    "direct": {"label": "direct", "color": "#d55e00", "marker": "s"},
}
_RING: dict[str, Any] = {"s": 170, "facecolors": "none", "edgecolors": "k", "zorder": 3}
_FORECAST_COLOR = "#0072b2"
_WIDEST_LINEAR_RANGE = 5  # of the largest score over the smallest
_HORIZONS_OF_HISTORY = 6
_LEAST_HISTORY = 60


def plot_criteria(
    forecaster: MultistepSelector,
    step: int = 1,
    *,
    series: Hashable = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot the score against the order for both methods, and mark the choice.

    Parameters
    ----------
    forecaster : MultistepSelector
        A fitted selector.
    step : int, default 1
        The step whose scores are shown.
    series : hashable, optional
        For a panel, the key of the series.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from sktime.datasets import load_lynx
    >>> from skur import MultistepSelector
    >>> from skur.plotting import plot_criteria
    >>> plot_criteria(MultistepSelector().fit(load_lynx()), step=5).get_xlabel()
    'order'
    """
    _check_fitted(forecaster, MultistepSelector, "a MultistepSelector")
    fh = [whole_number("step", step, MAX_STEP)]
    scores = _one_series(forecaster.get_criteria(fh), 3, series)["score"].loc[step]
    choice = _one_series(forecaster.get_selection(fh), 1, series).loc[step]
    if scores.isna().all():
        raise ValueError(
            f"Step {step} is too long to score on this series. Plot a shorter step, or "
            "lower max_order."
        )
    ax = _axes(ax)
    for method, style in _STYLES.items():
        ax.plot(scores[method].index, scores[method].to_numpy(), markersize=4, **style)
    label = f"chosen: {_STYLES[choice['method']]['label']}, order {choice['order']}"
    ax.scatter([choice["order"]], [choice["score"]], label=label, **_RING)
    if 0 < scores.min() * _WIDEST_LINEAR_RANGE < scores.max():
        ax.set_yscale("log")
    name = "PMIC and DMIC" if forecaster.criterion == "mic" else "APE"
    ax.set(xlabel="order", ylabel="score", title=f"{name} at step {step}")
    _whole_ticks(ax.xaxis)
    ax.legend()
    return ax


def plot_selection(
    forecaster: BaseAutoregression,
    fh: Any = None,
    *,
    series: Hashable = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot the order and the method along the horizon.

    Parameters
    ----------
    forecaster : skur forecaster
        A fitted forecaster.
    fh : int, list, range or ForecastingHorizon, optional
        The steps. By default, the horizon last given to `fit` or `predict`.
    series : hashable, optional
        For a panel, the key of the series.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from sktime.datasets import load_lynx
    >>> from skur import MultistepSelector
    >>> from skur.plotting import plot_selection
    >>> plot_selection(MultistepSelector().fit(load_lynx()), fh=12).get_xlabel()
    'step'
    """
    _check_fitted(forecaster)
    table = _one_series(forecaster.get_selection(fh), 1, series)
    ax = _axes(ax)
    ax.plot(table.index, table["order"].to_numpy(), color="0.8", zorder=1)
    for method, rows in table.groupby("method"):
        ax.scatter(rows.index, rows["order"], **_STYLES[method])
    ax.set(xlabel="step", ylabel="order", title="Order and method at each step")
    ax.set_ylim(0, table["order"].max() + 1)
    _whole_ticks(ax.xaxis, ax.yaxis)
    ax.legend()
    return ax


def plot_forecast(
    forecaster: BaseAutoregression,
    fh: Any = None,
    X: pd.DataFrame | None = None,
    *,
    coverage: float | Sequence[float] = (0.5, 0.8, 0.95),
    history: int | None = None,
    series: Hashable = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot the history, the forecast and a fan of intervals.

    Parameters
    ----------
    forecaster : skur forecaster
        A fitted forecaster.
    fh : int, list, range or ForecastingHorizon, optional
        The steps. By default, the horizon last given to `fit` or `predict`.
    X : pandas.DataFrame, optional
        Regressors for the dates ahead.
    coverage : float or sequence of float, default (0.5, 0.8, 0.95)
        The intervals of the fan. Empty for none.
    history : int, optional
        How many past values to show. By default six horizons' worth, and 60 or more.
    series : hashable, optional
        For a panel, the key of the series.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from skur import MultistepAverager
    >>> from skur.plotting import plot_forecast
    >>> plot_forecast(MultistepAverager().fit(load_airline()), fh=24).get_ylabel()
    'Number of airline passengers'
    """
    _check_fitted(forecaster)
    forecaster = copy.copy(forecaster)  # predict remembers its horizon
    observed = _one_series(forecaster._observed(), 1, series)
    mean = pd.DataFrame(forecaster._predict(forecaster._check_fh(fh), X))
    mean = _one_series(mean, 1, series)
    if history is None:
        history = max(_HORIZONS_OF_HISTORY * len(mean), _LEAST_HISTORY)
    observed = observed.tail(whole_number("history", history, 10**9, least=0))
    levels = np.sort(np.atleast_1d(coverage))[::-1].tolist()
    if levels:
        bands = _one_series(forecaster.predict_interval(fh, X, levels), 1, series)

    ax, dates = _axes(ax), _plottable(mean.index)
    ax.plot(
        _plottable(observed.index), observed.to_numpy(), color="0.2", label="observed"
    )
    marker = "o" if len(mean) == 1 else None
    ax.plot(
        dates, mean.to_numpy(), color=_FORECAST_COLOR, marker=marker, label="forecast"
    )
    for depth, level in enumerate(levels, start=1):
        lower, upper = bands.xs(level, axis=1, level=1).to_numpy().T
        shade: dict[str, Any] = {
            "color": _FORECAST_COLOR,
            "alpha": 0.35 * depth / len(levels),
        }
        width = 8 if len(mean) == 1 else 0  # a lone date has no area to fill
        ax.fill_between(
            dates, lower, upper, lw=width, label=f"{100 * level:g}%", **shade
        )
    name = observed.columns[0]
    ax.set_ylabel(name if isinstance(name, str) else "")
    ax.legend()
    return ax


def _check_fitted(
    forecaster: Any, kind: Any = BaseAutoregression, name: str = "a skur forecaster"
) -> None:
    if not isinstance(forecaster, kind):
        raise TypeError(
            f"This plot needs {name}, not {type(forecaster).__name__}. From a pipeline "
            "or a search, pass its forecaster_ or best_forecaster_."
        )
    forecaster.check_is_fitted()
    if forecaster._is_vectorized:
        raise ValueError("A plot shows one variable. Fit the forecaster to one column.")


def _one_series(table: pd.DataFrame, n_inner: int, series: Hashable) -> pd.DataFrame:
    """Drop the levels of a panel, in front of the table's own `n_inner`."""
    if table.index.nlevels == n_inner:
        if series is not None:
            raise ValueError(f"series={series!r} was given, but y is not a panel.")
        return table
    keys = table.index.droplevel(list(range(-n_inner, 0))).unique().tolist()
    if series not in keys:
        raise ValueError(f"series must be one of {listing(keys)}, not {series!r}.")
    return table.sort_index().xs(series)


def _plottable(dates: pd.Index) -> pd.Index:
    return dates.to_timestamp() if isinstance(dates, pd.PeriodIndex) else dates


def _axes(ax: "Axes | None") -> "Axes":
    if ax is not None:
        return ax
    pyplot = require("matplotlib.pyplot", "plot")
    return pyplot.subplots(figsize=(7, 3.5), layout="constrained")[1]


def _whole_ticks(*axes: Any) -> None:
    for axis in axes:
        axis.get_major_locator().set_params(integer=True, min_n_ticks=1)
