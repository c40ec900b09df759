"""`plot_penalty_path`: a selector's choices at every value of the penalty."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from skur._ar.penalty_search import PAPER_PENALTY, Search
from skur._extras import require
from skur.forecasters.selector import MultistepSelector
from skur.forecasters.selector_cv import MultistepSelectorCV
from skur.plotting._axes import LEGEND_STYLE, axes_or_new, set_integer_ticks
from skur.plotting._choices import METHOD_STYLES, check_fitted, report_of_series

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Limits = tuple[float, float]

# All of these were chosen by eye, for a figure of the default size.
_USUAL_LIMITS = (0.1, 100.0)  # of the axis; most choices change between these penalties
_MARGIN_FACTOR = 1.5  # the axis runs this far beyond a penalty that must be shown
_LABEL_WIDTH = 0.024  # the share of the axis that a number of two digits needs
_MOST_STEPS_LABELLED = 18  # with more steps, a row is lower than its numbers
_LOWEST_OPACITY = 0.2  # of a bar; the highest order is opaque
_OPACITY_FOR_WHITE_TEXT = 0.75  # black numbers are hard to read on darker bars


def plot_penalty_path(
    forecaster: MultistepSelector,
    fh: Any = None,
    *,
    series: Hashable = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot each step's order and method against the penalty, and mark the one in use.

    Each bar is a range of penalties that give the same choice. Its number is the order,
    and a higher order is darker. The orders at the penalty in use stand on the right.
    For a `MultistepSelectorCV`, a second plot above shows the backtest's score, which
    is that of the whole panel.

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
        The plot of the steps.

    Examples
    --------
    >>> from sktime.datasets import load_lynx
    >>> from skur import MultistepSelectorCV
    >>> from skur.plotting import plot_penalty_path
    >>> plot_penalty_path(MultistepSelectorCV().fit(load_lynx(), fh=8)).get_ylabel()
    'step'
    """
    check_fitted(
        forecaster, MultistepSelector, "a MultistepSelector or MultistepSelectorCV"
    )
    path, heading = report_of_series(forecaster._penalty_ranges(fh), series)
    penalty, search = _penalty_and_search(forecaster)
    limits = _axis_limits(penalty, search)
    if search is not None and np.isnan(search.scores).all():
        search = None  # the series was too short for a backtest

    ax = axes_or_new(ax, height=4.0 if search is None else 5.4)
    steps, row_numbers = np.unique(path.index, return_inverse=True)
    bars = _visible_bars(path.assign(row=row_numbers + 1), limits)
    has_labels = len(steps) <= _MOST_STEPS_LABELLED
    _draw_bars(ax, bars, has_labels)
    _label_axes(ax, steps, limits)
    if has_labels:
        _write_orders(ax, bars, limits, penalty)

    top_ax = ax
    if search is not None:
        top_ax = _add_axes_above(ax)
        _draw_scores(top_ax, search, limits)
        top_ax.set_ylabel("backtest score" if forecaster.scoring else "backtest MASE")
    if penalty is not None:
        _mark_penalty(ax, penalty, limits)
        if search is not None:
            _mark_penalty(top_ax, penalty, limits)
        if has_labels:
            _list_orders_in_use(ax, path.assign(row=row_numbers + 1), penalty)
    _add_legend_above(ax, top_ax, has_labels)
    # The padding, in points, leaves room for the legend.
    top_ax.set_title(f"{heading}Order and method at each penalty", pad=22)
    return ax


def _penalty_and_search(
    forecaster: MultistepSelector,
) -> tuple[float | None, Search | None]:
    """Return the penalty in use, and the search that found it, if there was one.

    The penalty is None if the user gave a function, which has no place on the axis.
    """
    if isinstance(forecaster, MultistepSelectorCV):
        return forecaster.best_penalty_, forecaster._searched.search
    penalty = getattr(forecaster, "penalty", None)
    return (None if callable(penalty) else penalty), None


def _axis_limits(penalty: float | None, search: Search | None) -> Limits:
    """Widen the usual axis to show the penalty in use and any that the user listed."""
    must_show = np.array([penalty or PAPER_PENALTY])
    if search is not None and search.lower is None:  # the user listed the penalties
        must_show = np.concatenate([must_show, search.penalties])
    must_show = must_show[must_show > 0]  # a logarithmic axis has no place for 0
    return (
        min(_USUAL_LIMITS[0], must_show.min() / _MARGIN_FACTOR),
        max(_USUAL_LIMITS[1], must_show.max() * _MARGIN_FACTOR),
    )


def _visible_bars(path: pd.DataFrame, limits: Limits) -> pd.DataFrame:
    """Cut the ranges of penalties to the axis, and give each its order's opacity."""
    relative_order = path["order"] / path["order"].max()
    bars = path.assign(
        lower=path["lower"].clip(*limits),
        upper=path["upper"].clip(*limits),
        opacity=_LOWEST_OPACITY + (1 - _LOWEST_OPACITY) * relative_order,
    )
    return bars[bars["lower"] < bars["upper"]]


