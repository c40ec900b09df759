"""One series' past and forecast, from any sktime forecaster."""

import copy
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sktime.datatypes import convert_to
from sktime.forecasting.base import BaseForecaster

from skur._core.algebra.arrays import Bools
from skur._series.rows.names import listing
from skur.forecasters._base import BaseAutoregression
from skur.plotting._axes import plottable
from skur.plotting._keys import Key, choose, keys_of, rows_of, title_of

_FRAMES = ["pd.DataFrame", "pd-multiindex", "pd_multiindex_hier"]
_LONGEST_STEP = 1.4  # over the shortest, since months and days vary in length


@dataclass(frozen=True)
class Outlook:
    """What `plot_forecast` draws, indexed by times that matplotlib can place."""

    title: str
    observed: pd.Series | None
    mean: pd.Series
    bounds: dict[float, pd.DataFrame]  # by coverage, with columns lower and upper
    gaps: Bools  # whether steps are left out between each forecast and the next
    anomalies: pd.Series | None  # the kind of each that a skur forecaster set aside

    @classmethod
    def of(
        cls,
        forecaster: BaseForecaster,
        fh: Any,
        X: Any,
        levels: list[float],
        series: Hashable,
        y: Any,
    ) -> "Outlook":
        """Forecast, and pick out `series`."""
        # predict remembers its horizon, and so do the parts of a composite.
        is_own = isinstance(forecaster, BaseAutoregression)
        forecaster = copy.copy(forecaster) if is_own else copy.deepcopy(forecaster)
        means = _predict(forecaster, fh, X)
        column, key, title = _choose(means, series)
        mean = _timed(rows_of(means, key)).iloc[:, column]

        bounds = {}
        if levels and forecaster.get_tag("capability:pred_int"):
            with suppress(NotImplementedError):  # some have none within the sample
                table = _timed(rows_of(forecaster.predict_interval(fh, X, levels), key))
                table = table[table.columns.unique(0)[column]]
                bounds = {level: table[level] for level in levels}

        own, past, anomalies = _own(forecaster), None if y is None else _frame(y), None
        if own is not None:
            past = own._observed() if past is None else past
            whole_key = (means.columns[column], *key) if means.shape[1] > 1 else key
            anomalies = _timed(rows_of(own._anomalies(), whole_key))["kind"]
        observed = None if past is None else _matching(past, key, mean, means.shape[1])
        gaps = _gaps(forecaster, mean, observed)
        return cls(title, observed, mean, bounds, gaps, anomalies)


def _predict(forecaster: BaseForecaster, fh: Any, X: Any) -> pd.DataFrame:
    means = forecaster.predict(fh, X)
    if isinstance(means, np.ndarray):
        return _frame(means, forecaster.fh.to_absolute_index(forecaster.cutoff))
    return _frame(means)


def _frame(data: Any, times: pd.Index | None = None) -> pd.DataFrame:
    """Convert any of sktime's formats. An array has no `times` of its own."""
    if isinstance(data, np.ndarray) and data.ndim == 3:
        return pd.concat({i: pd.DataFrame(one.T, times) for i, one in enumerate(data)})
    if isinstance(data, np.ndarray | pd.Series | pd.DataFrame):
        return pd.DataFrame(data, times)
    try:
        return convert_to(data, _FRAMES)
    except TypeError as error:
        raise TypeError(
            f"y must be a pandas Series or DataFrame, not {type(data).__name__}."
        ) from error


def _timed(table: pd.DataFrame) -> pd.DataFrame:
    return table.set_axis(plottable(table.index)).sort_index()


def _choose(means: pd.DataFrame, series: Hashable) -> tuple[int, Key, str]:
    """Return the position of the column, the key in the panel, and their title."""
    keys, levels, columns = keys_of(means), means.index.names, means.columns.tolist()
    if len(columns) == 1:
        key = choose(keys, series)
        return 0, key, title_of(key, levels)
    key = choose([(name, *key) for name in columns for key in keys], series)
    return columns.index(key[0]), key[1:], title_of(key, [None, *levels])


def _own(forecaster: Any) -> BaseAutoregression | None:
    """Return a skur forecaster, also from within wrappers that leave y as it is."""
    # Imported late, since sktime's composites are slow to load.
    from sktime.forecasting.compose import ForecastingPipeline

    if not getattr(forecaster, "is_fitted", False):
        return None
    if isinstance(forecaster, BaseAutoregression):
        return forecaster
    is_pipeline = isinstance(forecaster, ForecastingPipeline)
    inner = "forecaster_" if is_pipeline else "best_forecaster_"
    return _own(getattr(forecaster, inner, None))


def _matching(y: pd.DataFrame, key: Key, mean: pd.Series, n_columns: int) -> pd.Series:
    """Find in `y` the series that `mean` forecasts. A lone series is taken as it."""
    if y.index.nlevels > 1:
        if key not in keys_of(y):
            raise ValueError(
                f"y is a panel without the series to plot{f', {key}' if key else ''}. "
                "Pass the data given to fit, or that series alone."
            )
        y = rows_of(y, key)
    if mean.name in y.columns:
        y = y[[mean.name]]
    elif y.shape[1] > 1 or (n_columns > 1 and isinstance(y.columns[0], str)):
        raise ValueError(
            f"y has no column {mean.name!r}, only {listing(y.columns.tolist())}. Pass "
            "the data given to fit."
        )
    observed = _timed(y).iloc[:, 0]
    given, needed = _kind(observed.index), _kind(mean.index)
    if given != needed:
        raise ValueError(
            f"y is indexed by {given}, but the forecasts by {needed}. Index it like "
            "the data given to fit."
        )
    return observed


def _kind(times: pd.Index) -> str:
    if isinstance(times, pd.DatetimeIndex):
        return "dates" if times.tz is None else "dates with a time zone"
    return "numbers" if times.dtype.kind in "iuf" else f"{times.inferred_type} values"


def _gaps(
    forecaster: BaseForecaster, mean: pd.Series, observed: pd.Series | None
) -> Bools:
    horizon, dates = forecaster.fh, mean.index
    if observed is None and not horizon.is_relative:
        horizon = horizon.to_relative(forecaster.cutoff)
    steps = horizon.to_pandas()
    if horizon.is_relative and steps.dtype.kind == "i" and len(steps) == len(dates):
        return np.diff(steps) > 1
    distances = dates[1:] - dates[:-1]
    if observed is None or len(observed) < 2:
        return np.asarray(distances > distances.min() * _LONGEST_STEP)
    # The horizon holds dates, so the history shows what a step is, weekends included.
    usual = observed.index[1:] - observed.index[:-1]
    return (distances > usual.min() * _LONGEST_STEP) & ~distances.isin(usual)
