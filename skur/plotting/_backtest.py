"""`plot_backtest`: what happened, against what each window forecast."""

import itertools
import math
import re
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from skur._algebra.arrays import Bools
from skur._series.rows.names import listing
from skur._tables.parsing.columns import as_names
from skur.plotting._axes import (
    PALETTE,
    add_legend,
    axes_or_new,
    escape_dollars,
    format_number,
    new_figure,
    set_time_ticks,
    use_small_tick_labels,
    write_large_numbers_in_full,
)
from skur.plotting._keys import Key, as_key, series_title, unknown_series_error
from skur.plotting._lines import draw_band, draw_line
from skur.plotting._table_reading import (
    BACKTEST_COLUMNS,
    first_keys,
    normalized_key,
    read_forecasts,
    require_columns,
    with_key_columns,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Style = dict[str, Any]

# These were chosen by eye, on daily sales.
MOST_MODELS_SHADED = 2  # the bands of more models blur into one
_MOST_CUTOFFS_MARKED = 20  # more lines would hide the data
_BAND_OPACITY = 0.15  # three nested bands still leave the lines readable
_ROOM_FOR_BANDS = 0.25  # above and below the lines of a small plot, times their range

_DASHES = ["-", "--", ":", "-."]  # they tell models apart once the colours repeat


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

    Each model has a colour, and up to 20 cutoffs are marked. Intervals are shaded if
    the table has bounds, such as ``lower_0.8`` and ``upper_0.8``.

    With three models or more, the plot that compares them has lines only. A new figure
    then also gives each model a small plot below, with its intervals and its mean
    absolute error (MAE) on this series, the lowest error first.

    Parameters
    ----------
    backtest : pandas, Polars, Dask or Spark DataFrame
        The result of `backtest_table`. Of a lazy table, one series is collected.
    series : hashable, optional
        The id of the series, or a tuple if `id_col` is a list. A total has None for the
        ids that it sums over. By default, the grand total or the table's only series.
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
        The plot with all the models.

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
    ids = as_names(id_col)
    rows, key = _read_series(backtest, series, ids, time_col)
    styles = model_styles(_choose_models(rows, models))
    rows = rows[rows["model"].isin(list(styles))]

    is_own_figure = ax is None
    if is_own_figure and len(styles) > MOST_MODELS_SHADED:
        ax, small_axes = _new_axes_for_many_models(len(styles))
        _draw_each_model_alone(small_axes, rows, styles)
    ax = axes_or_new(ax)
    draw_actual(ax, rows, label="actual")
    draw_models(ax, rows, styles, has_bands=len(styles) <= MOST_MODELS_SHADED)
    _draw_cutoffs(ax, rows)
    if key:
        ax.set_title(series_title(key, ids))
    set_time_ticks(ax, rows.index)
    write_large_numbers_in_full(ax.yaxis)
    add_legend(ax, is_own_figure)
    return ax


def _read_series(
    backtest: Any, series: Hashable, ids: list[Hashable], time_col: str
) -> tuple[pd.DataFrame, Key]:
    """Return the backtest's rows for the series to plot, and that series' key."""
    require_columns(
        backtest, "backtest", BACKTEST_COLUMNS, "Pass the result of backtest_table."
    )
    backtest = with_key_columns(backtest, "backtest", ids, time_col)
    check_series_has_ids(series, ids)
    if series is None:
        key = _default_key(first_keys(backtest, ids))
    else:
        key = normalized_key(as_key(series))

    rows = pd.DataFrame()
    if len(key) == len(ids):
        (rows,) = read_forecasts(backtest, "backtest", ids, time_col, [key])
    if rows.empty:
        known_keys = first_keys(backtest, ids)
        if ids and known_keys:
            raise unknown_series_error(known_keys, series)
        raise ValueError("backtest has no rows. Pass the result of backtest_table.")
    check_one_row_per_forecast(rows, "backtest")
    return rows, key


def _default_key(keys: list[Key]) -> Key:
    """Return the table's only key, or the grand total's, or else the empty key."""
    for key in keys:
        is_grand_total = all(part is None for part in key)
        if is_grand_total or len(keys) == 1:
            return key
    return ()


def check_series_has_ids(series: Any, ids: list[Hashable]) -> None:
    """Refuse a `series` argument for a table that has no id columns."""
    if series is not None and not ids:
        raise ValueError(
            f"series={series!r} was given, but id_col is None. Name the column that "
            "holds it with id_col, or leave series out."
        )


def check_one_row_per_forecast(rows: pd.DataFrame, role: str) -> None:
    """Refuse the rows of one series if they repeat a model, cutoff and date."""
    labels = [rows[name] for name in ("model", "cutoff") if name in rows]
    if pd.MultiIndex.from_arrays([*labels, rows.index]).has_duplicates:
        raise ValueError(
            f"{role} has several rows for the same forecast of one series. Name all "
            "the columns that tell its series apart with id_col."
        )


def _choose_models(rows: pd.DataFrame, models: Any) -> list[Hashable]:
    """Return the names of the models to show, and refuse any that `rows` lack."""
    available = rows["model"].unique().tolist()
    if models is None:
        return available
    names = as_names(models)
    unknown = [name for name in names if name not in available]
    remedy = f"Choose from {listing(available)}, or leave models out to plot all."
    if unknown:
        raise ValueError(f"This series has no model {listing(unknown)}. {remedy}")
    if not names:
        raise ValueError(f"models is empty. {remedy}")
    return names


def model_styles(names: Sequence[Hashable]) -> dict[Hashable, Style]:
    """Give each model a colour and a dash pattern of its own."""
    combinations = itertools.cycle(itertools.product(_DASHES, PALETTE))
    return {
        name: {"color": color, "ls": dashes}
        for name, (dashes, color) in zip(names, combinations, strict=False)
    }


def draw_actual(ax: "Axes", rows: pd.DataFrame, **style: Any) -> None:
    """Draw a backtest's actual values, with a break where no window covers a date."""
    style = {"color": "0.15", "zorder": 3} | style
    if rows["actual"].groupby(level=0).nunique().max() > 1:
        # Running totals start again in each window, so a date has several values.
        windows = rows.drop_duplicates(["cutoff", "step"])
        windows, gaps = _sort_into_windows(windows)
        draw_line(ax, windows["actual"], gaps, **style)
        return
    by_date = rows.groupby(level=0).agg(
        {"actual": "first", "cutoff": "min", "step": "max"}
    )
    starts_a_window = by_date["step"].to_numpy()[1:] == 1
    is_cutoff_after_previous_date = pd.Index(by_date["cutoff"])[1:] > by_date.index[:-1]
    gaps = starts_a_window & is_cutoff_after_previous_date
    draw_line(ax, by_date["actual"], gaps, **style)


def draw_models(
    ax: "Axes", rows: pd.DataFrame, styles: dict[Hashable, Style], has_bands: bool
) -> None:
    """Draw the forecasts of each model in `styles`, and its intervals if asked to."""
    for name, style in styles.items():
        windows, gaps = _sort_into_windows(rows[rows["model"] == name])
        draw_line(ax, windows["forecast"], gaps, label=escape_dollars(name), **style)
        if has_bands:
            for lower, upper in _bounds_by_coverage(windows).values():
                draw_band(
                    ax, lower, upper, gaps, color=style["color"], alpha=_BAND_OPACITY
                )
    if has_bands:
        # Grey stands for the bands of several colours.
        color = style["color"] if len(styles) == 1 else "0.2"
        _add_bands_to_legend(ax, list(_bounds_by_coverage(rows)), color)


def _sort_into_windows(rows: pd.DataFrame) -> tuple[pd.DataFrame, Bools | None]:
    """Sort one model's rows by cutoff and step, and flag where its line must break.

    The line breaks between windows, and where steps are left out. Rows that come from
    `forecast_table` have no cutoffs, and make one unbroken line.
    """
    if "cutoff" not in rows or "step" not in rows:
        return rows.sort_index(), None
    rows = rows.sort_values(["cutoff", "step"])
    cutoffs = pd.Index(rows["cutoff"])
    is_new_window = cutoffs[1:] != cutoffs[:-1]
    skips_a_step = np.diff(rows["step"].to_numpy()) > 1
    return rows, is_new_window | skips_a_step


def _bounds_by_coverage(rows: pd.DataFrame) -> dict[float, tuple[pd.Series, pd.Series]]:
    """Return the lower and upper bounds of each interval that has values."""
    bounds = {}
    for name in rows.columns:
        match = re.fullmatch(r"lower_(0\.\d+)", str(name))
        if match and f"upper_{match[1]}" in rows and rows[name].notna().any():
            bounds[float(match[1])] = rows[name], rows[f"upper_{match[1]}"]
    return bounds


def _add_bands_to_legend(ax: "Axes", coverages: list[float], color: str) -> None:
    """Give each coverage a legend entry, as dark as its band looks among the others."""
    for n_layers, coverage in enumerate(sorted(coverages, reverse=True), start=1):
        opacity = 1 - (1 - _BAND_OPACITY) ** n_layers
        ax.fill([], [], color=color, alpha=opacity, lw=0, label=f"{100 * coverage:g}%")


def _draw_cutoffs(ax: "Axes", rows: pd.DataFrame) -> None:
    """Draw a dotted line at each cutoff, unless there are too many."""
    cutoffs = pd.Index(rows["cutoff"]).unique().sort_values()
    if len(cutoffs) > _MOST_CUTOFFS_MARKED:
        return
    # The lines are only as high as the data, to keep clear of a legend above them.
    values = pd.concat([rows["actual"], rows["forecast"]])
    style: Style = {"color": "0.6", "ls": ":", "lw": 1, "zorder": 0}
    ax.vlines(cutoffs, values.min(), values.max(), label="cutoff", **style)


def _new_axes_for_many_models(n_models: int) -> tuple["Axes", "list[Axes]"]:
    """Open a figure with one wide plot, and a small plot for each model below it."""
    n_columns = 3 if n_models == 3 else 2
    n_rows = math.ceil(n_models / n_columns)
    wide_height, small_height = 3.0, 1.9 * n_rows  # in inches
    figure = new_figure(11, wide_height + small_height)
    parts = figure.add_gridspec(2, height_ratios=[wide_height, small_height])
    wide_ax = figure.add_subplot(parts[0])
    grid = parts[1].subgridspec(n_rows, n_columns)
    return wide_ax, [figure.add_subplot(grid[place]) for place in range(n_models)]


def _draw_each_model_alone(
    axes: "list[Axes]", rows: pd.DataFrame, styles: dict[Hashable, Style]
) -> None:
    """Draw each model against the actual values on its own axes, the best first."""
    errors = _mean_absolute_errors(rows).sort_values(kind="stable")
    for ax, (name, error) in zip(axes, errors.items(), strict=True):
        draw_actual(ax, rows, lw=1)
        draw_models(ax, rows, {name: styles[name]}, has_bands=True)
        title = escape_dollars(name)
        if np.isfinite(error):
            title += f": MAE {format_number(error)}"
        coverages = sorted(_bounds_by_coverage(rows[rows["model"] == name]))
        if coverages:
            bands = ", ".join(f"{100 * coverage:g}%" for coverage in coverages)
            ax.set_title(f"shaded: {bands}", loc="right", size="small", color="0.4")
        ax.set_title(title, loc="left", size="medium")
        use_small_tick_labels(ax)
        set_time_ticks(ax, rows.index)

    # All share one scale. It follows the lines, since one model's wide bands would
    # flatten every plot.
    values = pd.concat([rows["actual"], rows["forecast"]])
    margin = _ROOM_FOR_BANDS * (values.max() - values.min())
    for ax in axes:
        if 0 < margin < np.inf:
            ax.set_ylim(values.min() - margin, values.max() + margin)
        write_large_numbers_in_full(ax.yaxis)


def _mean_absolute_errors(rows: pd.DataFrame) -> pd.Series:
    """Return each model's MAE on the rows that all have, as `score_backtest` does."""
    errors = (rows["forecast"] - rows["actual"]).abs().astype(float)
    labels = [rows["cutoff"], rows["step"], rows["model"].astype(object)]
    by_model = errors.set_axis(pd.MultiIndex.from_arrays(labels)).unstack("model")
    return by_model.dropna().mean()
