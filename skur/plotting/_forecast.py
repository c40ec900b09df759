"""`plot_forecast`: the history, forecast and intervals of any sktime forecaster."""

import copy
import warnings
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from sktime.datatypes import convert_to
from sktime.forecasting.base import BaseForecaster

from skur._algebra.arrays import Bools
from skur._averager.reports.summary import anomaly_table
from skur._checks import whole_number
from skur._series.rows.names import listing
from skur.forecasters._base import BaseAutoregression
from skur.forecasters.averager import MultistepAverager
from skur.plotting._axes import (
    BLUE,
    VERMILION,
    add_legend,
    axes_or_new,
    escape_dollars,
    kind_of_times,
    plottable_times,
    set_time_ticks,
    write_large_numbers_in_full,
)
from skur.plotting._keys import (
    Key,
    choose_key,
    keys_in_index,
    rows_with_key,
    series_title,
)
from skur.plotting._lines import draw_band, draw_line

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The default history is this many horizons long, which leaves the forecast a seventh
# of the plot, and has at least `_SHORTEST_HISTORY` values. Both were chosen by eye.
_HORIZONS_OF_HISTORY = 6
_SHORTEST_HISTORY = 60
# Two dates are one step apart up to this multiple of the shortest step. It must exceed
# 31 / 28, since months vary in length, and stay well under 2.
_LONGEST_STEP_RATIO = 1.4
_NARROWEST_BAND_OPACITY = 0.35  # wider bands are paler; chosen by eye
# sktime's names for a DataFrame of one series, of a panel, and of a hierarchy.
_SKTIME_FRAME_FORMATS = ["pd.DataFrame", "pd-multiindex", "pd_multiindex_hier"]


def plot_forecast(
    forecaster: BaseForecaster,
    fh: Any = None,
    X: pd.DataFrame | None = None,
    *,
    coverage: float | Sequence[float] = (0.5, 0.8, 0.95),
    history: int | None = None,
    series: Hashable = None,
    ax: "Axes | None" = None,
    y: Any = None,
) -> "Axes":
    """Plot the history, the forecast and a fan of intervals.

    The unusual values that an averager set aside are marked.

    Parameters
    ----------
    forecaster : sktime forecaster
        Any fitted forecaster, pipeline or search. It is not changed.
    fh : int, list, range or ForecastingHorizon, optional
        The steps. By default, the horizon last given to `fit` or `predict`. The line
        and the fan break where steps are left out.
    X : pandas.DataFrame, optional
        Regressors for the dates ahead.
    coverage : float or sequence of float, default (0.5, 0.8, 0.95)
        The intervals of the fan. Empty for none. A forecaster without intervals gets
        no fan.
    history : int, optional
        How many past values to show. By default six horizons' worth, and 60 or more.
    series : hashable, optional
        The key of a panel's series, or the name of a frame's column. For a panel of
        several columns, a tuple: the column, then the key.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.
    y : pandas.Series or pandas.DataFrame, optional
        The observed values, which may run on into the horizon. skur's forecasters keep
        their own, also inside a search or a pipeline, whose transformations are undone.
        For other forecasters there is no history without this, and a warning says so.

    Returns
    -------
    matplotlib.axes.Axes
        The plot of the history and the forecasts.

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from skur import MultistepAverager
    >>> from skur.plotting import plot_forecast
    >>> y = load_airline()
    >>> plot_forecast(MultistepAverager().fit(y), fh=24).get_ylabel()
    'Number of airline passengers'

    Any other forecaster needs `y` for the history:

    >>> from sktime.forecasting.naive import NaiveForecaster
    >>> ax = plot_forecast(NaiveForecaster(sp=12).fit(y), fh=range(1, 25), y=y)
    """
    if not isinstance(forecaster, BaseForecaster):
        raise TypeError(
            "This plot needs a fitted sktime forecaster such as "
            f"MultistepAverager().fit(y), not {type(forecaster).__name__}."
        )
    forecaster.check_is_fitted()
    if history is not None:
        history = whole_number("history", history, 10**9, least=0)

    forecaster = _copy_for_predicting(forecaster)
    means = _predict_means(forecaster, fh, X)
    chosen = _ChosenSeries.among(means, series)
    mean = chosen.rows_in(means).iloc[:, chosen.column_number]
    bounds = _predict_bounds(forecaster, fh, X, coverage, chosen)
    past = _read_past(forecaster, y, chosen, mean.index)
    gaps = _gaps_in_horizon(forecaster, mean.index, past.values)
    if past.values is None and history != 0:
        warnings.warn(
            f"{type(forecaster).__name__} does not offer the values that it was fitted "
            "to, so the plot has no history. Pass them as y=, or set history=0.",
            stacklevel=2,
        )

    is_own_figure = ax is None
    ax = axes_or_new(ax)
    if past.values is not None:
        n_past = default_history_length(len(mean)) if history is None else history
        if y is None:
            shown = past.values.tail(n_past)
        else:  # the user's values may run on into the horizon, and beyond it
            shown = values_around_forecasts(past.values, mean.index, n_past)
        draw_line(ax, shown, color="0.2", label=past.label)
        if past.anomalies is not None:
            _mark_anomalies(ax, past.anomalies, shown)
    draw_line(ax, mean, gaps, color=BLUE, label="forecast")
    _draw_fan(ax, bounds, gaps)
    ax.set_ylabel(escape_dollars(mean.name) if isinstance(mean.name, str) else "")
    if chosen.title:
        ax.set_title(chosen.title)
    set_time_ticks(ax, mean.index)
    write_large_numbers_in_full(ax.yaxis)
    add_legend(ax, is_own_figure)
    return ax


