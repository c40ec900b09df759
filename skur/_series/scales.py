"""Ways to count time. A scale reads a date as a whole *tick* plus a *phase*.

On the scale of months, noon on 15 March is a month's number plus 14.5 days. A series
is regular on a scale if it keeps one phase and its ticks keep one stride.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skur._core.algebra.arrays import Ints

OFF_SCALE = -1  # the phase of a date that the scale does not have
_DAY = 86_400 * 10**9  # phases are in nanoseconds
_A_MONDAY = np.datetime64("1970-01-05")
_PERIODS_IN_CYCLE = {"M": 12, "Q": 4, "W": 52, "D": 7, "B": 5, "h": 24, "min": 1440}

Days = NDArray[np.datetime64]


@dataclass(frozen=True)
class Scale:
    """The plain count: of integers, of periods, or of the time that has elapsed."""

    like: pd.Index  # the earliest date, which lends its type, zone and unit
    freq: Any  # the frequency that came with the dates, if any

    def read(self, dates: pd.Index) -> tuple[Ints, Ints]:
        """Return the ticks and the phases."""
        if self.like.dtype.kind in "Mm":
            rounded = dates.as_unit(self.like.unit)
            return rounded.asi8, np.where(rounded == dates, 0, OFF_SCALE)
        is_period = isinstance(dates, pd.PeriodIndex)
        ticks = dates.asi8 if is_period else dates.to_numpy(dtype=np.int64)
        return ticks, np.zeros_like(ticks)

    def write(self, ticks: Ints, phases: Ints) -> pd.Index:
        """Undo `read`."""
        like = self.like
        if isinstance(like, pd.PeriodIndex):
            return pd.PeriodIndex.from_ordinals(ticks, freq=like.freq)
        if like.dtype.kind not in "Mm":
            return pd.Index(ticks)
        dates = pd.Index(ticks.view(f"{like.dtype.kind}8[{like.unit}]"))
        zone = getattr(like, "tz", None)
        return dates.tz_localize("UTC").tz_convert(zone) if zone else dates

    @property
    def cycle(self) -> int:
        """The ticks in the usual seasonal cycle."""
        if isinstance(self.like, pd.PeriodIndex):
            unit = self.like.freq.rule_code.split("-")[0].rstrip("E")
            return _PERIODS_IN_CYCLE.get(unit, 1)
        if self.like.dtype.kind in "Mm":
            return int(np.timedelta64(1, "D") // np.timedelta64(1, self.like.unit))
        return 1


class Day(Scale):
    """Days by the wall clock, so that noon stays noon when the clocks change."""

    def read(self, dates: pd.Index) -> tuple[Ints, Ints]:
        """Return the day's number and the time of day."""
        if isinstance(dates, pd.PeriodIndex):
            return dates.asfreq("D").asi8, np.zeros(len(dates), dtype=np.int64)
        wall = dates.tz_localize(None).to_numpy()
        days = wall.astype("M8[D]")
        return days.view(np.int64), (wall - days).astype("m8[ns]").view(np.int64)

    def write(self, ticks: Ints, phases: Ints) -> pd.Index:
        """Undo `read`."""
        like = self.like
        if isinstance(like, pd.PeriodIndex):
            return pd.PeriodIndex.from_ordinals(ticks, freq="D").asfreq(like.freq)
        days = pd.DatetimeIndex(ticks.astype("M8[D]").astype("M8[s]"))
        times = pd.TimedeltaIndex(phases.astype("m8[ns]"))
        wall = days.as_unit(like.unit) + times.as_unit(like.unit)
        earlier = np.ones(len(wall), dtype=bool)
        return wall.tz_localize(like.tz, ambiguous=earlier, nonexistent="shift_forward")

    @property
    def cycle(self) -> int:
        """A week."""
        return 7


class Weekday(Day):
    """Monday to Friday."""

    def read(self, dates: pd.Index) -> tuple[Ints, Ints]:
        """Return the weekday's number and the time of day."""
        numbers, time = super().read(dates)
        weeks, day = np.divmod(numbers - _A_MONDAY.astype(np.int64), 7)
        return 5 * weeks + day, np.where(day < 5, time, OFF_SCALE)

    def write(self, ticks: Ints, phases: Ints) -> pd.Index:
        """Undo `read`."""
        weeks, day = np.divmod(ticks, 5)
        return super().write(_A_MONDAY.astype(np.int64) + 7 * weeks + day, phases)

    @property
    def cycle(self) -> int:
        """A working week."""
        return 5


