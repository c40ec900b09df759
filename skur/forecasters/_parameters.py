"""Checks on the parameters that several forecasters share."""

from collections.abc import Callable
from typing import Any

import numpy as np

from skur._checks import non_negative, one_of, whole_number
from skur._core.data.terms import Terms

_MAX_DUMMIES = 500


def checked_terms(trend: Any, sp: Any, unit_root: Any) -> Terms:
    """Check what a regression holds besides its lags."""
    if not isinstance(unit_root, bool | np.bool_):
        raise TypeError(f"unit_root must be True or False, not {unit_root!r}.")
    return Terms(
        one_of("trend", trend, ("n", "c", "ct")),
        whole_number("sp", sp, _MAX_DUMMIES),
        bool(unit_root),
    )


def checked_penalty(penalty: Any) -> float | Callable[[int], float]:
    """Check a multiplier, or wrap a callable so that what it returns is checked."""
    if callable(penalty):
        return lambda n: non_negative(f"penalty({n})", penalty(n))
    return non_negative("penalty", penalty, also=", or a callable from n to C_n")