def _draw_bars(ax: "Axes", bars: pd.DataFrame, has_labels: bool) -> None:
    """Draw a bar for each range of penalties, in the colour of its method.

    Rows too thin for labels are drawn without white lines between the bars.
    """
    colors = require("matplotlib.colors", "plot")
    for method, style in METHOD_STYLES.items():
        own = bars[bars["method"] == method]
        ax.barh(
            own["row"].to_numpy(),
            width=(own["upper"] - own["lower"]).to_numpy(),
            height=0.9 if has_labels else 1.0,
            left=own["lower"].to_numpy(),
            color=[colors.to_rgba(style["color"], alpha) for alpha in own["opacity"]],
            edgecolor="w",
            linewidth=0.5 if has_labels else 0,
        )


def _label_axes(ax: "Axes", steps: np.ndarray, limits: Limits) -> None:
    """Label the x axis with penalties, and the rows with their steps from the top."""
    ax.set(xscale="log", xlim=limits, ylim=(len(steps) + 0.5, 0.5), ylabel="step")
    ax.set_xlabel("penalty c, in $C_n = c \\, \\ln(n) / n$")
    ax.xaxis.set_major_formatter("{x:g}")
    set_integer_ticks(ax.yaxis)
    step_by_row = {row: str(step) for row, step in enumerate(steps, start=1)}
    ax.yaxis.set_major_formatter(lambda row, _: step_by_row.get(round(row), ""))


def _write_orders(
    ax: "Axes", bars: pd.DataFrame, limits: Limits, penalty: float | None
) -> None:
    """Write the order on each bar that has room, clear of the line at `penalty`."""
    axis_width = np.log(limits[1] / limits[0])
    for bar in bars.itertuples():
        left, right = bar.lower, bar.upper
        if penalty is not None and left < penalty < right:
            # The line cuts this bar in two, so the label goes on the wider part.
            if penalty / left > right / penalty:
                right = penalty
            else:
                left = penalty
        if np.log(right / left) > _LABEL_WIDTH * axis_width:
            ax.text(
                np.sqrt(left * right),  # the middle, on a logarithmic axis
                bar.row,
                str(bar.order),
                color="w" if bar.opacity > _OPACITY_FOR_WHITE_TEXT else "k",
                fontsize="x-small",
                ha="center",
                va="center_baseline",
            )


def _mark_penalty(ax: "Axes", penalty: float, limits: Limits) -> None:
    """Draw a dashed line at the penalty in use. A penalty of 0 is at the left edge."""
    label = f"in use: c = {penalty:.3g}"
    ax.axvline(max(penalty, limits[0]), color="k", ls="--", lw=1, label=label)


def _list_orders_in_use(ax: "Axes", path: pd.DataFrame, penalty: float) -> None:
    """Write each step's order at `penalty` on the right, since its bar may be thin."""
    in_use = path[(path["lower"] <= penalty) & (penalty < path["upper"])]
    right_axis = ax.secondary_yaxis("right")
    right_axis.set_ticks(in_use["row"].to_numpy(), in_use["order"].astype(str).tolist())
    right_axis.tick_params(length=0, labelsize="small")
    right_axis.set_ylabel("order in use")


def _add_legend_above(ax: "Axes", top_ax: "Axes", has_labels: bool) -> None:
    """Explain the colours, the numbers and the dashed line, in a row above `top_ax`."""
    patches = require("matplotlib.patches", "plot")
    entries: list[Any] = [
        patches.Patch(color=style["color"], label=style["label"])
        for style in METHOD_STYLES.values()
    ]
    note = "numbers are orders" if has_labels else "darker is a higher order"
    entries += [*ax.get_legend_handles_labels()[0], patches.Patch(alpha=0, label=note)]
    ax.legend(
        handles=entries,
        ncols=len(entries),
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        bbox_transform=top_ax.transAxes,
        **LEGEND_STYLE,
    ).set_in_layout(False)


def _add_axes_above(ax: "Axes") -> "Axes":
    """Give the top third of the place of `ax` to new axes, which share its x axis."""
    cell = ax.get_subplotspec()
    if cell is None:  # the axes are not part of a grid
        top_ax = ax.inset_axes((0, 1.05, 1, 0.5), sharex=ax)
    else:
        cells = cell.subgridspec(2, 1, height_ratios=[1, 2], hspace=0.05)
        ax.set_subplotspec(cells[1])
        top_ax = ax.figure.add_subplot(cells[0], sharex=ax)
    top_ax.tick_params(labelbottom=False)
    return top_ax


def _draw_scores(ax: "Axes", search: Search, limits: Limits) -> None:
    """Draw the backtest's score against the penalty, with a dot at the best one."""
    if search.lower is None:  # the user listed the penalties, so each is a point
        ascending = search.penalties.argsort()
        penalties = search.penalties[ascending].clip(*limits)
        ax.plot(penalties, search.scores[ascending], color="0.3", marker=".")
    else:  # the score is known on whole ranges of penalties, so it is a staircase
        edges = np.append(search.lower, np.inf).clip(*limits)
        is_visible = edges[:-1] < edges[1:]
        starts, scores = edges[:-1][is_visible], search.scores[is_visible]
        # The last stair needs an end point of its own.
        starts, scores = np.append(starts, limits[1]), np.append(scores, scores[-1])
        ax.step(starts, scores, where="post", color="0.3")
    best_score = search.scores[search.penalties == search.best_penalty][0]
    ax.plot(max(search.best_penalty, limits[0]), best_score, "ko", markersize=5)