@dataclass(frozen=True)
class Month(Day):
    """Months, each dated by one day of its own, or up to `n_days` after that one."""

    anchor: Callable[[Days], Days]
    n_days: int = 1

    def read(self, dates: pd.Index) -> tuple[Ints, Ints]:
        """Return the month's number and the time since its anchor."""
        numbers, time = super().read(dates)
        months = numbers.view("M8[D]").astype("M8[M]")
        late = numbers - self.anchor(months).view(np.int64)
        on_scale = (late >= 0) & (late < self.n_days)
        return months.view(np.int64), np.where(on_scale, late * _DAY + time, OFF_SCALE)

    def write(self, ticks: Ints, phases: Ints) -> pd.Index:
        """Undo `read`. In a month too short for the day, take its last."""
        months = ticks.astype("M8[M]")
        late = (phases // _DAY).astype("m8[D]")
        days = np.minimum(self.anchor(months) + late, _last_day(months))
        return super().write(days.view(np.int64), phases % _DAY)

    @property
    def cycle(self) -> int:
        """A year."""
        return 12


class Offset(Scale):
    """Any other pandas frequency, counted out date by date from the earliest."""

    def read(self, dates: pd.Index) -> tuple[Ints, Ints]:
        """Return each date's place in the count."""
        grid = pd.date_range(self.like[0], dates.max(), freq=self.freq)
        ticks = grid.get_indexer(dates)
        return ticks, np.where(ticks < 0, OFF_SCALE, 0)

    def write(self, ticks: Ints, phases: Ints) -> pd.Index:
        """Undo `read`."""
        first = min(int(ticks.min()), 0)
        start = self.like[0] + first * self.freq
        grid = pd.date_range(start, periods=ticks.max() - first + 1, freq=self.freq)
        return grid[ticks - first].as_unit(self.like.unit)

    @property
    def cycle(self) -> int:
        """Unknown."""
        return 1


def _first_day(months: Days) -> Days:
    return months.astype("M8[D]")


def _last_day(months: Days) -> Days:
    return _first_day(months + np.timedelta64(1, "M")) - np.timedelta64(1, "D")


def _first_weekday(months: Days) -> Days:
    return np.busday_offset(_first_day(months), 0, roll="forward")


def _last_weekday(months: Days) -> Days:
    return np.busday_offset(_last_day(months), 0, roll="backward")


# Saved models hold these names.
SCALES: dict[str, Callable[[pd.Index, Any], Scale]] = {
    "count": Scale,
    "day": Day,
    "weekday": Weekday,
    "month end": lambda like, freq: Month(like, freq, _last_day),
    "month": lambda like, freq: Month(like, freq, _first_day, n_days=31),
    "last weekday": lambda like, freq: Month(like, freq, _last_weekday),
    "first weekday": lambda like, freq: Month(like, freq, _first_weekday),
    "offset": Offset,
}


def read_rows(scale: Scale, dates: pd.Index, codes: Ints) -> tuple[Ints, Ints]:
    """Read ``dates[codes]``, converting whichever is fewer: the dates or the rows."""
    if len(codes) < len(dates):
        return scale.read(dates.take(codes))
    ticks, phases = scale.read(dates)
    return ticks[codes], phases[codes]


def inferred_freq(dates: pd.Index) -> Any:
    """Return the frequency that pandas sees in ascending dates, or None."""
    return type(dates)(dates, freq="infer").freq


def conform(dates: pd.Index, like: pd.Index, role: str) -> pd.Index:
    """Return `dates` in the zone of `like`, or refuse dates of another kind."""
    if _kind(dates) != _kind(like):
        raise TypeError(
            f"{role} has {_kind(dates)}, but the y given to fit has {_kind(like)}. "
            "Give both the same kind of time index."
        )
    return dates.tz_convert(like.tz) if getattr(like, "tz", None) else dates


def _kind(dates: pd.Index) -> str:
    if isinstance(dates, pd.PeriodIndex):
        return f"periods of frequency {dates.freqstr}"
    if isinstance(dates, pd.DatetimeIndex):
        return f"dates {'with' if dates.tz else 'without'} a time zone"
    return "durations" if isinstance(dates, pd.TimedeltaIndex) else "integer times"
