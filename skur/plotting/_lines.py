"""Lines and bands that break wherever dates or steps are left out.

Each function takes `gaps`, with one flag for each pair of neighbouring values. True
means that the two values are not joined. None means that there are no gaps.
"""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from skur._algebra.arrays import Bools, Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BAR_WIDTH = 6  # in points: a little wider than the marker of a lone value


def draw_line(
    ax: "Axes", values: pd.Series, gaps: Bools | None = None, **style: Any
) -> None:
    """Draw values against their index. A value with no neighbour gets a marker."""
    times, heights = _with_nan_in_gaps(values, gaps)
    is_isolated = _is_isolated(heights)
    if is_isolated.any():
        marker = {"marker": "o", "markersize": 4, "markevery": is_isolated.tolist()}
        style = marker | style
    ax.plot(times, heights, **style)


def draw_band(
    ax: "Axes", lower: pd.Series, upper: pd.Series, gaps: Bools | None, **style: Any
) -> None:
    """Shade the area between two bounds. An interval with no neighbour gets a bar."""
    times, bottoms = _with_nan_in_gaps(lower, gaps)
    _, tops = _with_nan_in_gaps(upper, gaps)
    ax.fill_between(times, bottoms, tops, lw=0, **style)
    is_isolated = _is_isolated(tops - bottoms)
    if is_isolated.any():
        style |= {"label": None, "lw": _BAR_WIDTH}
        ax.vlines(times[is_isolated], bottoms[is_isolated], tops[is_isolated], **style)


def _with_nan_in_gaps(values: pd.Series, gaps: Bools | None) -> tuple[pd.Index, Floats]:
    """Return the times and values with a NaN in each gap, which breaks a line."""
    heights = values.to_numpy(dtype=float, na_value=np.nan)
    if gaps is None:
        return values.index, heights
    after_gap = np.flatnonzero(gaps) + 1
    # A NaN needs a time too, so it repeats the time that follows the gap.
    rows = np.insert(np.arange(len(values)), after_gap, after_gap)
    return values.index[rows], np.insert(heights, after_gap, np.nan)


def _is_isolated(values: Floats) -> Bools:
    """Flag each finite value that has no finite value just before or after it."""
    is_finite = np.pad(np.isfinite(values), 1)
    has_neighbour = is_finite[:-2] | is_finite[2:]
    return is_finite[1:-1] & ~has_neighbour
