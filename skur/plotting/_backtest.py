"""`plot_backtest`: what happened, against what each window forecast."""

import itertools
import re
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from skur.plotting._axes import add_legend, axes_or_new, literal, time_ticks
from skur.plotting._keys import title_of
from skur.plotting._runs import Runs
from skur.plotting._windows import chosen_models, read_windows

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Six colours that the colour-blind can tell apart, and then the same in other dashes.
_COLORS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"]
_DASHES = ["-", "--", ":", "-."]
_MOST_CUTOFFS = 20  # more would hide the data
_BAND_OPACITY = 0.15


def plot_backtest(
    backtest: Any,
    *,
    series: Hashable = None,
    models: str | Sequence[str] | None = None,
    id_col: str | Sequence[str] | None = "unique_id",
    time_col: str = "ds",
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot one series' actual values with the forecasts of each window.

    Each model has a colour. Intervals are shaded if the table has bounds, such as
    ``lower_0.8`` and ``upper_0.8``, and up to 20 cutoffs are marked.

    Parameters
    ----------
    backtest : pandas, Polars, Dask or Spark DataFrame
        The result of `backtest_table`. Of a lazy table, one series is collected.
    series : hashable, optional
        The id of the series, or a tuple if `id_col` is a list. It may be left out if
        the table has only one. A total has None for the ids that it sums over.
    models : str or list of str, optional
        The models to show. By default, all.
    id_col : str, list of str or None, default "unique_id"
        The columns that name the series. None for a table of one series without any.
    time_col : str, default "ds"
        The column with the date.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import pandas as pd
    >>> from skur.plotting import plot_backtest
    >>> backtest = pd.DataFrame(
    ...     {
    ...         "unique_id": "tea",
    ...         "ds": [2021, 2022, 2023, 2024],
    ...         "model": "naive",
    ...         "cutoff": [2020, 2020, 2022, 2022],
    ...         "step": [1, 2, 1, 2],
    ...         "actual": [11.0, 13.0, 12.0, 15.0],
    ...         "forecast": [10.0, 10.0, 13.0, 13.0],
    ...     }
    ... )
    >>> plot_backtest(backtest, series="tea").get_title()
    'unique_id: tea'
    """
    ids = [] if id_col is None else np.array(id_col, dtype=object, ndmin=1).tolist()
    rows, key = read_windows(backtest, series, ids, time_col)
    names = chosen_models(rows, models)
    rows = rows[rows["model"].isin(names)].set_index(time_col)

    own_figure, ax = ax is None, axes_or_new(ax)
    _draw_actual(ax, rows)
    styles = itertools.cycle(itertools.product(_DASHES, _COLORS))
    for name, (dashes, color) in zip(names, styles, strict=False):
        windows = rows[rows["model"] == name].sort_values(["cutoff", "step"])
        runs = _runs(windows)
        runs.line(ax, windows["forecast"], color=color, ls=dashes, label=literal(name))
        for lower, upper in _bounds(windows).values():
            runs.band(ax, lower, upper, color=color, alpha=_BAND_OPACITY)
    _draw_key_to_bands(ax, list(_bounds(rows)))
    _draw_cutoffs(ax, rows)
    if key:
        ax.set_title(title_of(key, ids))
    time_ticks(ax, rows.index)
    add_legend(ax, own_figure)
    return ax


def _draw_actual(ax: "Axes", rows: pd.DataFrame) -> None:
    """Draw the actual values, broken where dates lie between two windows."""
    dates = rows.groupby(level=0).agg(
        {"actual": "first", "cutoff": "min", "step": "max"}
    )
    is_first = dates["step"].to_numpy()[1:] == 1
    gaps = is_first & (pd.Index(dates["cutoff"])[1:] > dates.index[:-1])
    Runs(dates.index, gaps).line(
        ax, dates["actual"], color="0.15", label="actual", zorder=3
    )


def _runs(windows: pd.DataFrame) -> Runs:
    """Break a model's rows between windows, and where steps are left out."""
    cutoffs, steps = pd.Index(windows["cutoff"]), windows["step"].to_numpy()
    return Runs(windows.index, (cutoffs[1:] != cutoffs[:-1]) | (np.diff(steps) > 1))


def _bounds(rows: pd.DataFrame) -> dict[float, tuple[pd.Series, pd.Series]]:
    """Return the lower and upper bounds by coverage, for those that have values."""
    found = {}
    for name in rows.columns:
        match = re.fullmatch(r"lower_(0\.\d+)", str(name))
        if match and f"upper_{match[1]}" in rows and rows[name].notna().any():
            found[float(match[1])] = rows[name], rows[f"upper_{match[1]}"]
    return found


def _draw_key_to_bands(ax: "Axes", levels: list[float]) -> None:
    """Add empty grey bands for the legend, as dark as the nested ones look."""
    for depth, level in enumerate(sorted(levels, reverse=True), start=1):
        opacity = 1 - (1 - _BAND_OPACITY) ** depth
        ax.fill([], [], color="0.2", alpha=opacity, lw=0, label=f"{100 * level:g}%")


def _draw_cutoffs(ax: "Axes", rows: pd.DataFrame) -> None:
    cutoffs = pd.Index(rows["cutoff"]).unique().sort_values()
    if len(cutoffs) <= _MOST_CUTOFFS:
        # Only as high as the data, to keep clear of a legend above them.
        bounds = itertools.chain(*_bounds(rows).values())
        values = pd.concat([rows["actual"], rows["forecast"], *bounds])
        style: dict[str, Any] = {"color": "0.6", "ls": ":", "lw": 1, "zorder": 0}
        ax.vlines(cutoffs, values.min(), values.max(), label="cutoff", **style)
