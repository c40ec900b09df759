"""The dates of each series as steps from its last one, and the reverse."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from skur._core.algebra.arrays import Bools, Ints, groups
from skur._series.time.axes import CLOSED, TimeAxis
from skur._series.time.clock import clock_jumps, inferred_freq

SERIES_SHIFT = 32  # a skipped day is kept as ``series << 32 | ticks before the last``
_DATES_THAT_SHOW_A_FREQ = 13


@dataclass(frozen=True)
class Calendar:
    """A regular grid for each series. It skips the weekdays without trading."""

    like: pd.Index  # the earliest date, which lends its type, zone and unit
    freq: Any  # the frequency that came with the dates, if any
    axes: tuple[TimeAxis, ...] = field(metadata={"key": "scales"})
    axis: Ints = field(metadata={"key": "scale"})  # each series' place in `axes`
    delay: Ints
    stride: Ints
    last: Ints  # the tick of the last date
    skipped: Ints = field(metadata={"key": "holidays"})  # ascending

    def steps(
        self, series: Ints, dates: pd.Index, codes: Ints
    ) -> tuple[Ints, Bools, Bools]:
        """Return the step of each row ``dates[codes]``, and if it is open or closed.

        A closed date has the step before it. One that is neither is off the calendar.
        """
        ticks, delays = np.empty((2, len(series)), dtype=np.int64)
        for axis, rows in self._by_axis(series):
            ticks[rows], delays[rows] = read_rows(axis, dates, codes[rows], self.like)
        delays = snapped(delays, self.delay[series], dates, codes)
        steps, rest = np.divmod(ticks - self.last[series], self.stride[series])
        is_open, closed = (rest == 0) & (delays == self.delay[series]), delays == CLOSED
        if len(self.skipped):
            skip = np.isin(_skip_key(series, steps), self.skipped)
            steps += _count_since(self.skipped, series, steps) - skip
            is_open, closed = is_open & ~skip, closed | (is_open & skip)
        return steps, is_open, closed

    def ticks(self, series: Ints, steps: Ints) -> Ints:
        """Return the tick of each series at each step."""
        if len(self.skipped):
            owner = self.skipped >> SERIES_SHIFT
            rank = np.arange(len(owner)) - np.searchsorted(owner, owner)
            steps = steps - _count_since(self.skipped - rank, series, steps)
        last, stride = self.last[series], self.stride[series]
        with within_range(self.like):
            if np.abs(last + stride.astype(float) * steps).max() >= 2.0**63:
                raise OverflowError
        return last + stride * steps

    def dates(self, series: Ints, steps: Ints) -> pd.Index:
        """Return the date of each series at each step."""
        ticks, delays = self.ticks(series, steps), self.delay[series]
        parts, places = [], []
        with within_range(self.like):
            for axis, rows in self._by_axis(series):
                parts.append(axis.write(ticks[rows], delays[rows], self.like))
                places.append(np.arange(len(series))[rows])
        dates = parts[0]
        if len(parts) > 1:
            dates = dates.append(parts[1:]).take(np.concatenate(places).argsort())
        return dates.rename(self.like.name)

    def without_skips(self) -> "Calendar":
        """Return the same grids, with a step for each skipped day too."""
        return replace(self, skipped=self.skipped[:0])

    def with_freq(self, dates: pd.Index, series: int) -> pd.Index:
        """Give consecutive dates of one series its frequency, if pandas has one."""
        if dates.dtype.kind not in "Mm":
            return dates
        with suppress(Exception):  # pytz has its own errors for a change of the clocks
            steps = np.arange(_DATES_THAT_SHOW_A_FREQ)
            grid = self.dates(np.full_like(steps, series), steps)
            stated = self.freq is not None and grid[0] + self.freq == grid[1]
            return type(dates)(dates, freq=self.freq if stated else inferred_freq(grid))
        return dates

    def kinds(self, series: Ints) -> Iterator[tuple[TimeAxis, int, Ints]]:
        """Yield each axis and stride in use, with its places in `series`."""
        for places in groups(self.axis[series], self.stride[series]):
            first = series[places[0]]
            yield self.axes[self.axis[first]], int(self.stride[first]), places

    def _by_axis(self, series: Ints) -> Iterator[tuple[TimeAxis, Ints | slice]]:
        if len(self.axes) == 1:
            yield self.axes[0], slice(None)
        else:
            for rows in groups(self.axis[series]):
                yield self.axes[self.axis[series[rows[0]]]], rows


def read_rows(
    axis: TimeAxis, dates: pd.Index, codes: Ints, like: pd.Index
) -> tuple[Ints, Ints]:
    """Read ``dates[codes]``, converting whichever is fewer: the dates or the rows."""
    with within_range(like):
        if len(codes) < len(dates):
            return axis.read(dates.take(codes), like)
        ticks, delays = axis.read(dates, like)
    return ticks[codes], delays[codes]


def snapped(delays: Ints, usual: Any, dates: pd.Index, codes: Any) -> Ints:
    """Give the `usual` delay to the rows ``dates[codes]`` on which clocks skipped it.

    Where summer time begins at midnight, that day's row is dated 01:00.
    """
    if (jumps := clock_jumps(dates)) is None:
        return delays
    is_moved = (usual >= 0) & (usual < delays) & (delays - jumps[codes] <= usual)
    return np.where(is_moved, usual, delays)


@contextmanager
def within_range(like: pd.Index) -> Iterator[None]:
    """Explain an overflow of date arithmetic."""
    try:
        yield
    except (OverflowError, pd.errors.OutOfBoundsDatetime) as error:
        raise ValueError(
            f"A step is beyond the dates that {like.dtype} holds. Ask for fewer steps, "
            "correct any stray date, or use a PeriodIndex."
        ) from error


def _skip_key(series: Ints, steps: Ints) -> Ints:
    return (series << SERIES_SHIFT) + np.clip(-steps, 0, 2**SERIES_SHIFT - 1)


def _count_since(skipped: Ints, series: Ints, steps: Ints) -> Ints:
    """Count each series' skipped days from a step to its last date."""
    through = np.searchsorted(skipped, _skip_key(series, steps), side="right")
    return through - np.searchsorted(skipped, series << SERIES_SHIFT)
