"""Check what a user passes: a forecaster's parameters, and its y, X and horizon."""

import copy
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache
from itertools import islice
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon
from sktime.utils.validation.forecasting import check_fh

from skur._ar.sample import Terms
from skur._ar.strategy import Selection
from skur._checks import (
    MAX_ORDER,
    checked_flag,
    non_negative,
    one_of,
    whole_number,
    whole_number_or_none,
)
from skur._series.batch import ExogLags
from skur._series.horizon import Request, check_step
from skur._series.panel import Panel
from skur._series.rows.dummies import Encoding
from skur._series.rows.names import listing
from skur._series.rows.records import Records, check_index
from skur._series.time.holidays import guarded_holidays, is_calendar
from skur._warnings import warn

_MAX_DUMMIES = 500
# The time of a fit grows with the cube of its columns, and 5,000 take minutes.
_MAX_EXOG_COLUMNS = 1000

_UNDATED = "row of an array"  # the name of the index of an X that has no dates yet


def checked_terms(trend: Any, sp: Any, unit_root: Any) -> Terms:
    """Check what a regression holds besides its lags."""
    return Terms(
        one_of("trend", trend, ("n", "c", "ct")),
        whole_number("sp", sp, _MAX_DUMMIES),
        checked_flag("unit_root", unit_root),
    )


def checked_exog_lags(count: Any, past: Any, encoding: Encoding) -> ExogLags:
    """Check how X enters. `past` is None, a column's name, or a list of names."""
    count = whole_number("exog_lags", count, MAX_ORDER, least=0)
    _check_exog_width(len(encoding.sources), count)
    names = past_names(past)
    if unknown := [name for name in names if name not in encoding.levels]:
        known = f"X has {list(encoding.levels)}" if encoding.levels else "there is no X"
        raise ValueError(
            f"past_exog names {listing(unknown)}, but {known}. Name only columns of "
            "the X given to fit."
        )
    places = tuple(
        place for place, name in enumerate(encoding.sources) if name in names
    )
    return ExogLags(count if encoding.sources else 0, places)


def _check_exog_width(n_columns: int, n_lags: int) -> None:
    """Refuse an X so wide, with its dummies and lags, that the fit would hang."""
    width = n_columns * (1 + n_lags)
    if width <= _MAX_EXOG_COLUMNS:
        return
    remedy = "Keep the columns that matter most, or a few principal components."
    if n_lags:
        remedy = f"Lower exog_lags from {n_lags}, or give fewer columns."
    raise ValueError(
        f"X has {width:,} columns, counting dummies and lags, and the limit is "
        f"{_MAX_EXOG_COLUMNS:,}. {remedy}"
    )


def past_names(past: Any) -> list:
    """Return `past_exog` as a list."""
    if past is None:
        return []
    return list(past) if pd.api.types.is_list_like(past) else [past]


def checked_penalty(penalty: Any) -> float | Callable[[int], float]:
    """Check a multiplier, or wrap a callable so that what it returns is checked."""
    if callable(penalty):
        return lambda n: non_negative(f"penalty({n})", penalty(n))
    return non_negative("penalty", penalty, also=", or a callable from n to C_n")


def checked_single_method(
    method: str, order: Any, terms: Terms, exog_lags: ExogLags
) -> Selection:
    """Check `order`, and describe one method at that order, or at a chosen one."""
    if pd.api.types.is_list_like(order):
        lags = _checked_lags(order, terms.unit_root)
        largest: int | None = lags[-1]
        if len(lags) < lags[-1]:
            terms = replace(terms, chosen_lags=lags)
    else:
        largest = _checked_order(order)
    return Selection(
        terms,
        largest,
        criterion="mic" if largest is None else None,
        method=method,
        always_direct=method == "direct",
        exog_lags=exog_lags,
    )


def _checked_order(order: Any) -> int | None:
    """Check an `order` that is not a list."""
    try:
        return whole_number_or_none("order", order, MAX_ORDER)
    except ValueError as error:
        raise ValueError(f"{error} It may also list lags, as [1, 12] does.") from None


def _checked_lags(order: Any, unit_root: bool) -> tuple[int, ...]:
    """Check an `order` that is a list of lags, and return them in ascending order."""
    if unit_root:
        raise ValueError(
            "order cannot be a list of lags with unit_root=True, since the regression "
            "is then on differences, and each of them mixes two lags. Give order a "
            "number, or difference y first and choose among its lags."
        )
    given = islice(order, MAX_ORDER + 1)
    lags = sorted(whole_number("Each lag in order", lag, MAX_ORDER) for lag in given)
    if not lags or len(set(lags)) < len(lags):
        raise ValueError(
            "order must list at least one lag, and none twice, such as [1, 12], not "
            f"{order!r}."
        )
    return tuple(lags)


