"""Dates, seasonal periods and holidays."""

from dataclasses import dataclass

import numpy as np

from skur._core.algebra.arrays import Bools, Ints

DAY = 86_400  # seconds
MONTH = 2_629_800
_THURSDAY = 3  # 1 January 1970
_LAST_DAYS = 28  # a label from this day of the month on ends its period


def steps_in_day(step_length: int) -> float:
    """Count the steps of so many seconds in a day, and at least 1."""
    return max(DAY / (step_length or DAY), 1.0)


def weekday(days: Ints) -> Ints:
    """Return the day of the week, where Monday is 0."""
    return (days + _THURSDAY) % 7


def month_of(days: Ints) -> Ints:
    """Count the months since January 1970."""
    return days.astype("M8[D]").astype("M8[M]").view(np.int64)


def first_day(months: Ints) -> Ints:
    """Return the day on which each month begins."""
    return months.astype("M8[M]").astype("M8[D]").view(np.int64)


def spans(times: Ints, step_length: int) -> list[tuple[Ints, Ints]]:
    """Return the first day of each date's period, and the first day after it.

    A week may be labelled by its first day or by its last, so both readings are given.
    """
    days, n_days = times // DAY, max(step_length // DAY, 1)
    if n_days == 1:
        return [(days, days + 1)]
    if step_length % MONTH:
        return [(days, days + n_days), (days + 1 - n_days, days + 1)]
    months, count = month_of(days), step_length // MONTH
    months -= (count - 1) * (days - first_day(months) + 1 >= _LAST_DAYS)
    return [(first_day(months), first_day(months + count))]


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


@dataclass(frozen=True)
class Holidays:
    """Named days. A day with two names stands twice."""

    days: Ints  # since 1970, ascending
    codes: Ints  # each one's place in `names`
    names: tuple[str, ...]
    weekend: tuple[int, ...] = (5, 6)  # where Monday is 0


@dataclass(frozen=True)
class Drivers:
    """A batch has each column of X, followed by its lags."""

    names: tuple[str, ...] = ()  # of the columns, with text turned into dummies
    sources: tuple[int, ...] = ()  # each one's place in X as it was given
    n_lags: int = 0
    holidays: Holidays | None = None
