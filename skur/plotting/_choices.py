"""Plots of what a forecaster chose, and why."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from skur._checks import MAX_STEP, whole_number
from skur.forecasters._base import BaseAutoregression
from skur.forecasters._selector_base import BaseSelector
from skur.plotting._axes import add_legend, axes_or_new, whole_ticks
from skur.plotting._keys import choose, keys_of, rows_of, title_of
from skur.plotting._runs import Runs

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Told apart by shape as well as by colour.
STYLES: dict[str, dict[str, Any]] = {
    "plugin": {"label": "plug-in", "color": "#0072b2", "marker": "o"},
    "direct": {"label": "direct", "color": "#d55e00", "marker": "s"},
}
_SMOOTHER: dict[str, Any] = {"label": "smoother", "color": "#009e73", "marker": "^"}
_RING: dict[str, Any] = {"s": 170, "facecolors": "none", "edgecolors": "k", "zorder": 3}
_WIDEST_LINEAR_RANGE = 5  # of the largest score over the smallest


def plot_criteria(
    forecaster: BaseSelector,
    step: int = 1,
    *,
    series: Hashable = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot the score against the order for both methods, and mark the choice.

    Parameters
    ----------
    forecaster : MultistepSelector or MultistepSelectorCV
        A fitted selector.
    step : int, default 1
        The step whose scores are shown.
    series : hashable, optional
        The key of a panel's series, or the name of a frame's column. For a panel of
        several columns, a tuple: the column, then the key.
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
    check_fitted(forecaster, BaseSelector, "a MultistepSelector")
    fh = [whole_number("step", step, MAX_STEP)]
    criteria, title = one_series(forecaster.get_criteria(fh), 3, series)
    scores = criteria["score"].loc[step]
    choice = one_series(forecaster.get_selection(fh), 1, series)[0].loc[step]
    if scores.isna().all():
        raise ValueError(
            f"Step {step} is too long to score on this series. Plot a shorter step, or "
            "lower max_order."
        )
    own_figure, ax = ax is None, axes_or_new(ax)
    for method, style in STYLES.items():
        ax.plot(scores[method].index, scores[method].to_numpy(), markersize=4, **style)
    label = f"chosen: {STYLES[choice['method']]['label']}, order {choice['order']}"
    ax.scatter([choice["order"]], [choice["score"]], label=label, **_RING)
    if 0 < scores.min() * _WIDEST_LINEAR_RANGE < scores.max():
        ax.set_yscale("log")
    name = "PMIC and DMIC" if forecaster._selection.criterion == "mic" else "APE"
    ax.set(xlabel="order", ylabel="score", title=f"{title}{name} at step {step}")
    whole_ticks(ax.xaxis)
    add_legend(ax, own_figure)
    return ax


def plot_selection(
    forecaster: BaseAutoregression,
    fh: Any = None,
    *,
    series: Hashable = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot the order and the method along the horizon.

    An averager shows its heaviest candidate. Order 0 is its smoother.

    Parameters
    ----------
    forecaster : skur forecaster
        A fitted forecaster.
    fh : int, list, range or ForecastingHorizon, optional
        The steps. By default, the horizon last given to `fit` or `predict`.
    series : hashable, optional
        The key of a panel's series, or the name of a frame's column. For a panel of
        several columns, a tuple: the column, then the key.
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
    check_fitted(forecaster)
    table, title = one_series(forecaster.get_selection(fh), 1, series)
    own_figure, ax = ax is None, axes_or_new(ax)
    runs = Runs(table.index, np.diff(table.index) > 1)
    runs.line(ax, table["order"], color="0.8", zorder=1)
    styles = {**STYLES, "smoother": _SMOOTHER}
    kinds = np.where(table["order"] == 0, "smoother", table["method"])
    for kind, rows in table.groupby(kinds):
        ax.scatter(rows.index, rows["order"], **styles[kind])
    ax.set(xlabel="step", ylabel="order", title=f"{title}Order and method at each step")
    ax.update_datalim([(0, 0), (0, table["order"].max() + 1)], updatex=False)
    ax.autoscale_view(scalex=False)
    whole_ticks(ax.xaxis, ax.yaxis)
    add_legend(ax, own_figure)
    return ax


def check_fitted(
    forecaster: Any, kind: Any = BaseAutoregression, name: str = "a skur forecaster"
) -> None:
    """Refuse what is not a fitted forecaster of some kind."""
    if not isinstance(forecaster, kind):
        raise TypeError(
            f"This plot needs {name}, not {type(forecaster).__name__}. From a pipeline "
            "or a search, pass its forecaster_ or best_forecaster_."
        )
    forecaster.check_is_fitted()


def one_series(
    report: pd.DataFrame, n_inner: int, series: Hashable
) -> tuple[pd.DataFrame, str]:
    """Return a series' rows of a report, and the line that names it in a title."""
    key = choose(keys_of(report, n_inner), series)
    title = title_of(key, report.index.names)
    return rows_of(report, key), title and f"{title}\n"
