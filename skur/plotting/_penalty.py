"""The plot of a selector's choices at every penalty."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from skur._core.selection.penalty_search import PAPER_PENALTY, Search
from skur._extras import require
from skur.forecasters._selector_base import BaseSelector
from skur.forecasters.selector_cv import MultistepSelectorCV
from skur.plotting._axes import add_legend, axes_or_new, whole_ticks
from skur.plotting._choices import STYLES, check_fitted, one_series

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHOWN = (0.1, 100.0)  # the penalties on the axis, unless one of note lies beyond
_NARROWEST_LABELLED = 0.022  # as a share of the axis
_MOST_STEPS_LABELLED = 18
_PALEST = 0.2
_IN_USE: dict[str, Any] = {"color": "k", "linestyle": "--", "linewidth": 1}


def plot_penalty_path(
    forecaster: BaseSelector,
    fh: Any = None,
    *,
    series: Hashable = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot each step's order and method against the penalty, and mark the one in use.

    A higher order is darker. For a `MultistepSelectorCV`, a second axes above shows the
    backtest's score, which is that of the whole panel.

    Parameters
    ----------
    forecaster : MultistepSelector or MultistepSelectorCV
        Fitted, and not under APE.
    fh : int, list, range or ForecastingHorizon, optional
        The steps. By default, the horizon last given to `fit` or `predict`.
    series : hashable, optional
        The series of a panel or the column of a frame, as in `plot_selection`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        That of the steps.

    Examples
    --------
    >>> from sktime.datasets import load_lynx
    >>> from skur import MultistepSelectorCV
    >>> from skur.plotting import plot_penalty_path
    >>> plot_penalty_path(MultistepSelectorCV().fit(load_lynx(), fh=8)).get_ylabel()
    'step'
    """
    check_fitted(forecaster, BaseSelector, "a MultistepSelector or MultistepSelectorCV")
    path, title = one_series(forecaster._penalty_ranges(fh), 1, series)
    search, in_use = None, getattr(forecaster, "penalty", None)
    if isinstance(forecaster, MultistepSelectorCV):
        search, in_use = forecaster._searched.search, forecaster.best_penalty_
    in_use = None if callable(in_use) else in_use
    limits = _limits(in_use, search)

    own_figure, ax = ax is None, axes_or_new(ax)
    top = ax
    _draw_ranges(ax, path, limits)
    if search is not None and not np.isnan(search.scores).all():
        if own_figure:
            require("matplotlib.pyplot", "plot").gcf().set_figheight(4.8)
        top = _axes_above(ax)
        _draw_scores(top, search, limits)
        top.set_ylabel(f"backtest {'score' if forecaster.scoring else 'MASE'}")
    if in_use is not None:
        for each in {ax, top}:
            each.axvline(max(in_use, limits[0]), label=f"c = {in_use:.3g}", **_IN_USE)
    top.set_title(f"{title}Order and method at each penalty")
    add_legend(ax, own_figure)
    return ax


def _limits(in_use: float | None, search: Search | None) -> tuple[float, float]:
    listed = search.penalties if search and search.lower is None else np.empty(0)
    noted = np.r_[in_use or PAPER_PENALTY, listed]
    noted = noted[noted > 0]
    return min(_SHOWN[0], noted.min() / 1.5), max(_SHOWN[1], noted.max() * 1.5)


def _draw_ranges(ax: "Axes", path: pd.DataFrame, limits: tuple[float, float]) -> None:
    """Draw a row of bars for each step, and write its order on each that has room."""
    colors = require("matplotlib.colors", "plot")
    patches = require("matplotlib.patches", "plot")
    steps, row = np.unique(path.index, return_inverse=True)
    lower, upper = (path[end].clip(*limits).to_numpy() for end in ("lower", "upper"))
    depth = _PALEST + (1 - _PALEST) * (path["order"] / path["order"].max()).to_numpy()
    is_labelled = len(steps) <= _MOST_STEPS_LABELLED
    for method, style in STYLES.items():
        own = (path["method"] == method).to_numpy() & (lower < upper)
        ax.barh(
            row[own] + 1,
            (upper - lower)[own],
            0.9 if is_labelled else 1.0,
            lower[own],
            color=[colors.to_rgba(style["color"], alpha) for alpha in depth[own]],
            edgecolor="w",
            linewidth=0.5 * is_labelled,
        )
        ax.add_patch(
            patches.Rectangle((1, 1), 0, 0, color=style["color"], label=style["label"])
        )
    share = np.log(upper / lower) / np.log(limits[1] / limits[0])
    for place in np.flatnonzero((share > _NARROWEST_LABELLED) & is_labelled):
        ax.text(
            np.sqrt(lower[place] * upper[place]),
            row[place] + 1,
            str(path["order"].iloc[place]),
            color="w" if depth[place] > 0.75 else "k",
            fontsize="x-small",
            ha="center",
            va="center_baseline",
        )
    ax.set(xscale="log", xlim=limits, ylim=(len(steps) + 0.5, 0.5), ylabel="step")
    ax.set_xlabel("penalty c, in $C_n = c \\, \\ln(n) / n$")
    ax.xaxis.set_major_formatter("{x:g}")
    whole_ticks(ax.yaxis)
    names = dict(enumerate(map(str, steps), start=1))
    ax.yaxis.set_major_formatter(lambda place, _: names.get(round(place), ""))


def _axes_above(ax: "Axes") -> "Axes":
    """Give the top third of the axes' place to another, which shares its x axis."""
    if (cell := ax.get_subplotspec()) is None:
        top = ax.inset_axes((0, 1.05, 1, 0.5), sharex=ax)
    else:
        cells = cell.subgridspec(2, 1, height_ratios=[1, 2], hspace=0.05)
        ax.set_subplotspec(cells[1])
        top = ax.figure.add_subplot(cells[0], sharex=ax)
    top.tick_params(labelbottom=False)
    return top


def _draw_scores(ax: "Axes", search: Search, limits: tuple[float, float]) -> None:
    if search.lower is None:
        order = search.penalties.argsort()
        penalties = search.penalties[order].clip(*limits)
        ax.plot(penalties, search.scores[order], color="0.3", marker=".")
    else:
        edges = np.r_[search.lower, np.inf].clip(*limits)
        shown = np.flatnonzero(edges[:-1] < edges[1:])
        scores = search.scores[np.r_[shown, shown[-1]]]
        ax.step(np.r_[edges[shown], limits[1]], scores, where="post", color="0.3")
    best = search.scores[search.penalties == search.best_penalty][0]
    ax.plot(max(search.best_penalty, limits[0]), best, "ko", markersize=5)
