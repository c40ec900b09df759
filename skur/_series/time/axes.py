"""Ways to count time. An axis reads a date as a whole *tick* plus a *delay*.

On the axis of months, noon on 15 March is a month's number plus 14.5 days. A series
is regular on an axis if it keeps one delay and its ticks keep one stride. Every method
takes `like`, the earliest date of the data, which lends its type, zone and unit.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Protocol

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skur._core.algebra.arrays import Ints
from skur._series.time.clock import (
    A_MONDAY,
    DAY_NS,
    WEEK_NS,
    YEAR_NS,
    from_wall_clock,
    tick_length,
    wall_clock,
    week_and_slot,
)

OFF_AXIS = -1  # the delay of a date that the axis does not have
CLOSED = -2  # that of a date in a closed slot, whose tick is the open one before it
_MAX_LISTED_SLOTS = 2**25
_WEEKS_AT_A_TIME = 64
_DATES_THAT_SHOW_A_SPACING = 400

Dates = NDArray[np.datetime64]


@dataclass(frozen=True)
class Spacing:
    """How long a step lasts, and when in the week steps fall."""

    step: int  # 0 if unknown; months count as twelfths of a mean year
    slots: tuple[int, ...] = ()  # times since Monday began; none if nothing is closed


class TimeAxis(Protocol):
    """A way to count time."""

    def read(self, dates: pd.Index, like: pd.Index) -> tuple[Ints, Ints]:
        """Return the ticks and the delays."""

    def write(self, ticks: Ints, delays: Ints, like: pd.Index) -> pd.Index:
        """Undo `read`."""

    def spacing(self, stride: int, like: pd.Index) -> Spacing:
        """Describe steps of `stride` ticks."""


@dataclass(frozen=True)
class Count(TimeAxis):
    """The plain count: of integers, of periods, or of the time that has elapsed."""

    def read(self, dates: pd.Index, like: pd.Index) -> tuple[Ints, Ints]:
        """Count in the index's own unit."""
        if like.dtype.kind in "Mm" and dates.unit != like.unit:
            rounded = dates.as_unit(like.unit)
            return rounded.asi8, np.where(rounded == dates, 0, OFF_AXIS)
        ticks = dates.to_numpy(np.int64) if like.dtype.kind in "iuf" else dates.asi8
        return ticks, np.zeros_like(ticks)

    def write(self, ticks: Ints, delays: Ints, like: pd.Index) -> pd.Index:
        """Undo `read`."""
        if isinstance(like, pd.PeriodIndex):
            return pd.PeriodIndex.from_ordinals(ticks, freq=like.freq)
        if like.dtype.kind not in "Mm":
            return pd.Index(ticks)
        dates = pd.Index(ticks.view(f"{like.dtype.kind}8[{like.unit}]"))
        zone = getattr(like, "tz", None)
        return dates.tz_localize("UTC").tz_convert(zone) if zone else dates

    def spacing(self, stride: int, like: pd.Index) -> Spacing:
        """Take the duration from the index's unit."""
        if isinstance(like, pd.PeriodIndex) and like.freqstr == "B":
            return WEEKDAYS.spacing(stride, like)
        return Spacing(stride * tick_length(like))


@dataclass(frozen=True)
class Days(TimeAxis):
    """Open days by the wall clock, so that noon stays noon when the clocks change."""

    open: tuple[int, ...] = tuple(range(7))  # Monday is 0

    def read(self, dates: pd.Index, like: pd.Index) -> tuple[Ints, Ints]:
        """Return the open day's number and the time of day."""
        days, times = wall_clock(dates)
        if len(self.open) == 7:
            return days - A_MONDAY, times
        weeks, weekday = np.divmod(days - A_MONDAY, 7)
        is_open = np.isin(np.arange(7), self.open)
        ticks = len(self.open) * weeks + (is_open.cumsum() - 1)[weekday]
        return ticks, np.where(is_open[weekday], times, CLOSED)

    def write(self, ticks: Ints, delays: Ints, like: pd.Index) -> pd.Index:
        """Undo `read`."""
        weeks, rank = np.divmod(ticks, len(self.open))
        days = A_MONDAY + 7 * weeks + np.array(self.open)[rank]
        return from_wall_clock(days, delays, like)

    def spacing(self, stride: int, like: pd.Index) -> Spacing:
        """List the open days."""
        if len(self.open) == 7:
            return Spacing(stride * DAY_NS)
        slots = tuple(day * DAY_NS for day in self.open)
        return Spacing(DAY_NS, slots) if stride == 1 else Spacing(0)


