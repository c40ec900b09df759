"""Checks on the parameters that several forecasters share."""

from collections.abc import Callable
from dataclasses import replace
from itertools import islice
from typing import Any

import pandas as pd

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
