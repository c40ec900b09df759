"""The regular grid of each series, which turns dates into steps and back."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from skur._algebra.arrays import Bools, Ints, groups
from skur._series.time.axes import CLOSED, TimeAxis
from skur._series.time.clock import clock_jumps, inferred_freq, is_timed

# A skipped day is kept as one sortable integer, its *key*: the series' number times
# this, plus the number of ticks from that day to the series' last date.
KEYS_PER_SERIES = 2**32
_DATES_TO_INFER_FREQ = 13  # a year of months, and one more


@dataclass(frozen=True)
class Calendar:
    """A regular grid for each series. All arrays but `skipped` have an entry for each.

    A series of trading days *skips* the weekdays without trading: those have a tick on
    its axis, but no step.
    """

    like: pd.Index  # the earliest date, whose type, zone and unit new dates take
    freq: Any  # the frequency that came with the dates, if any
    axes: tuple[TimeAxis, ...] = field(metadata={"key": "scales"})
    axis: Ints = field(metadata={"key": "scale"})  # the place of its axis in `axes`
    delay: Ints
    stride: Ints
    last: Ints  # the tick of its last date
    skipped: Ints = field(metadata={"key": "holidays"})  # ascending keys

    def steps(
        self, series: Ints, dates: pd.Index, codes: Ints
    ) -> tuple[Ints, Bools, Bools]:
        """Return the step of each row ``dates[codes]``, and if it is open or closed.

        A closed date has the step before it. One that is neither is off the calendar.
        """
        ticks, delays = np.empty((2, len(series)), dtype=np.int64)
        for axis, rows in self._rows_by_axis(series):
            ticks[rows], delays[rows] = read_rows(axis, dates, codes[rows], self.like)
        usual_delays = self.delay[series]
        delays = undo_clock_jumps(delays, usual_delays, dates, codes)
        steps, remainder = np.divmod(ticks - self.last[series], self.stride[series])
        is_open = (remainder == 0) & (delays == usual_delays)
        is_closed = delays == CLOSED
        if len(self.skipped):
            is_skipped = np.isin(_skip_keys(series, steps), self.skipped)
            n_skipped_later = _count_skips(self.skipped, series, steps) - is_skipped
            steps += n_skipped_later
            is_closed |= is_open & is_skipped
            is_open &= ~is_skipped
        return steps, is_open, is_closed

    def ticks(self, series: Ints, steps: Ints) -> Ints:
        """Return the tick of each series at each step."""
        if len(self.skipped):
            # The keys count ticks back from the last date. Less the skipped days that
            # come later in the same series, they count steps.
            owner = self.skipped // KEYS_PER_SERIES
            n_later = np.arange(len(owner)) - np.searchsorted(owner, owner)
            steps = steps - _count_skips(self.skipped - n_later, series, steps)
        last, stride = self.last[series], self.stride[series]
        if np.abs(last + stride.astype(float) * steps).max() >= 2.0**63:
            raise _beyond_range_error(self.like)  # integers would wrap around
        return last + stride * steps

    def dates(self, series: Ints, steps: Ints) -> pd.Index:
        """Return the date of each series at each step."""
        ticks, delays = self.ticks(series, steps), self.delay[series]
        parts, rows_of_parts = [], []
        with explained_overflow(self.like):
            for axis, rows in self._rows_by_axis(series):
                parts.append(axis.write(ticks[rows], delays[rows], self.like))
                rows_of_parts.append(rows)
        dates = parts[0]
        if len(parts) > 1:
            original_order = np.concatenate(rows_of_parts).argsort()
            dates = dates.append(parts[1:]).take(original_order)
        return dates.rename(self.like.name)

    def without_skips(self) -> "Calendar":
        """Return the same grids, with a step for each skipped day too."""
        return replace(self, skipped=self.skipped[:0])

    def with_freq(self, dates: pd.Index, series: int) -> pd.Index:
        """Give consecutive dates of one series its frequency, if pandas has one."""
        if not is_timed(dates):
            return dates
        # The frequency is a courtesy, and pandas may refuse it in many ways: at a
        # change of the clocks, pytz raises errors that derive from Exception alone.
        with suppress(Exception):
            steps = np.arange(_DATES_TO_INFER_FREQ)
            grid = self.dates(np.full_like(steps, series), steps)
            if self.freq is not None and grid[0] + self.freq == grid[1]:
                return type(dates)(dates, freq=self.freq)
            return type(dates)(dates, freq=inferred_freq(grid))
        return dates

    def kinds(self, series: Ints) -> Iterator[tuple[TimeAxis, int, Ints]]:
        """Yield each axis and stride that `series` use, with its places in `series`."""
        for places in groups(self.axis[series], self.stride[series]):
            first = series[places[0]]
            yield self.axes[self.axis[first]], int(self.stride[first]), places

    def _rows_by_axis(self, series: Ints) -> Iterator[tuple[TimeAxis, Any]]:
        """Yield each axis that the rows' `series` use, with an index of its rows."""
        if len(self.axes) == 1:
            yield self.axes[0], slice(None)
            return
        for rows in groups(self.axis[series]):
            first = series[rows[0]]
            yield self.axes[self.axis[first]], rows


def read_rows(
    axis: TimeAxis, dates: pd.Index, codes: Ints, like: pd.Index
) -> tuple[Ints, Ints]:
    """Return the ticks and delays of the rows ``dates[codes]``.

    The axis reads whichever are fewer: the distinct dates, or the rows.
    """
    with explained_overflow(like):
        if len(codes) < len(dates):
            return axis.read(dates.take(codes), like)
        ticks, delays = axis.read(dates, like)
    return ticks[codes], delays[codes]


def undo_clock_jumps(
    delays: Ints, usual: Any, dates: pd.Index, codes: Ints | None = None
) -> Ints:
    """Give the `usual` delay to the rows on which the clocks skipped that time.

    Where summer time begins at midnight, a daily series has that day's row at 01:00.
    The rows are ``dates[codes]``, or without codes the dates themselves.
    """
    jumps = clock_jumps(dates)
    if jumps is None:
        return delays
    if codes is not None:
        jumps = jumps[codes]
    is_moved = (usual >= 0) & (usual < delays) & (delays - jumps <= usual)
    return np.where(is_moved, usual, delays)


@contextmanager
def explained_overflow(like: pd.Index) -> Iterator[None]:
    """Turn an overflow of date arithmetic into an error that names the remedy."""
    try:
        yield
    except (OverflowError, pd.errors.OutOfBoundsDatetime) as error:
        raise _beyond_range_error(like) from error


def _beyond_range_error(like: pd.Index) -> ValueError:
    """Return the error for a date that the data's type of index cannot hold."""
    return ValueError(
        f"A step is beyond the dates that {like.dtype} holds. Ask for fewer steps, "
        "correct any stray date, or use a PeriodIndex."
    )


def _skip_keys(series: Ints, steps: Ints) -> Ints:
    """Return the key that a skipped day would have at each step of each series."""
    return series * KEYS_PER_SERIES + np.clip(-steps, 0, KEYS_PER_SERIES - 1)


def _count_skips(keys: Ints, series: Ints, steps: Ints) -> Ints:
    """Count each series' skipped days from a step, inclusive, to its last date."""
    start = np.searchsorted(keys, series * KEYS_PER_SERIES)
    stop = np.searchsorted(keys, _skip_keys(series, steps), side="right")
    return stop - start
