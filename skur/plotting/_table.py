"""`plot_table`: several series of a long table, each with its forecasts."""

import math
import textwrap
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from skur._algebra.arrays import Bools
from skur._series.frequency.inference import TableContext, infer_calendar
from skur._series.rows.libraries import column_names
from skur._series.rows.names import SeriesError
from skur._series.rows.records import Records
from skur._tables.parsing.columns import as_names, with_headers
from skur._warnings import collected
from skur.plotting._axes import (
    LEGEND_STYLE,
    escape_dollars,
    kind_of_times,
    new_figure,
    set_time_ticks,
    use_small_tick_labels,
    write_large_numbers_in_full,
)
from skur.plotting._backtest import (
    MOST_MODELS_SHADED,
    Style,
    check_one_row_per_forecast,
    check_series_has_ids,
    draw_actual,
    draw_models,
    model_styles,
)
from skur.plotting._forecast import default_history_length, values_around_forecasts
from skur.plotting._keys import (
    Key,
    as_key,
    is_total,
    series_title,
    unknown_series_error,
)
from skur.plotting._lines import draw_line
from skur.plotting._table_reading import (
    BACKTEST_COLUMNS,
    N_DEFAULT_SERIES,
    first_keys,
    normalized_key,
    read_forecasts,
    read_histories,
    require_columns,
    with_history_columns,
    with_key_columns,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The values shown of a series without forecasts. With days, that is over a year.
_HISTORY_WITHOUT_FORECASTS = 400
# More plots than this are slow to draw, and make a figure too tall to read.
_MOST_SERIES = 100
_TITLE_WIDTH = 64  # the characters that fit above a small plot


def plot_table(
    table: Any,
    forecasts: Any = None,
    *,
    series: Any = None,
    id_col: str | Sequence[str] | None = "unique_id",
    time_col: str = "ds",
    target_col: str = "y",
) -> np.ndarray:
    """Plot several series of a long table, with any forecasts and their intervals.

    Each series gets a small plot of its recent history. The line breaks where a value
    is missing or a date is absent. The history of a total is the sum of the values that
    its members have at each date. Of a lazy table, only what is shown is collected.

    Parameters
    ----------
    table : pandas, Polars, Dask or Spark DataFrame
        The observed values, as given to `forecast_table`. A result of `forecast_table`
        or `backtest_table` may take their place, and is then shown on its own.
    forecasts : pandas, Polars, Dask or Spark DataFrame, optional
        The result of `forecast_table` or `backtest_table`. Intervals are shaded, unless
        a backtest has more than two models.
    series : id or list of ids, optional
        The series to show, up to 100. Each id is a tuple if `id_col` is a list. A total
        has None for the ids that it sums over, so ``[None]`` is the grand total of a
        table with one id column. By default, eight series in the order of their ids,
        taken from `forecasts` if given. Its totals come first, and take up to half of
        the places if the other series can fill the rest.
    id_col : str, list of str or None, default "unique_id"
        The columns that name the series. None for a table of one series.
    time_col, target_col : str, default "ds", "y"
        The columns with the date and the value.

    Returns
    -------
    numpy.ndarray of matplotlib.axes.Axes
        One for each series, in one dimension.

    Examples
    --------
    >>> import pandas as pd
    >>> from skur import MultistepAverager, forecast_table
    >>> from skur.plotting import plot_table
    >>> table = pd.DataFrame(
    ...     [(shop, year, year % 7) for shop in "ab" for year in range(2001, 2025)],
    ...     columns=["unique_id", "ds", "y"],
    ... )
    >>> len(plot_table(table))
    2
    >>> model = MultistepAverager()
    >>> forecasts = forecast_table(model, table, 3, coverage=0.8, totals=True)
    >>> [ax.get_title() for ax in plot_table(table, forecasts)]
    ['Total of all series', 'unique_id: a', 'unique_id: b']
    """
    ids = as_names(id_col)
    check_series_has_ids(series, ids)
    forecasts_role = "forecasts"
    if forecasts is None and _holds_forecasts(table, target_col):
        table, forecasts, forecasts_role = None, table, "table"
    else:
        table = with_history_columns(table, ids, time_col, target_col)
    if forecasts is not None:
        forecasts = with_key_columns(forecasts, forecasts_role, ids, time_col)
        remedy = "Pass the result of forecast_table or backtest_table."
        require_columns(forecasts, forecasts_role, ["forecast"], remedy)

    tables = _Tables(table, forecasts, forecasts_role, ids, time_col, target_col)
    known_keys = tables.known_keys() if series is None else []
    keys = _default_keys(known_keys) if series is None else tables.named_keys(series)
    histories, forecast_rows = tables.read(keys)

    model_names = [name for rows in forecast_rows for name in rows["model"].unique()]
    styles = model_styles(list(dict.fromkeys(model_names)))
    axes = _new_axes(len(keys))
    for ax, key, history, rows in zip(
        axes, keys, histories, forecast_rows, strict=True
    ):
        _draw_series(ax, history, rows, styles)
        title = textwrap.fill(series_title(key, ids), _TITLE_WIDTH)
        ax.set_title(title, size="medium")
    if table is not None:
        axes[0].figure.supylabel(escape_dollars(target_col), size="medium")
    if forecasts is not None:
        _add_shared_legend(axes)
    if len(known_keys) > len(keys):
        caption = (
            f"Only the first {len(keys)} series are shown. Pass series for others."
        )
        axes[0].figure.supxlabel(caption, size="small", color="0.4")
    return np.array(axes, dtype=object)


def _default_keys(keys: list[Key]) -> list[Key]:
    """Choose the series to show when the user names none: totals, then items."""
    totals = [key for key in keys if is_total(key)]
    items = [key for key in keys if not is_total(key)]
    n_totals = max(N_DEFAULT_SERIES // 2, N_DEFAULT_SERIES - len(items))
    return (totals[:n_totals] + items)[:N_DEFAULT_SERIES]


def _holds_forecasts(table: Any, target_col: Hashable) -> bool:
    """Tell whether a table is a forecast or a backtest, and has no observed values."""
    names = column_names(with_headers(table, "table", [target_col]), "table")
    return "forecast" in names and target_col not in names


@dataclass(frozen=True)
class _Tables:
    """The table of observed values and the table of forecasts. Either may be None."""

    observed: Any
    forecasts: Any
    forecasts_role: str  # the name of the argument that held the forecasts
    ids: list[Hashable]
    time_col: Hashable
    target_col: Hashable

    def known_keys(self) -> list[Key]:
        """List the first few keys of the forecasts, or else of the observed values."""
        if self.forecasts is None:
            # An empty id among the observed values is a blank row, and not a total.
            keys = first_keys(self.observed, self.ids)
            role, keys = "table", [key for key in keys if not is_total(key)]
        else:
            role, keys = self.forecasts_role, first_keys(self.forecasts, self.ids)
        if not keys:
            raise ValueError(f"{role} has no rows, so there is nothing to plot.")
        return keys

    def named_keys(self, series: Any) -> list[Key]:
        """Convert the `series` argument, which is one id or several, to keys."""
        if isinstance(series, pd.DataFrame):
            series = pd.MultiIndex.from_frame(series[self.ids])
        names = as_names(series)
        has_tuples = any(isinstance(name, tuple | list) for name in names)
        if len(self.ids) > 1 and names and not has_tuples:
            names = [tuple(names)]  # these are the parts of a single id
        if not 1 <= len(names) <= _MOST_SERIES:
            raise ValueError(
                f"series must name from 1 to {_MOST_SERIES} series, not {len(names)}. "
                f"Leave it out to see the first {N_DEFAULT_SERIES}."
            )
        for name in names:
            if len(as_key(name)) != len(self.ids):
                raise unknown_series_error(self.known_keys(), name)
        return [normalized_key(as_key(name)) for name in names]

    def read(self, keys: list[Key]) -> tuple[list[pd.Series], list[pd.DataFrame]]:
        """Return each key's observed values, and its rows of forecasts.

        A series may lack either, as when it was skipped, but not both.
        """
        histories = [pd.Series(dtype=float)] * len(keys)
        if self.observed is not None:
            histories = read_histories(
                self.observed, self.ids, self.time_col, self.target_col, keys
            )
        forecast_rows = [pd.DataFrame()] * len(keys)
        if self.forecasts is not None:
            forecast_rows = read_forecasts(
                self.forecasts, self.forecasts_role, self.ids, self.time_col, keys
            )

        checked_rows = []
        for key, history, rows in zip(keys, histories, forecast_rows, strict=True):
            if history.empty and rows.empty:
                name = key[0] if len(key) == 1 else key
                raise unknown_series_error(self.known_keys(), name)
            check_one_row_per_forecast(rows, self.forecasts_role)
            if "model" not in rows:
                rows = rows.assign(model="forecast")
            checked_rows.append(rows)
            if len(history) and len(rows):
                _check_same_kind_of_times(history.index, rows.index)
        if self.observed is not None and all(history.empty for history in histories):
            raise ValueError(
                "table has none of the series to plot, though forecasts has them. "
                "Pass the table that the forecasts were made from."
            )
        return histories, checked_rows


def _check_same_kind_of_times(observed: pd.Index, forecast: pd.Index) -> None:
    """Refuse forecasts whose times cannot share an axis with the observed values."""
    if kind_of_times(observed) != kind_of_times(forecast):
        raise ValueError(
            f"table has {kind_of_times(observed)}, but forecasts has "
            f"{kind_of_times(forecast)}. Pass the table that the forecasts were made "
            "from, or convert one of the time columns."
        )


def _new_axes(n_series: int) -> "list[Axes]":
    """Open a figure with a small plot for each series, in one column or two."""
    n_columns = 1 if n_series <= 3 else 2
    n_rows = math.ceil(n_series / n_columns)
    width = 8 if n_columns == 1 else 11
    figure = new_figure(width, height=max(3.5, 0.4 + 2.1 * n_rows))
    grid = figure.add_gridspec(n_rows, n_columns)
    return [figure.add_subplot(grid[place]) for place in range(n_series)]


def _draw_series(
    ax: "Axes", history: pd.Series, rows: pd.DataFrame, styles: dict[Hashable, Style]
) -> None:
    """Draw one series' recent history and its forecasts. Either may be empty."""
    thin_line: Style = {"lw": 1, "markersize": 2, "zorder": 3}
    if len(history):
        shown = _recent_history(history, rows)
        gaps = _gaps_in_history(shown)
        draw_line(ax, shown, gaps, color="0.2", label="observed", **thin_line)
    if len(rows):
        if _has_other_actuals(rows, history):
            color = "0.55" if len(history) else "0.2"
            draw_actual(ax, rows, color=color, label="actual", **thin_line)
        own_styles = {
            name: style
            for name, style in styles.items()
            if (rows["model"] == name).any()
        }
        draw_models(ax, rows, own_styles, has_bands=len(styles) <= MOST_MODELS_SHADED)
    use_small_tick_labels(ax)
    set_time_ticks(ax, history.index if len(history) else rows.index)
    write_large_numbers_in_full(ax.yaxis)


def _recent_history(history: pd.Series, rows: pd.DataFrame) -> pd.Series:
    """Return the last values before the forecasts in `rows`, and any at their dates."""
    if rows.empty:
        return history.tail(_HISTORY_WITHOUT_FORECASTS)
    n_dates = rows.index.nunique()
    # A backtest's windows are history themselves, so they get half of the plot.
    n_past = n_dates if "cutoff" in rows else default_history_length(n_dates)
    return values_around_forecasts(history, rows.index, n_past)


def _gaps_in_history(values: pd.Series) -> Bools | None:
    """Flag each pair of neighbouring rows between which a series skips a date.

    Dates that the series' calendar never has, such as weekends, are not skipped dates.
    If the dates show no calendar, as with rare sales, no two values are joined.
    """
    if len(values) < 2:
        return None
    rows = Records.of(pd.Series(0.0, values.index), "y")
    try:
        with collected():  # warnings about the calendar are for a forecast to give
            calendar = infer_calendar(rows, None, TableContext())
    except SeriesError:
        return np.ones(len(values) - 1, dtype=bool)
    steps = calendar.steps(rows.row_series, rows.dates, rows.codes)[0]
    return np.diff(steps) > 1


def _has_other_actuals(rows: pd.DataFrame, history: pd.Series) -> bool:
    """Tell whether `rows` are a backtest's, with actual values that the history lacks.

    They differ if they are running totals, or if absent dates were filled.
    """
    if not set(BACKTEST_COLUMNS) <= set(rows.columns):
        return False
    actual = rows["actual"].dropna().astype(float)
    return history.empty or not np.allclose(actual, history.reindex(actual.index))


def _add_shared_legend(axes: "list[Axes]") -> None:
    """Put one legend above all the plots, with each label once."""
    handle_by_label: dict[str, Any] = {}
    for ax in axes:
        for handle, label in zip(*ax.get_legend_handles_labels(), strict=True):
            handle_by_label.setdefault(label, handle)
    axes[0].figure.legend(
        list(handle_by_label.values()),
        list(handle_by_label),
        loc="outside upper center",
        ncols=min(len(handle_by_label), 6),
        **LEGEND_STYLE,
    )