def default_history_length(n_steps: int) -> int:
    """Return how many past values to show before a forecast of `n_steps` dates."""
    return max(_HORIZONS_OF_HISTORY * n_steps, _SHORTEST_HISTORY)


@dataclass(frozen=True)
class _ChosenSeries:
    """Where the series to plot lies among a forecaster's columns and panel keys."""

    column_number: int
    column_name: Hashable
    has_other_columns: bool
    key: Key  # in the panel, without the column
    title: str

    @classmethod
    def among(cls, means: pd.DataFrame, series: Hashable) -> "_ChosenSeries":
        """Find the series that the user named among all the forecasts, `means`."""
        keys = keys_in_index(means)
        level_names = means.index.names
        columns = means.columns.tolist()
        if len(columns) == 1:
            key = choose_key(keys, series)
            return cls(0, columns[0], False, key, series_title(key, level_names))
        keys_with_column = [(column, *key) for column in columns for key in keys]
        full_key = choose_key(keys_with_column, series)
        column, key = full_key[0], full_key[1:]
        title = series_title(full_key, [None, *level_names])
        return cls(columns.index(column), column, True, key, title)

    def rows_in(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return this series' rows of a panel, sorted by time and ready to plot."""
        return _indexed_for_plotting(rows_with_key(table, self.key))


def _indexed_for_plotting(table: pd.DataFrame) -> pd.DataFrame:
    """Sort a table by its times, in a form that matplotlib can place."""
    return table.set_axis(plottable_times(table.index)).sort_index()


def _copy_for_predicting(forecaster: BaseForecaster) -> BaseForecaster:
    """Copy a forecaster, because `predict` would store its horizon in the user's."""
    if isinstance(forecaster, BaseAutoregression):
        return copy.copy(forecaster)
    return copy.deepcopy(forecaster)  # the parts of a composite store the horizon too


def _predict_means(forecaster: BaseForecaster, fh: Any, X: Any) -> pd.DataFrame:
    """Return the point forecasts as a DataFrame, whatever the format of y was."""
    means = forecaster.predict(fh, X)
    if isinstance(means, np.ndarray):
        return _as_frame(means, forecaster.fh.to_absolute_index(forecaster.cutoff))
    return _as_frame(means)


def _as_frame(data: Any, times: pd.Index | None = None) -> pd.DataFrame:
    """Convert any of sktime's formats to a DataFrame. `times` index an array's rows."""
    if isinstance(data, np.ndarray) and data.ndim == 3:  # series, column, time
        frames = [pd.DataFrame(values.T, times) for values in data]
        return pd.concat(dict(enumerate(frames)))
    if isinstance(data, np.ndarray | pd.Series | pd.DataFrame):
        return pd.DataFrame(data, times)
    try:
        return convert_to(data, _SKTIME_FRAME_FORMATS)
    except TypeError as error:
        raise TypeError(
            f"y must be a pandas Series or DataFrame, not {type(data).__name__}."
        ) from error


def _predict_bounds(
    forecaster: BaseForecaster,
    fh: Any,
    X: Any,
    coverage: float | Sequence[float],
    chosen: _ChosenSeries,
) -> dict[float, pd.DataFrame]:
    """Return the chosen series' lower and upper bounds by coverage, widest first.

    The result is empty if the forecaster has no intervals.
    """
    coverages = np.unique(coverage)[::-1].tolist()
    if not coverages or not forecaster.get_tag("capability:pred_int"):
        return {}
    try:
        intervals = chosen.rows_in(forecaster.predict_interval(fh, X, coverages))
    except NotImplementedError:  # some forecasters have none within the sample
        return {}
    column = intervals.columns.unique(0)[chosen.column_number]
    return {level: intervals[column][level] for level in coverages}


@dataclass(frozen=True)
class _Past:
    """What is known of the chosen series before its forecasts."""

    values: pd.Series | None = None
    label: str = "observed"  # of the values, in the legend
    anomalies: pd.Series | None = None  # the kind of each one, by date


def _read_past(
    forecaster: BaseForecaster, y: Any, chosen: _ChosenSeries, forecast_dates: pd.Index
) -> _Past:
    """Take the past values from `y` if it is given, or else from a skur forecaster."""
    past = _Past()
    inner, transformers = _unwrap(forecaster)
    if isinstance(inner, MultistepAverager):
        # With several columns, skur's reports put the column in front of the key.
        column = (chosen.column_name,) if chosen.has_other_columns else ()
        anomalies = rows_with_key(anomaly_table(inner._fitted), (*column, *chosen.key))
        past = replace(past, anomalies=_indexed_for_plotting(anomalies)["kind"])

    if y is not None:
        observed = _as_frame(y)
    elif inner is not None:
        observed = _undo_transformations(inner._observed(), transformers)
        if any(_is_never_undone(transformer) for transformer in transformers):
            past = replace(past, label="observed, cleaned")
    else:
        observed = None
    if observed is None:
        return past
    return replace(past, values=_find_series(observed, chosen, forecast_dates))


def _unwrap(forecaster: Any) -> tuple[BaseAutoregression | None, list[Any]]:
    """Find the skur forecaster inside any searches and pipelines.

    Returns that forecaster, or None if there is none, and the transformers that y
    passes through on its way there.
    """
    # Imported late, since sktime's composites are slow to load.
    from sktime.forecasting.compose import (
        ForecastingPipeline,
        TransformedTargetForecaster,
    )

    transformers: list[Any] = []
    while getattr(forecaster, "is_fitted", False):
        if isinstance(forecaster, BaseAutoregression):
            return forecaster, transformers
        if isinstance(forecaster, TransformedTargetForecaster):
            transformers += [step for _, step in forecaster.transformers_pre_]
        if isinstance(forecaster, TransformedTargetForecaster | ForecastingPipeline):
            forecaster = forecaster.forecaster_
        else:
            forecaster = getattr(forecaster, "best_forecaster_", None)
    return None, []


def _undo_transformations(
    transformed: pd.DataFrame, transformers: list[Any]
) -> pd.DataFrame | None:
    """Convert values back to the units of y, as a pipeline converts its forecasts.

    The result is None if a transformer cannot do so for past dates.
    """
    if any(_forgets_the_past(transformer) for transformer in transformers):
        return None
    values = transformed
    try:
        for transformer in reversed(transformers):
            if not _is_never_undone(transformer):
                values = transformer.inverse_transform(values)
    except (ValueError, TypeError, KeyError, NotImplementedError):
        return None
    return _as_frame(values)


def _forgets_the_past(transformer: Any) -> bool:
    """Tell whether a transformer is, or holds, a Differencer with a short memory.

    Such a Differencer returns wrong levels for past dates, and raises no error.
    """
    return any(
        name.split("__")[-1] == "memory" and value in ("latest", "none")
        for name, value in transformer.get_params().items()
    )


def _is_never_undone(transformer: Any) -> bool:
    """Tell whether a transformer only cleans values, as an imputer or a filter does."""
    return transformer.get_tag("skip-inverse-transform", False, raise_error=False)


def _find_series(
    y: pd.DataFrame, chosen: _ChosenSeries, forecast_dates: pd.Index
) -> pd.Series:
    """Return the chosen series' values in `y`. A lone series needs no name."""
    if y.index.nlevels > 1:
        if chosen.key not in keys_in_index(y):
            name = f", {chosen.key}" if chosen.key else ""
            raise ValueError(
                f"y is a panel without the series to plot{name}. Pass the data given "
                "to fit, or that series alone."
            )
        y = rows_with_key(y, chosen.key)

    is_named_as_another = chosen.has_other_columns and isinstance(y.columns[0], str)
    if chosen.column_name in y.columns:
        y = y[[chosen.column_name]]
    elif y.shape[1] > 1 or is_named_as_another:
        raise ValueError(
            f"y has no column {chosen.column_name!r}, only "
            f"{listing(y.columns.tolist())}. Pass the data given to fit."
        )

    values = _indexed_for_plotting(y).iloc[:, 0]
    given, needed = kind_of_times(values.index), kind_of_times(forecast_dates)
    if given != needed:
        raise ValueError(
            f"y is indexed by {given}, but the forecasts by {needed}. Index it like "
            "the data given to fit."
        )
    return values


def _gaps_in_horizon(
    forecaster: BaseForecaster, dates: pd.Index, observed: pd.Series | None
) -> Bools:
    """Flag each pair of neighbouring forecasts between which steps are left out."""
    horizon = forecaster.fh
    if observed is None and not horizon.is_relative:
        horizon = horizon.to_relative(forecaster.cutoff)
    steps = horizon.to_pandas()
    if horizon.is_relative and steps.dtype.kind == "i" and len(steps) == len(dates):
        return np.diff(steps) > 1

    # The horizon holds dates or durations, so the length of a step must be inferred.
    distances = dates[1:] - dates[:-1]
    if observed is None or len(observed) < 2:
        return np.asarray(distances > distances.min() * _LONGEST_STEP_RATIO)
    past_distances = observed.index[1:] - observed.index[:-1]
    is_long = distances > past_distances.min() * _LONGEST_STEP_RATIO
    # A long distance that the history has too, such as a weekend, is one step.
    return is_long & ~distances.isin(past_distances)


def values_around_forecasts(
    observed: pd.Series, forecast_dates: pd.Index, n_past: int
) -> pd.Series:
    """Return the `n_past` values before the first forecast, and any up to the last."""
    n_before = (observed.index < forecast_dates.min()).sum()
    n_up_to_end = (observed.index <= forecast_dates.max()).sum()
    return observed.iloc[max(n_before - n_past, 0) : n_up_to_end]


def _mark_anomalies(ax: "Axes", kinds: pd.Series, shown: pd.Series) -> None:
    """Ring each outlier among the values shown, and draw a line at each level shift."""
    outlier_dates = kinds.index[kinds == "outlier"]
    outliers = shown[shown.index.isin(outlier_dates)]
    if len(outliers):
        ring: dict[str, Any] = {"color": VERMILION, "fillstyle": "none"}
        ax.plot(outliers.index, outliers.to_numpy(float), "o", label="outlier", **ring)

    shift_dates = kinds.index[kinds == "level shift"]
    for number, date in enumerate(shown.index[shown.index.isin(shift_dates)]):
        label = "level shift" if number == 0 else None  # one legend entry for all
        ax.axvline(date, color=VERMILION, ls="--", lw=1, label=label)


def _draw_fan(ax: "Axes", bounds: dict[float, pd.DataFrame], gaps: Bools) -> None:
    """Shade the intervals from the widest to the narrowest, each a little darker."""
    for rank, (coverage, interval) in enumerate(bounds.items(), start=1):
        draw_band(
            ax,
            interval["lower"],
            interval["upper"],
            gaps,
            color=BLUE,
            alpha=_NARROWEST_BAND_OPACITY * rank / len(bounds),
            label=f"{100 * coverage:g}%",
        )
