"""Ways to count time. An axis reads a date as a whole *tick* plus a *delay*.

On the axis of months, noon on 15 March is the month's number plus 14.5 days. A series
is regular on an axis if all its dates have one delay, and their ticks keep one stride.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Protocol

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skur._algebra.arrays import Ints
from skur._series.time.clock import (
    A_MONDAY,
    DAY_NS,
    WEEK_NS,
    YEAR_NS,
    from_wall_clock,
    has_zone,
    is_timed,
    tick_length,
    wall_clock,
    week_and_slot,
)

# True delays are never negative, so negative ones can mark dates without a tick.
OFF_AXIS = -1  # the axis has no such date
CLOSED = -2  # the date is in a closed slot, and gets the open tick before it

_MAX_LISTED_SLOTS = 2**25  # a list of so many dates takes 256 MB
_WEEKS_PER_BLOCK = 64  # opening times are listed in whole blocks, so the cache is hit
# So many dates of a custom frequency are listed to find its spacing. Fewer may miss
# some of its slots, and more cost time.
_DATES_TO_OBSERVE = 400

Dates = NDArray[np.datetime64]


@dataclass(frozen=True)
class Spacing:
    """How long a step lasts, and at which times of the week steps fall."""

    step: int  # in nanoseconds, or 0 if unknown; a month is a twelfth of a mean year
    slots: tuple[int, ...] = ()  # times since Monday began; none if nothing is closed


class TimeAxis(Protocol):
    """A way to count time."""

    def read(self, dates: pd.Index, like: pd.Index) -> tuple[Ints, Ints]:
        """Return the tick and the delay of each date."""

    def write(self, ticks: Ints, delays: Ints, like: pd.Index) -> pd.Index:
        """Return the date of each tick and delay."""

    def spacing(self, stride: int, like: pd.Index) -> Spacing:
        """Describe steps that are `stride` ticks apart."""


def finest_step(slots: Any) -> int:
    """Return the longest duration that divides a day and all gaps between `slots`."""
    return math.gcd(DAY_NS, *np.diff(slots).tolist())


# Plain counts and days


@dataclass(frozen=True)
class Count(TimeAxis):
    """The index's own count: of integers, of periods, or of elapsed time."""

    def read(self, dates: pd.Index, like: pd.Index) -> tuple[Ints, Ints]:
        """Count in the unit of `like`. A date between two ticks is off the axis."""
        if is_timed(like) and dates.unit != like.unit:
            rounded = dates.as_unit(like.unit)
            return rounded.asi8, np.where(rounded == dates, 0, OFF_AXIS)
        ticks = dates.to_numpy(np.int64) if like.dtype.kind in "iuf" else dates.asi8
        return ticks, np.zeros_like(ticks)

    def write(self, ticks: Ints, delays: Ints, like: pd.Index) -> pd.Index:
        """Return the ticks as an index of the same type as `like`."""
        if isinstance(like, pd.PeriodIndex):
            return pd.PeriodIndex.from_ordinals(ticks, freq=like.freq)
        if not is_timed(like):
            return pd.Index(ticks)
        dates = pd.Index(ticks.view(f"{like.dtype.kind}8[{like.unit}]"))
        if has_zone(like):
            return dates.tz_localize("UTC").tz_convert(like.tz)
        return dates

    def spacing(self, stride: int, like: pd.Index) -> Spacing:
        """Take the duration of a step from the index's unit."""
        if isinstance(like, pd.PeriodIndex) and like.freqstr == "B":
            return WEEKDAYS.spacing(stride, like)
        return Spacing(stride * tick_length(like))


@dataclass(frozen=True)
class Days(TimeAxis):
    """Open days by the wall clock, so that noon stays noon when the clocks change."""

    open: tuple[int, ...] = tuple(range(7))  # Monday is 0

    def read(self, dates: pd.Index, like: pd.Index) -> tuple[Ints, Ints]:
        """Return each date's number among the open days, and its time of day."""
        days, times = wall_clock(dates)
        if len(self.open) == 7:
            return days - A_MONDAY, times
        weeks, weekday = np.divmod(days - A_MONDAY, 7)
        is_open = np.isin(np.arange(7), self.open)
        place_in_week = is_open.cumsum() - 1
        ticks = len(self.open) * weeks + place_in_week[weekday]
        return ticks, np.where(is_open[weekday], times, CLOSED)

    def write(self, ticks: Ints, delays: Ints, like: pd.Index) -> pd.Index:
        """Return the open day of each tick, with the delay as its time of day."""
        weeks, place_in_week = np.divmod(ticks, len(self.open))
        days = A_MONDAY + 7 * weeks + np.array(self.open)[place_in_week]
        return from_wall_clock(days, delays, like)

    def spacing(self, stride: int, like: pd.Index) -> Spacing:
        """Describe steps of whole days, with the open ones as slots."""
        if len(self.open) == 7:
            return Spacing(stride * DAY_NS)
        if stride > 1:  # every second weekday, say, has no fixed duration
            return Spacing(0)
        return Spacing(DAY_NS, tuple(day * DAY_NS for day in self.open))


