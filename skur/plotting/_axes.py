"""What surrounds the data: the figure, the ticks and the legend."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from skur._extras import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEGEND: dict[str, Any] = {
    "fontsize": "small",
    "frameon": False,
    "handlelength": 1.4,
    "handletextpad": 0.5,
    "columnspacing": 1.0,
    "borderaxespad": 0.2,
}
_LAYOUT_SLACK = 1.2  # since the axes' final height is only estimated
_LARGEST_LEGEND = 0.7  # as a share of the axes' height


def axes_or_new(ax: "Axes | None") -> "Axes":
    """Return the caller's axes, or those of a new figure."""
    if ax is not None:
        return ax
    pyplot = require("matplotlib.pyplot", "plot")
    return pyplot.subplots(figsize=(8, 3.5), layout="constrained")[1]


def plottable(times: pd.Index) -> pd.Index:
    """Turn periods, which matplotlib cannot place, into their first instants."""
    return times.to_timestamp() if isinstance(times, pd.PeriodIndex) else times


def literal(text: object) -> str:
    """Keep matplotlib from reading a name with dollar signs as a formula."""
    return str(text).replace("$", r"\$")


def whole_ticks(*axes: Any) -> None:
    """Put ticks on whole numbers only."""
    ticker = require("matplotlib.ticker", "plot")
    for axis in axes:
        locator = ticker.AutoLocator()
        locator.set_params(integer=True, min_n_ticks=1)
        axis.set_major_locator(locator)


def time_ticks(ax: "Axes", times: pd.Index) -> None:
    """Label the x axis to suit `times`, once they are drawn."""
    if isinstance(times, pd.DatetimeIndex):
        from skur.plotting._date_ticks import label_dates

        label_dates(ax.xaxis, times.tz)
    else:
        whole_ticks(ax.xaxis)


def add_legend(ax: "Axes", own_figure: bool) -> None:
    """Add a legend that covers no data.

    Beside the axes, that holds at any size. But in the caller's figure the space there
    may be taken, so the legend goes above the data if room can be made.
    """
    if own_figure or not (ax.get_autoscaley_on() and _fit_legend_above_data(ax)):
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), **_LEGEND)


def _fit_legend_above_data(ax: "Axes") -> bool:
    height = _final_height(ax)
    for columns in range(len(ax.get_legend_handles_labels()[1]), 0, -1):
        legend = ax.legend(loc="upper left", ncols=columns, **_LEGEND)
        box = legend.get_window_extent()
        if box.width <= ax.bbox.width:
            break
    needed = _LAYOUT_SLACK * box.height
    if needed > _LARGEST_LEGEND * height or box.width > ax.bbox.width:
        return False
    legend.set_in_layout(False)
    scale = ax.yaxis.get_transform()
    bottom, top = scale.transform(np.array([ax.get_ylim()[0], _highest_value(ax)]))
    ceiling = scale.inverted().transform(
        [bottom + (top - bottom) / (1 - needed / height)]
    )
    # Unlike set_ylim, this leaves the axes free to grow for whatever is drawn next.
    ax.update_datalim([(0, ceiling[0])], updatex=False)
    ax.autoscale_view(scalex=False)
    return True


def _final_height(ax: "Axes") -> float:
    """Estimate the height in pixels once a layout engine has made room for labels."""
    cell, outline = ax.get_subplotspec(), ax.get_tightbbox()
    if cell is None or outline is None or ax.figure.get_layout_engine() is None:
        return ax.bbox.height
    rows = np.array(cell.get_gridspec().get_height_ratios())
    room = ax.figure.bbox.height * rows[cell.rowspan].sum() / rows.sum()
    return min(ax.bbox.height, room - (outline.height - ax.bbox.height))


def _highest_value(ax: "Axes") -> float:
    """Look at what is drawn: the axes' own record includes an earlier legend's room."""
    lines = [line for line in ax.lines if line.get_transform() is ax.transData]
    values = np.concatenate(
        [np.asarray(line.get_xydata())[:, 1] for line in lines]
        + [[shapes.get_datalim(ax.transData).y1 for shapes in ax.collections]]
    )
    return values[np.isfinite(values)].max(initial=ax.get_ylim()[0])
