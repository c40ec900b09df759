"""`plot_criteria` and `plot_selection`: which order and method a forecaster chose."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from skur._checks import MAX_STEP, whole_number
from skur.forecasters._base import BaseAutoregression
from skur.forecasters.selector import MultistepSelector
from skur.plotting._axes import (
    BLUE,
    GREEN,
    VERMILION,
    add_legend,
    axes_or_new,
    set_integer_ticks,
)
from skur.plotting._keys import choose_key, keys_in_index, rows_with_key, series_title
from skur.plotting._lines import draw_line

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The methods differ in shape as well as in colour, so that they show in grey print.
METHOD_STYLES: dict[str, dict[str, Any]] = {
    "plugin": {"label": "plug-in", "color": BLUE, "marker": "o"},
    "direct": {"label": "direct", "color": VERMILION, "marker": "s"},
}
_SMOOTHER_STYLE: dict[str, Any] = {"label": "smoother", "color": GREEN, "marker": "^"}
# If the largest score is more than this multiple of the smallest, a linear axis hides
# the differences among the best ones, so the axis is logarithmic. Chosen by eye.
_WIDEST_LINEAR_RATIO = 5


def plot_criteria(
    forecaster: MultistepSelector,
    step: int = 1,
    *,
    series: Hashable = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot the score against the order for both methods, and mark the choice.

    Plug-in orders under the best order at step 1 cannot be chosen, and are hollow.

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
        The plot, with a line for each method and a ring around the choice.

    Examples
    --------
    >>> from sktime.datasets import load_lynx
    >>> from skur import MultistepSelector
    >>> from skur.plotting import plot_criteria
    >>> plot_criteria(MultistepSelector().fit(load_lynx()), step=5).get_xlabel()
    'order'
    """
    check_fitted(forecaster, MultistepSelector, "a MultistepSelector")
    fh = [whole_number("step", step, MAX_STEP)]
    # The criteria of a series are indexed by three levels: step, method and order.
    criteria, heading = report_of_series(forecaster.get_criteria(fh), series, 3)
    selection, _ = report_of_series(forecaster.get_selection(fh), series)
    scores = criteria["score"].loc[step]
    if scores.isna().all():
        if step == 1:
            raise ValueError(
                "This series is too short to score any order, even at step 1. Fit the "
                "selector on more data."
            )
        raise ValueError(
            f"Step {step} is too long to score on this series. Plot a shorter step, or "
            "lower max_order."
        )

    is_own_figure = ax is None
    ax = axes_or_new(ax)
    for method, style in METHOD_STYLES.items():
        ax.plot(scores[method].index, scores[method].to_numpy(), markersize=4, **style)
    _ring_choice(ax, selection.loc[step])
    first_step, _ = report_of_series(forecaster.get_criteria([1]), series, 3)
    first_order = first_step["score"].loc[1].loc["direct"].idxmin()
    _hollow_barred_orders(ax, scores["plugin"], first_order)
    if scores.min() > 0 and scores.max() > _WIDEST_LINEAR_RATIO * scores.min():
        ax.set_yscale("log")
    criterion = "PMIC and DMIC" if forecaster._selection.criterion == "mic" else "APE"
    ax.set(xlabel="order", ylabel="score", title=f"{heading}{criterion} at step {step}")
    set_integer_ticks(ax.xaxis)
    add_legend(ax, is_own_figure)
    return ax


def _hollow_barred_orders(ax: "Axes", plugin: pd.Series, first_order: int) -> None:
    """Draw hollow the plug-in orders under step 1's best, which cannot be chosen."""
    barred = plugin[plugin.index < first_order]
    if len(barred):
        ax.scatter(
            barred.index,
            barred.to_numpy(),
            label="not eligible",
            s=20,
            facecolors="white",
            edgecolors=METHOD_STYLES["plugin"]["color"],
            zorder=2.5,
        )


def _ring_choice(ax: "Axes", choice: pd.Series) -> None:
    """Draw a ring around the chosen score, and name the choice in the legend."""
    method = METHOD_STYLES[choice["method"]]["label"]
    ax.scatter(
        [choice["order"]],
        [choice["score"]],
        label=f"chosen: {method}, order {choice['order']}",
        s=170,
        facecolors="none",
        edgecolors="k",
        zorder=3,
    )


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
        The plot of the order that each step uses.

    Examples
    --------
    >>> from sktime.datasets import load_lynx
    >>> from skur import MultistepSelector
    >>> from skur.plotting import plot_selection
    >>> plot_selection(MultistepSelector().fit(load_lynx()), fh=12).get_xlabel()
    'step'
    """
    check_fitted(forecaster)
    selection, heading = report_of_series(forecaster.get_selection(fh), series)
    orders = selection["order"]

    is_own_figure = ax is None
    ax = axes_or_new(ax)
    skips_a_step = np.diff(selection.index) > 1
    draw_line(ax, orders, skips_a_step, color="0.8", zorder=1)
    styles = {**METHOD_STYLES, "smoother": _SMOOTHER_STYLE}
    methods = np.where(orders == 0, "smoother", selection["method"])
    for method, rows in selection.groupby(methods):
        ax.scatter(rows.index, rows["order"], **styles[method])
    title = f"{heading}Order and method at each step"
    ax.set(xlabel="step", ylabel="order", title=title)
    # The axis starts at 0, so that a change of one order does not look large.
    ax.update_datalim([(0, 0), (0, orders.max() + 1)], updatex=False)
    ax.autoscale_view(scalex=False)
    set_integer_ticks(ax.xaxis)
    set_integer_ticks(ax.yaxis)
    add_legend(ax, is_own_figure)
    return ax


def check_fitted(
    forecaster: Any,
    required_class: Any = BaseAutoregression,
    description: str = "a skur forecaster",
) -> None:
    """Refuse a forecaster that is not of the required class, or is not fitted."""
    if not isinstance(forecaster, required_class):
        raise TypeError(
            f"This plot needs {description}, not {type(forecaster).__name__}. From a "
            "pipeline or a search, pass its forecaster_ or best_forecaster_."
        )
    forecaster.check_is_fitted()


def report_of_series(
    report: pd.DataFrame, series: Hashable, n_inner_levels: int = 1
) -> tuple[pd.DataFrame, str]:
    """Return one series' rows of a forecaster's report, and a heading that names it.

    The last `n_inner_levels` levels of the index are the report's own. The heading is
    a line to put in front of a title, and is empty for a lone series.
    """
    key = choose_key(keys_in_index(report, n_inner_levels), series)
    name = series_title(key, report.index.names)
    heading = f"{name}\n" if name else ""
    return rows_with_key(report, key), heading