WEEKDAYS = Days(tuple(range(5)))


# Opening hours


@dataclass(frozen=True)
class OpenHours(TimeAxis):
    """Opening times by the wall clock.

    A change of the clocks may skip or repeat one, so they are listed, not calculated.
    Tick 0 is the first opening time in the week of the earliest date.
    """

    slots: tuple[int, ...]  # times since Monday began, ascending

    def read(self, dates: pd.Index, like: pd.Index) -> tuple[Ints, Ints]:
        """Return the number of the latest opening time up to each date, and a delay."""
        weeks, slots = week_and_slot(*wall_clock(dates))
        listed, place_of_zero = self._list_weeks(weeks - _first_week(like), like)
        instants, _ = Count().read(dates, like)
        place = np.searchsorted(listed.asi8, instants, side="right") - 1
        is_on_step = (slots - self.slots[0]) % finest_step(self.slots) == 0
        is_open = is_on_step & (listed.asi8[place] == instants)
        delays = np.where(is_open, 0, np.where(is_on_step, CLOSED, OFF_AXIS))
        return place - place_of_zero, delays

    def write(self, ticks: Ints, delays: Ints, like: pd.Index) -> pd.Index:
        """Return the opening time of each tick."""
        listed, place_of_zero = self._list_weeks(ticks // len(self.slots), like)
        return listed[ticks + place_of_zero]

    def spacing(self, stride: int, like: pd.Index) -> Spacing:
        """Describe steps from one opening time to the next."""
        return Spacing(finest_step(self.slots), self.slots)

    def _list_weeks(self, weeks: Ints, like: pd.Index) -> tuple[pd.Index, int]:
        """List the opening times of a span that covers `weeks`, and find tick 0 in it.

        Weeks count from the week of the earliest date.
        """
        first, last = weeks.min(initial=0), weeks.max(initial=0)
        if (last - first) * len(self.slots) > _MAX_LISTED_SLOTS:
            raise OverflowError
        margin = 2  # weeks, since changes of the clocks shift the ticks a little
        start = (first - margin) // _WEEKS_PER_BLOCK * _WEEKS_PER_BLOCK
        stop = ((last + margin) // _WEEKS_PER_BLOCK + 1) * _WEEKS_PER_BLOCK
        return _opening_times(self, like.dtype, _first_week(like), range(start, stop))


def _first_week(like: pd.Index) -> int:
    """Return the number of the week that holds the data's earliest date."""
    weeks, _ = week_and_slot(*wall_clock(like))
    return int(weeks[0])


@lru_cache(maxsize=16)
def _opening_times(
    hours: OpenHours, dtype: Any, first_week: int, weeks: range
) -> tuple[pd.Index, int]:
    """List the opening times in `weeks`, which count from `first_week`.

    Also return how many of the times come before `first_week`.
    """
    like = pd.Index([], dtype=dtype)
    weekdays, times_of_day = np.divmod(hours.slots, DAY_NS)
    first_monday = A_MONDAY + 7 * first_week
    days = (first_monday + 7 * np.array(weeks)[:, None] + weekdays).ravel()
    times = np.tile(times_of_day, len(weeks))

    # A time that the clocks repeat is listed twice, and one that they skip not at all.
    is_summer = np.ones(len(days), bool)
    summer = from_wall_clock(days, times, like, ambiguous=is_summer, nonexistent="NaT")
    winter = from_wall_clock(days, times, like, ambiguous=~is_summer, nonexistent="NaT")
    listed = summer.append(winter[winter != summer]).dropna().sort_values()
    listed_days, _ = wall_clock(listed)
    return listed, int(np.count_nonzero(listed_days < first_monday))


# Months


def _first_day(months: Dates) -> Dates:
    """Return the first day of each month."""
    return months.astype("M8[D]")


def _last_day(months: Dates) -> Dates:
    """Return the last day of each month."""
    return _first_day(months + np.timedelta64(1, "M")) - np.timedelta64(1, "D")


def _first_weekday(months: Dates) -> Dates:
    """Return the first day of each month that is no Saturday or Sunday."""
    return np.busday_offset(_first_day(months), 0, "forward")


def _last_weekday(months: Dates) -> Dates:
    """Return the last day of each month that is no Saturday or Sunday."""
    return np.busday_offset(_last_day(months), 0, "backward")


_ANCHOR_DAYS = {
    "month end": _last_day,
    "month": _first_day,
    "last weekday": _last_weekday,
    "first weekday": _first_weekday,
}


@dataclass(frozen=True)
class Months(TimeAxis):
    """Months, each dated by one of its days."""

    anchor: str  # "month" allows any day, and the others only the day that they name

    def read(self, dates: pd.Index, like: pd.Index) -> tuple[Ints, Ints]:
        """Return each date's month number, and the time since the anchor's day."""
        days, times = wall_clock(dates)
        months = days.view("M8[D]").astype("M8[M]")
        days_late = days - _ANCHOR_DAYS[self.anchor](months).view(np.int64)
        delays = days_late * DAY_NS + times
        if self.anchor != "month":
            delays = np.where(days_late == 0, delays, OFF_AXIS)
        return months.view(np.int64), delays

    def write(self, ticks: Ints, delays: Ints, like: pd.Index) -> pd.Index:
        """Return each month's date. A month too short for the day gives its last."""
        months = ticks.astype("M8[M]")
        days_late, times = np.divmod(delays, DAY_NS)
        days = _ANCHOR_DAYS[self.anchor](months) + days_late.astype("m8[D]")
        days = np.minimum(days, _last_day(months))
        return from_wall_clock(days.view(np.int64), times, like)

    def spacing(self, stride: int, like: pd.Index) -> Spacing:
        """Describe steps of twelfths of a year."""
        return Spacing(stride * YEAR_NS // 12)


@dataclass(frozen=True)
class MonthDays(TimeAxis):
    """Several days of each month, such as the 1st and the 15th."""

    days: tuple[int, ...]  # ascending; 31 stands for the last day of any month

    def read(self, dates: pd.Index, like: pd.Index) -> tuple[Ints, Ints]:
        """Return each date's number among such days, and its time of day."""
        days, times = wall_clock(dates)
        months, day_of_month = month_and_day(days)
        ticks = len(self.days) * months + np.searchsorted(self.days, day_of_month)
        return ticks, np.where(np.isin(day_of_month, self.days), times, OFF_AXIS)

    def write(self, ticks: Ints, delays: Ints, like: pd.Index) -> pd.Index:
        """Return the day of each tick, with the delay as its time of day."""
        months, place_in_month = np.divmod(ticks, len(self.days))
        since_first_day = (np.array(self.days)[place_in_month] - 1) * DAY_NS
        return Months("month").write(months, since_first_day + delays, like)

    def spacing(self, stride: int, like: pd.Index) -> Spacing:
        """Describe steps of equal parts of a month."""
        return Spacing(stride * YEAR_NS // (12 * len(self.days)))


def month_and_day(days: Ints) -> tuple[Ints, Ints]:
    """Convert day numbers to month numbers and days of the month. A last day is 31."""
    dates = days.view("M8[D]")
    months = dates.astype("M8[M]")
    day_of_month = (dates - _first_day(months)).view(np.int64) + 1
    is_last = dates == _last_day(months)
    return months.view(np.int64), np.where(is_last, 31, day_of_month)


# Any other frequency


@dataclass(frozen=True)
class Offset(TimeAxis):
    """Any other pandas frequency, listed date by date from the earliest."""

    freq: Any

    def read(self, dates: pd.Index, like: pd.Index) -> tuple[Ints, Ints]:
        """Return each date's place in the list, if it has one, and a delay."""
        listed = _dates_of_freq(self.freq, like[0], dates.max(), like.dtype)
        ticks = listed.get_indexer(dates)
        return ticks, np.where(ticks < 0, OFF_AXIS, 0)

    def write(self, ticks: Ints, delays: Ints, like: pd.Index) -> pd.Index:
        """Return the date at each place of the list, which may be before its start."""
        first = min(int(ticks.min()), 0)
        start = self.freq.rollforward(like[0])
        if first:  # fiscal frequencies cannot be multiplied by zero
            start += first * self.freq
        listed = pd.date_range(start, periods=ticks.max() - first + 1, freq=self.freq)
        return listed[ticks - first].as_unit(like.unit)

    def spacing(self, stride: int, like: pd.Index) -> Spacing:
        """Describe the steps as the frequency's first dates show them."""
        return _observed_spacing(self.freq, like[0].as_unit("s"))


@lru_cache(maxsize=4)
def _dates_of_freq(freq: Any, start: Any, end: Any, dtype: Any) -> pd.Index:
    """List the dates of a frequency, and remember the list, since pandas is slow.

    `dtype` only keys the cache, where equal instants of two zones would be confused.
    """
    return pd.date_range(start, end, freq=freq)


@lru_cache(maxsize=16)
def _observed_spacing(freq: Any, start: pd.Timestamp) -> Spacing:
    """Work out the spacing of a pandas frequency from a list of its dates."""
    dates = pd.date_range(start, periods=_DATES_TO_OBSERVE, freq=freq, unit="s")
    days, times = wall_clock(dates)
    span = int(days[-1] - days[0]) * DAY_NS
    if span >= WEEK_NS * len(dates):
        # Long steps have a season only as half months, months, quarters and the like.
        per_year = round(YEAR_NS * (len(dates) - 1) / span)
        divides_year = per_year > 0 and 24 % per_year == 0
        return Spacing(YEAR_NS // per_year if divides_year else 0)
    slots = np.unique(week_and_slot(days, times)[1])
    step = finest_step(slots)
    whole_steps = slots - slots[0] % step
    return Spacing(step, tuple(whole_steps.tolist()))
