"""Checks on the parameters that several forecasters share."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from skur._checks import MAX_ORDER, non_negative, one_of, whole_number
from skur._core.data.exog_lags import ExogLags
from skur._core.data.terms import Terms
from skur._series.rows.dummies import Encoding
from skur._series.rows.names import listing

_MAX_DUMMIES = 500
# The time of a fit grows with the cube of its columns, and 5,000 take minutes.
_MAX_EXOG_COLUMNS = 1000


def checked_terms(trend: Any, sp: Any, unit_root: Any) -> Terms:
    """Check what a regression holds besides its lags."""
    return Terms(
        one_of("trend", trend, ("n", "c", "ct")),
        whole_number("sp", sp, _MAX_DUMMIES),
        checked_flag("unit_root", unit_root),
    )


def checked_flag(name: str, value: Any) -> bool:
    """Check a parameter that must be True or False."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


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