WEEKDAYS = Days(tuple(range(5)))


@dataclass(frozen=True)
class OpenHours(TimeAxis):
    """Opening times by the wall clock. A clock change may skip or repeat one."""

    slots: tuple[int, ...]  # times since Monday began, ascending

    def read(self, dates: pd.Index, like: pd.Index) -> tuple[Ints, Ints]:
        """Count the opening times since the week of the earliest date."""
        weeks, slots = week_and_slot(*wall_clock(dates))
        grid, first = self._listed(weeks - _first_week(like), like)
        instants, _ = Count().read(dates, like)
        place = np.searchsorted(grid.asi8, instants, side="right") - 1
        on_a_step = (slots - self.slots[0]) % self._step == 0
        otherwise = np.where(on_a_step, CLOSED, OFF_AXIS)
        is_open = on_a_step & (grid.asi8[place] == instants)
        return place - first, np.where(is_open, 0, otherwise)

    def write(self, ticks: Ints, delays: Ints, like: pd.Index) -> pd.Index:
        """Undo `read`."""
        grid, first = self._listed(ticks // len(self.slots), like)
        return grid[ticks + first]

    def spacing(self, stride: int, like: pd.Index) -> Spacing:
        """List the opening times."""
        return Spacing(self._step, self.slots)

    @property
    def _step(self) -> int:
        return math.gcd(DAY_NS, *np.diff(self.slots).tolist())

    def _listed(self, weeks: Ints, like: pd.Index) -> tuple[pd.Index, int]:
        """List more than these weeks, and find where week 0 begins in the list."""
        first, last = (end(initial=0) for end in (weeks.min, weeks.max))
        if (last - first) * len(self.slots) > _MAX_LISTED_SLOTS:
            raise OverflowError
        start = (first - 2) // _WEEKS_AT_A_TIME * _WEEKS_AT_A_TIME
        stop = -(-(last + 3) // _WEEKS_AT_A_TIME) * _WEEKS_AT_A_TIME
        return _opening_times(self, like.dtype, _first_week(like), range(start, stop))


def _first_week(like: pd.Index) -> int:
    return int(week_and_slot(*wall_clock(like))[0][0])


@lru_cache(maxsize=16)
def _opening_times(
    hours: OpenHours, dtype: Any, origin: int, weeks: range
) -> tuple[pd.Index, int]:
    like, (weekday, times) = pd.Index([], dtype=dtype), np.divmod(hours.slots, DAY_NS)
    monday = A_MONDAY + 7 * origin
    days = (monday + 7 * np.c_[weeks] + weekday).ravel()
    times = np.tile(times, len(weeks))
    earlier, later = (
        from_wall_clock(days, times, like, ambiguous=flags, nonexistent="NaT")
        for flags in (np.ones(len(days), bool), np.zeros(len(days), bool))
    )
    grid = earlier.append(later[later != earlier]).dropna().sort_values()
    return grid, int(np.count_nonzero(wall_clock(grid)[0] < monday))


def _first_day(months: Dates) -> Dates:
    return months.astype("M8[D]")


def _last_day(months: Dates) -> Dates:
    return _first_day(months + np.timedelta64(1, "M")) - np.timedelta64(1, "D")


_ANCHORS = {
    "month end": _last_day,
    "month": _first_day,
    "last weekday": lambda months: np.busday_offset(_last_day(months), 0, "backward"),
    "first weekday": lambda months: np.busday_offset(_first_day(months), 0, "forward"),
}


@dataclass(frozen=True)
class Months(TimeAxis):
    """Months, each dated by one day of its own."""

    anchor: str  # "month" allows any day, and the others the day that they name

    def read(self, dates: pd.Index, like: pd.Index) -> tuple[Ints, Ints]:
        """Return the month's number and the time since its anchor."""
        days, times = wall_clock(dates)
        months = days.view("M8[D]").astype("M8[M]")
        late = days - _ANCHORS[self.anchor](months).view(np.int64)
        on_axis = (late == 0) | (self.anchor == "month")
        return months.view(np.int64), np.where(on_axis, late * DAY_NS + times, OFF_AXIS)

    def write(self, ticks: Ints, delays: Ints, like: pd.Index) -> pd.Index:
        """Undo `read`. In a month too short for the day, take its last."""
        months = ticks.astype("M8[M]")
        late = (delays // DAY_NS).astype("m8[D]")
        days = np.minimum(_ANCHORS[self.anchor](months) + late, _last_day(months))
        return from_wall_clock(days.view(np.int64), delays % DAY_NS, like)

    def spacing(self, stride: int, like: pd.Index) -> Spacing:
        """Count twelfths of a year."""
        return Spacing(stride * YEAR_NS // 12)


@dataclass(frozen=True)
class MonthDays(TimeAxis):
    """Several days of each month, such as the 1st and the 15th."""

    days: tuple[int, ...]  # ascending; 31 is the last

    def read(self, dates: pd.Index, like: pd.Index) -> tuple[Ints, Ints]:
        """Return the day's number among them, and the time of day."""
        days, times = wall_clock(dates)
        months, day = month_and_day(days)
        ticks = len(self.days) * months + np.searchsorted(self.days, day)
        return ticks, np.where(np.isin(day, self.days), times, OFF_AXIS)

    def write(self, ticks: Ints, delays: Ints, like: pd.Index) -> pd.Index:
        """Undo `read`."""
        months, rank = np.divmod(ticks, len(self.days))
        late = (np.array(self.days)[rank] - 1) * DAY_NS
        return Months("month").write(months, late + delays, like)

    def spacing(self, stride: int, like: pd.Index) -> Spacing:
        """Count equal parts of a month."""
        return Spacing(stride * YEAR_NS // (12 * len(self.days)))


def month_and_day(days: Ints) -> tuple[Ints, Ints]:
    """Return the month's number and the day of the month, where its last day is 31."""
    dates = days.view("M8[D]")
    months = dates.astype("M8[M]")
    day = (dates - _first_day(months)).view(np.int64) + 1
    return months.view(np.int64), np.where(dates == _last_day(months), 31, day)


@dataclass(frozen=True)
class Offset(TimeAxis):
    """Any other pandas frequency, counted out date by date from the earliest."""

    freq: Any

    def read(self, dates: pd.Index, like: pd.Index) -> tuple[Ints, Ints]:
        """Return each date's place in the count."""
        grid = _counted_out(self.freq, like[0], dates.max(), like.dtype)
        ticks = grid.get_indexer(dates)
        return ticks, np.where(ticks < 0, OFF_AXIS, 0)

    def write(self, ticks: Ints, delays: Ints, like: pd.Index) -> pd.Index:
        """Undo `read`."""
        first = min(int(ticks.min()), 0)
        start = self.freq.rollforward(like[0])
        if first:  # fiscal frequencies have no multiple of zero
            start += first * self.freq
        grid = pd.date_range(start, periods=ticks.max() - first + 1, freq=self.freq)
        return grid[ticks - first].as_unit(like.unit)

    def spacing(self, stride: int, like: pd.Index) -> Spacing:
        """Look at the first dates."""
        return _observed_spacing(self.freq, like[0].as_unit("s"))


@lru_cache(maxsize=4)
def _counted_out(freq: Any, start: Any, end: Any, dtype: Any) -> pd.Index:
    """List the dates, which is slow. `dtype` parts equal times of different zones."""
    return pd.date_range(start, end, freq=freq)


@lru_cache(maxsize=16)
def _observed_spacing(freq: Any, start: pd.Timestamp) -> Spacing:
    dates = pd.date_range(
        start, periods=_DATES_THAT_SHOW_A_SPACING, freq=freq, unit="s"
    )
    days, times = wall_clock(dates)
    span = int(days[-1] - days[0]) * DAY_NS
    if span >= WEEK_NS * len(dates):
        per_year = round(YEAR_NS * (len(dates) - 1) / span)
        return Spacing(YEAR_NS // per_year if per_year and 24 % per_year == 0 else 0)
    slots = np.unique(week_and_slot(days, times)[1])
    step = math.gcd(DAY_NS, *np.diff(slots).tolist())
    return Spacing(step, tuple((slots - slots[0] % step).tolist()))
