"""What surrounds the data in every plot: the figure, colours, ticks and the legend."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from skur._extras import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure
    from matplotlib.legend import Legend

# Six colours of the Okabe-Ito palette, which colour-blind readers can tell apart.
BLUE, VERMILION, GREEN = "#0072b2", "#d55e00", "#009e73"
PALETTE = [BLUE, VERMILION, GREEN, "#cc79a7", "#e69f00", "#56b4e9"]

# Tighter than matplotlib's default, so that a legend fits a small plot.
LEGEND_STYLE: dict[str, Any] = {
    "fontsize": "small",
    "frameon": False,
    "handlelength": 1.4,
    "handletextpad": 0.5,
    "columnspacing": 1.0,
    "borderaxespad": 0.2,
}
# A legend inside the axes gets this multiple of its height, because the final height
# of the axes is only an estimate. Chosen by eye.
_LEGEND_SAFETY_FACTOR = 1.2
# A legend that needs more than this share of the axes' height goes beside the axes.
# Chosen by eye.
_LARGEST_LEGEND_SHARE = 0.7
# From this size on, numbers are easier to read with commas between the thousands.
_SMALLEST_WITH_COMMAS = 10_000


def new_figure(width: float, height: float) -> "Figure":
    """Open a figure that makes room for its own labels. The size is in inches."""
    pyplot = require("matplotlib.pyplot", "plot")
    return pyplot.figure(figsize=(width, height), layout="constrained")


def axes_or_new(ax: "Axes | None", height: float = 3.5) -> "Axes":
    """Return the caller's axes, or the axes of a new figure if `ax` is None."""
    if ax is not None:
        return ax
    return new_figure(8, height).add_subplot()


def plottable_times(times: pd.Index) -> pd.Index:
    """Replace periods, which matplotlib cannot place, by their first instants."""
    return times.to_timestamp() if isinstance(times, pd.PeriodIndex) else times


def kind_of_times(times: pd.Index) -> str:
    """Describe an index in words. Only times of the same kind can share an axis."""
    if isinstance(times, pd.DatetimeIndex):
        return "dates" if times.tz is None else "dates with a time zone"
    if times.dtype.kind in "iuf":
        return "numbers"
    return f"{times.inferred_type} values"


def escape_dollars(text: object) -> str:
    """Escape dollar signs, between which matplotlib would read a name as a formula."""
    return str(text).replace("$", r"\$")


def format_number(value: float) -> str:
    """Write a number for a label: whole from 100 on, and otherwise to three digits."""
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def set_integer_ticks(axis: "Axis") -> None:
    """Put the ticks of an axis on whole numbers only."""
    locator = require("matplotlib.ticker", "plot").AutoLocator()
    locator.set_params(integer=True, min_n_ticks=1)
    axis.set_major_locator(locator)


def set_time_ticks(ax: "Axes", times: pd.Index) -> None:
    """Give the x axis ticks for dates or for whole numbers, whichever `times` holds."""
    if isinstance(times, pd.DatetimeIndex):
        from skur.plotting._date_ticks import set_date_ticks

        set_date_ticks(ax.xaxis, times.tz)
    else:
        set_integer_ticks(ax.xaxis)


def use_small_tick_labels(ax: "Axes") -> None:
    """Shrink the tick labels of a small plot, and the year that stands below them."""
    ax.tick_params(labelsize="small")
    ax.xaxis.get_offset_text().set_fontsize("small")


def write_large_numbers_in_full(axis: "Axis") -> None:
    """Label an axis with 1,200,000 where matplotlib would write 1.2 and "1e6"."""
    if np.abs(axis.get_view_interval()).max() >= _SMALLEST_WITH_COMMAS:
        axis.set_major_formatter("{x:,.12g}")


def add_legend(ax: "Axes", is_own_figure: bool) -> None:
    """Add a legend that covers no data.

    In a figure that skur made, the legend goes beside the axes. In the caller's figure
    that space may be taken, so the legend goes above the data if there is room.
    """
    if not is_own_figure and ax.get_autoscaley_on() and _try_legend_above_data(ax):
        return
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), **LEGEND_STYLE)


def _try_legend_above_data(ax: "Axes") -> bool:
    """Put the legend inside the axes, above the data, and tell whether it fits."""
    axes_height = _height_after_layout(ax)
    legend = _widest_legend_that_fits(ax)
    legend_box = legend.get_window_extent()
    needed_height = _LEGEND_SAFETY_FACTOR * legend_box.height
    is_too_high = needed_height > _LARGEST_LEGEND_SHARE * axes_height
    if is_too_high or legend_box.width > ax.bbox.width:
        return False
    legend.set_in_layout(False)
    _make_room_above_data(ax, needed_height / axes_height)
    return True


def _widest_legend_that_fits(ax: "Axes") -> "Legend":
    """Add a legend with as many columns as the width of the axes allows."""
    n_entries = len(ax.get_legend_handles_labels()[1])
    for n_columns in range(n_entries, 0, -1):
        legend = ax.legend(loc="upper left", ncols=n_columns, **LEGEND_STYLE)
        if legend.get_window_extent().width <= ax.bbox.width:
            break
    return legend


def _make_room_above_data(ax: "Axes", empty_share: float) -> None:
    """Extend the y axis until the top `empty_share` of the axes holds no data."""
    scale = ax.yaxis.get_transform()  # the axis may be logarithmic
    bottom, top = scale.transform(np.array([ax.get_ylim()[0], _highest_value(ax)]))
    new_top = bottom + (top - bottom) / (1 - empty_share)
    new_limit = scale.inverted().transform([new_top])[0]
    # Unlike set_ylim, this leaves the axes free to grow for whatever is drawn next.
    ax.update_datalim([(0, new_limit)], updatex=False)
    ax.autoscale_view(scalex=False)


def _height_after_layout(ax: "Axes") -> float:
    """Estimate the axes' height in pixels after the figure makes room for labels."""
    cell = ax.get_subplotspec()
    box_with_labels = ax.get_tightbbox()
    if cell is None or box_with_labels is None or ax.figure.get_layout_engine() is None:
        return ax.bbox.height
    row_heights = np.array(cell.get_gridspec().get_height_ratios())
    share_of_figure = row_heights[cell.rowspan].sum() / row_heights.sum()
    cell_height = share_of_figure * ax.figure.bbox.height
    label_height = box_with_labels.height - ax.bbox.height
    return min(ax.bbox.height, cell_height - label_height)


def _highest_value(ax: "Axes") -> float:
    """Return the highest y among the lines and shapes that are drawn on the axes.

    `ax.dataLim` will not do, since it includes the room made for an earlier legend.
    """
    heights = [
        np.asarray(line.get_xydata())[:, 1]
        for line in ax.lines
        if line.get_transform() is ax.transData  # which leaves out axvline's lines
    ]
    tops_of_shapes = [shapes.get_datalim(ax.transData).y1 for shapes in ax.collections]
    values = np.concatenate([*heights, tops_of_shapes])
    return values[np.isfinite(values)].max(initial=ax.get_ylim()[0])
