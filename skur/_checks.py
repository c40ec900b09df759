"""Limits, and checks on arguments that say which values are allowed."""

import math
from collections.abc import KeysView, ValuesView
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

# The limits turn a slip of the pen into an error. Far above them, a call would run for
# hours or exhaust the memory. Far below, a year of daily lags or of hourly steps would
# be refused.
MAX_ORDER = 500
MAX_STEP = 50_000  # over five years of hours
MAX_PATH_VALUES = 250_000_000  # 2 GB of floats


def one_of(name: str, value: Any, allowed: tuple[str, ...]) -> str:
    """Return the argument `name` if it is one of the `allowed` words, or refuse it."""
    if not isinstance(value, str) or value not in allowed:
        options = ", ".join(map(repr, allowed))
        raise ValueError(f"{name} must be one of {options}, not {value!r}.")
    return value


def checked_flag(name: str, value: Any) -> bool:
    """Check an argument that is True or False. The numbers 1 and 0 count as those."""
    if np.ndim(value) or value not in (True, False):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def checked_probabilities(name: str, values: Any) -> list[float]:
    """Return one probability or several as a list, or refuse any outside 0 to 1."""
    given = list(values) if isinstance(values, KeysView | ValuesView) else values
    levels = np.atleast_1d(given).tolist()
    for level in levels:
        if not (isinstance(level, float) and 0 < level < 1):
            is_percentage = isinstance(level, int | float) and 1 < level < 100
            example = level / 100 if is_percentage else 0.95
            raise ValueError(
                f"{name} must be between 0 and 1, not {level!r}. Write {example:g} "
                f"for {100 * example:g}%."
            )
    return levels


def whole_number(
    name: str, value: Any, limit: int, least: int = 1, also: str = ""
) -> int:
    """Return the argument `name` if it is an integer from `least` to `limit`.

    `also` is added to the error, to name other values that the caller allows.
    """
    is_whole = isinstance(value, Integral) and not isinstance(value, bool)
    if not (is_whole and least <= value <= limit):
        raise ValueError(
            f"{name} must be an integer from {least} to {limit:,}{also}, not {value!r}."
        )
    return int(value)


def whole_number_or_none(name: str, value: Any, limit: int) -> int | None:
    """Return the argument `name` if it is None, or an integer from 1 to `limit`."""
    if value is None:
        return None
    return whole_number(name, value, limit, also=", or None")


def non_negative(name: str, value: Any, also: str = "") -> float:
    """Return the argument `name` as a float if it is finite and not negative.

    `also` is added to the error, to name other values that the caller allows.
    """
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not (is_number and 0 <= value < math.inf):
        raise ValueError(
            f"{name} must be a finite number, 0 or more{also}, not {value!r}."
        )
    return float(value)


def coefficient_array(coefficients: Any) -> NDArray[np.float64]:
    """Return the coefficients of an autoregression as floats, or refuse them."""
    expected = (
        f"coefficients must be a list of 1 to {MAX_ORDER} finite numbers, such as "
        f"[0.5, -0.2], not {coefficients!r}."
    )
    try:
        lags = np.atleast_1d(coefficients)
        if lags.dtype == np.float32:
            lags = lags.astype(str)  # so that 0.9 is read as the 0.9 that it stands for
        lags = lags.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(expected) from error
    if lags.ndim != 1 or not 1 <= len(lags) <= MAX_ORDER or not np.isfinite(lags).all():
        raise ValueError(expected)
    return lags