@contextmanager
def explained(y: Any = None, X: Any = None) -> Iterator[None]:
    """Name the true fault of y or X if sktime refuses them within the block.

    sktime's own TypeError only lists every format that the data is not.
    """
    for role, data in (("y", y), ("X", X)):
        if isinstance(data, pd.Series) and data.index.nlevels > 1:
            raise TypeError(f"A panel must be a DataFrame. Pass {role}.to_frame().")
    try:
        yield
    except TypeError:
        # Each of these raises an error of its own if it finds the fault.
        _refuse_text_dates(y, "y")
        _refuse_text_dates(X, "X")
        if isinstance(y, pd.Series | pd.DataFrame):
            Records.of(y, "y")
        if isinstance(X, pd.Series | pd.DataFrame):
            check_index(X.index, "X")
        raise


def _refuse_text_dates(data: Any, role: str) -> None:
    """Refuse a Series or DataFrame whose last index level holds text."""
    if not isinstance(data, pd.Series | pd.DataFrame) or data.empty:
        return
    dates = data.index.get_level_values(-1)
    if isinstance(dates[0], str):
        raise TypeError(
            f"{role} is indexed by text, such as {dates[0]!r}, where its dates belong. "
            "Convert them with pd.to_datetime, and make them the last index level."
        ) from None


def warn_of_repeated_rows(before: Panel, after: Panel, y: Any) -> None:
    """Warn if an update with old rows `y` has neither added nor revised a value.

    sktime's composites make such updates when they roll over their training dates.
    They pass all of X each time, so further rows of X do not count as a change.
    """
    if not _have_same_values(before.y, after.y):
        return
    if before.exog is not None and after.exog is not None:
        unrevised = after.exog.merged(before.exog, "X")
        if not _have_same_values(unrevised, after.exog):
            return
    problem = (
        "was updated only with old values that it already had, so its forecasts still "
        f"start after {after.cutoff()[0]}. If this is a rolling forecast, such as "
        "update_predict, it has seen the values that it forecasts. Pass only later "
        "data, or use backtest_table or sktime's evaluate."
    )
    given = np.flatnonzero(after.read_y(y).counts)
    warn(after.names.warning(given, "repeated_rows", problem))


def _have_same_values(old: Records, new: Records) -> bool:
    """Tell whether two sets of rows are equal, but for a transformer's rounding."""
    return old.values.shape == new.values.shape and np.allclose(
        old.values, new.values, rtol=1e-12, atol=0, equal_nan=True
    )


def seed_from(random_state: Any) -> int:
    """Draw a seed from None, an integer, a Generator or a RandomState."""
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**63, dtype=np.int64))
    is_seed = isinstance(random_state, Integral) and int(random_state) >= 0
    if not (is_seed or isinstance(random_state, np.random.Generator | None)):
        raise ValueError(
            "random_state must be None, an integer from 0 on, a NumPy Generator or a "
            f"RandomState, not {random_state!r}."
        )
    return int(np.random.default_rng(random_state).integers(2**63))


def exog_beside(y: Any, X: Any, columns: list | None = None) -> Any:
    """Make a DataFrame of the X that comes with y. An array takes y's index.

    An array also takes the names `columns`, if those are given.
    """
    if isinstance(X, pd.Series) and X.index.nlevels == 1:
        return X.to_frame()
    if not _is_array_of_rows(X) or not isinstance(y, pd.Series | pd.DataFrame):
        return X
    if len(X) == len(y):
        return _array_as_frame(X, y.index, columns)
    if y.index.dtype.kind in "iu":  # so the array's row numbers are times
        return _array_as_frame(X, pd.RangeIndex(len(X)), columns)
    raise ValueError(
        f"X has {len(X):,} rows, but y has {len(y):,}. Give an array one row for "
        "each of y's, or pass a DataFrame indexed like y."
    )


def undated_frame(X: Any) -> Any:
    """Make a DataFrame of the X for a forecast, and mark one that was an array.

    An array's dates depend on the horizon, so `exog_ahead` supplies them later.
    """
    if _is_array_of_rows(X):
        return pd.DataFrame(X).rename_axis(_UNDATED)
    return exog_beside(None, X)


