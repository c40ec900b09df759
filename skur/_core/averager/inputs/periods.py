"""The parts that a series' seasonal periods play."""

import numpy as np

from skur._core.algebra.arrays import Bools, Ints
from skur._core.averager.inputs.dates import DAY

WEEKS_IN_YEAR = 52
_LEAST_YEAR = 360 * DAY


class Year(int):
    """A period of days or weeks with too few cycles for a level or slots of its own."""


def are_years(periods: Ints, step_length: Ints) -> Bools:
    """Tell which (B, P) periods are. Without dates, their number alone says so."""
    length = periods * step_length[:, None]
    is_long = (length == 0) | (length >= _LEAST_YEAR)
    return np.isin(periods, (52, 53, 364, 365, 366)) & is_long


def short_periods(periods: tuple[int, ...]) -> list[int]:
    """Return those that are not a `Year`."""
    return [period for period in periods if not isinstance(period, Year)]


def year_period(periods: tuple[int, ...]) -> int:
    """Return the period that is a year, also of quarters or months, or else 0."""
    longest = max(periods, default=0)
    return longest if isinstance(longest, Year) or longest in (4, 12) else 0


def base_cycle(periods: tuple[int, ...]) -> int:
    """Return the period over which a mean is the level."""
    return periods[0] if periods and not isinstance(periods[0], Year) else 1


def base_slots(phases: Ints, cycle: int) -> Ints:
    """Return the slots in the base cycle of (B, P, T) phases, where P may be 0."""
    return phases[:, :1].sum(axis=1) % cycle


def repeating_period(periods: tuple[int, ...]) -> int:
    """Return the longest period, or 0. A year is 52 weeks, which keeps the weekday."""
    longest, cycle = max(periods, default=0), base_cycle(periods)
    if isinstance(longest, Year) and 1 < cycle <= longest // WEEKS_IN_YEAR:
        return cycle * WEEKS_IN_YEAR
    return longest
