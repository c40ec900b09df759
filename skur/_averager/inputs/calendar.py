"""What the averager knows of dates: days and months, holidays, and seasonal periods.

A *time* counts wall clock seconds since 1970, as in `Batch.times`. A *day* counts days
since then, and a *month* counts months.
"""

from dataclasses import dataclass

import numpy as np

from skur._algebra.arrays import Bools, Ints
from skur._series.time.holidays import Holidays

SECONDS_PER_DAY = 86_400
SECONDS_PER_MONTH = 2_629_800  # a twelfth of 365.25 days
SECONDS_PER_YEAR = 12 * SECONDS_PER_MONTH
DAYS_IN_WEEK = 7
WEEKS_IN_YEAR = 52

_THURSDAY = 3  # the weekday of 1 January 1970
_SHORTEST_MONTH = 28  # days; a label this late in a month marks the end of its period
_SHORTEST_YEAR = 360 * SECONDS_PER_DAY  # a little under 52 weeks
_PERIODS_OF_A_YEAR = (52, 53, 364, 365, 366)  # in weeks or in days


@dataclass(frozen=True)
class RegressorsAndHolidays:
    """What is known of the dates ahead: the meaning of X's columns, and the holidays.

    A batch holds each column of X followed by that column's lags.
    """

    names: tuple[str, ...] = ()  # of the columns, once text is turned into dummies
    sources: tuple[int, ...] = ()  # each column's place in X as the user gave it
    n_lags: int = 0
    holidays: Holidays | None = None


def steps_in_day(step_length: int) -> float:
    """Count the steps in a day, and at least 1. `step_length` is in seconds, or 0."""
    if not step_length:
        return 1.0
    return max(SECONDS_PER_DAY / step_length, 1.0)


def is_daily_or_finer(step_length: int) -> bool:
    """Tell whether steps of so many seconds are known to last a day at most."""
    return 0 < step_length <= SECONDS_PER_DAY


def weekday(days: Ints) -> Ints:
    """Return the day of the week, where Monday is 0."""
    return (days + _THURSDAY) % 7


def month_of(days: Ints) -> Ints:
    """Return the month in which each day falls."""
    return days.astype("M8[D]").astype("M8[M]").view(np.int64)


def first_day(months: Ints) -> Ints:
    """Return the day on which each month begins."""
    return months.astype("M8[M]").astype("M8[D]").view(np.int64)


def days_covered(times: Ints, step_length: int) -> list[tuple[Ints, Ints]]:
    """Return the first day of each date's period, and the first day after that period.

    A week may be labelled by its first day or by its last, and the dates do not say
    which. So the list has both readings for weeks, and one for days or months.
    """
    days = times // SECONDS_PER_DAY
    n_days = max(step_length // SECONDS_PER_DAY, 1)
    if n_days == 1:
        return [(days, days + 1)]
    if step_length % SECONDS_PER_MONTH:
        return [(days, days + n_days), (days + 1 - n_days, days + 1)]
    months, n_months = month_of(days), step_length // SECONDS_PER_MONTH
    labels_the_end = days - first_day(months) + 1 >= _SHORTEST_MONTH
    first_month = np.where(labels_the_end, months - (n_months - 1), months)
    return [(first_day(first_month), first_day(first_month + n_months))]


class Year(int):
    """A seasonal period that is a year of days or of weeks.

    A series has few such cycles, so the parts treat a `Year` more cautiously than a
    short period: no level is a mean over it, and no regression estimates its positions.
    """


def are_years(periods: Ints, step_length: Ints) -> Bools:
    """Tell which (B, P) periods are a `Year`. Without dates, their number decides."""
    duration = periods * step_length[:, None]
    is_long_enough = (duration == 0) | (duration >= _SHORTEST_YEAR)
    return np.isin(periods, _PERIODS_OF_A_YEAR) & is_long_enough


def short_periods(periods: tuple[int, ...]) -> list[int]:
    """Return the seasonal periods that are not a `Year`."""
    return [period for period in periods if not isinstance(period, Year)]


def year_period(periods: tuple[int, ...]) -> int:
    """Return the period that spans a year, of quarters and months too, or else 0."""
    longest = max(periods, default=0)
    return longest if isinstance(longest, Year) or longest in (4, 12) else 0


def base_cycle(periods: tuple[int, ...]) -> int:
    """Return the number of dates whose mean is a series' level.

    That is the shortest seasonal period, or 1 if there is none or it is a `Year`.
    """
    return periods[0] if periods and not isinstance(periods[0], Year) else 1


def positions_in_cycle(phases: Ints, cycle: int) -> Ints:
    """Turn (B, P, T) phases into seasonal positions within the base cycle: (B, T)."""
    n_series, n_periods, n_dates = phases.shape
    if not n_periods:
        return np.zeros((n_series, n_dates), np.int64)
    return phases[:, 0] % cycle


def repeating_period(periods: tuple[int, ...]) -> int:
    """Return the number of dates after which every season repeats, or 0 if none does.

    That is the longest period, but a year of days is 52 weeks, which keeps the weekday.
    """
    longest, cycle = max(periods, default=0), base_cycle(periods)
    if isinstance(longest, Year) and 1 < cycle <= longest // WEEKS_IN_YEAR:
        return cycle * WEEKS_IN_YEAR
    return longest