def exog_ahead(
    X: pd.DataFrame | None, panel: Panel, fh: ForecastingHorizon
) -> pd.DataFrame | None:
    """Date an X that was an array by its length, and leave any other X as it is."""
    if X is None or X.index.name != _UNDATED or panel.names.keys is not None:
        return X
    shown = request_of(panel, fh).shown
    asked = np.unique(shown[shown > 0])
    n_past_rows = panel.y.counts[0]
    if len(X) >= n_past_rows + asked.max(initial=0):  # the past, and then the future
        steps = np.arange(len(X)) + 1 - n_past_rows
    elif len(X) == len(asked):  # just the steps asked for
        steps = asked
    else:  # every step from 1 on
        steps = np.arange(1, len(X) + 1)
    dates = panel.shown.dates(np.zeros_like(steps), steps)
    return _array_as_frame(X.to_numpy(), dates, list(panel.encoding.levels))


def _is_array_of_rows(X: Any) -> bool:
    """Tell whether X is a NumPy array with a row for each date, and not a 3-D panel."""
    return isinstance(X, np.ndarray) and X.ndim in (1, 2)


def _array_as_frame(
    X: np.ndarray, index: pd.Index, columns: list | None
) -> pd.DataFrame:
    """Label an array of regressors with an index, and with any known column names."""
    frame = pd.DataFrame(X, index)
    if not columns:
        return frame
    if len(columns) != frame.shape[1]:
        raise ValueError(
            f"X has {frame.shape[1]} column(s), but fit was given {len(columns)}. Give "
            "an array all of them in the same order, or pass a DataFrame."
        )
    return frame.set_axis(columns, axis=1)


def own_horizon(fh: Any, n_dates: float = 0) -> ForecastingHorizon:
    """Return `fh` as a new horizon without a frequency.

    sktime would expand a huge integer in memory, write into the caller's object, and
    refuse two dates a week apart because pandas labels them weekly.
    """
    check_size(fh, n_dates)
    if type(fh) in (int, range):
        return copy.copy(_horizon_of_steps(fh))
    is_relative = None
    if isinstance(fh, ForecastingHorizon):
        is_relative = fh.is_relative
        fh = fh.to_pandas()
    if isinstance(fh, pd.DatetimeIndex | pd.TimedeltaIndex):
        fh = type(fh)(fh, freq=None)
    return check_fh(ForecastingHorizon(fh, is_relative))


@lru_cache(maxsize=8)
def _horizon_of_steps(fh: int | range) -> ForecastingHorizon:
    """Build the horizon of a count or range of steps once, since sktime is slow."""
    return check_fh(ForecastingHorizon(fh))


def check_size(fh: Any, n_dates: float) -> None:
    """Refuse a count or a range of steps beyond the limit, before it is listed.

    Steps in the sample may reach back `n_dates` further than the limit.
    """
    if isinstance(fh, Integral):
        check_step(int(fh))
    elif isinstance(fh, range | pd.RangeIndex) and len(fh):
        first, last = sorted([fh[0], fh[-1]])
        check_step(int(max(last, -first - n_dates)))


def request_of(panel: Panel, fh: ForecastingHorizon) -> Request:
    """Ask every series for a horizon."""
    return Request.of(panel, fh.to_pandas(), fh.is_relative)


def clone_with_calendars(forecaster: BaseForecaster) -> BaseForecaster:
    """Clone any sktime forecaster, and keep the calendars of holidays in its grids.

    The averager guards its own calendar, but `clone` would empty those that a tuner
    holds as candidates.
    """
    guards = {
        id(calendar): guarded_holidays(calendar)
        for calendar in _calendars_in_grids(forecaster, is_for_holidays=False)
    }
    if guards:  # `deepcopy` takes the entries of its memo for copies already made
        forecaster = copy.deepcopy(forecaster, guards)
    return forecaster.clone()


def _calendars_in_grids(value: Any, is_for_holidays: bool) -> Iterator[Any]:
    """Yield the calendars that a parameter holds, at any depth, under "holidays"."""
    if is_calendar(value):
        if is_for_holidays:
            yield value
    elif isinstance(value, BaseForecaster):
        for parameter in value.get_params(deep=False).values():
            yield from _calendars_in_grids(parameter, is_for_holidays=False)
    elif isinstance(value, dict):
        for key, candidates in value.items():
            yield from _calendars_in_grids(candidates, str(key).endswith("holidays"))
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _calendars_in_grids(item, is_for_holidays)
