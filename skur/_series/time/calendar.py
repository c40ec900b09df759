"""The dates of each series as steps from its last one, and the reverse."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from skur._core.algebra.arrays import Bools, Ints, groups
from skur._series.time.axes import CLOSED, Scale
from skur._series.time.clock import inferred_freq

SERIES_SHIFT = 32  # a holiday is kept as ``series << 32 | ticks before the last date``
_DATES_THAT_SHOW_A_FREQ = 13


@dataclass(frozen=True)
class Calendar:
    """A regular grid for each series. Holidays are dates that the grid passes over."""

    like: pd.Index  # see `scales`
    freq: Any  # the frequency that came with the dates, if any
    scales: tuple[Scale, ...]
    scale: Ints  # each series' place in `scales`
    delay: Ints
    stride: Ints
    last: Ints  # the tick of the last date
    holidays: Ints  # ascending

    def steps(
        self, series: Ints, dates: pd.Index, codes: Ints
    ) -> tuple[Ints, Bools, Bools]:
        """Return the step of each row ``dates[codes]``, and if it is open or closed.

        A closed date has the step before it. One that is neither is off the calendar.
        """
        ticks, delays = np.empty((2, len(series)), dtype=np.int64)
        for scale, rows in self._by_scale(series):
            ticks[rows], delays[rows] = read_rows(scale, dates, codes[rows], self.like)
        steps, rest = np.divmod(ticks - self.last[series], self.stride[series])
        is_open, closed = (rest == 0) & (delays == self.delay[series]), delays == CLOSED
        if len(self.holidays):
            holiday = np.isin(_holiday_key(series, steps), self.holidays)
            steps += _count_since(self.holidays, series, steps) - holiday
            is_open, closed = is_open & ~holiday, closed | (is_open & holiday)
        return steps, is_open, closed

    def ticks(self, series: Ints, steps: Ints) -> Ints:
        """Return the tick of each series at each step."""
        if len(self.holidays):
            owner = self.holidays >> SERIES_SHIFT
            rank = np.arange(len(owner)) - np.searchsorted(owner, owner)
            steps = steps - _count_since(self.holidays - rank, series, steps)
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
            for scale, rows in self._by_scale(series):
                parts.append(scale.write(ticks[rows], delays[rows], self.like))
                places.append(np.arange(len(series))[rows])
        dates = parts[0]
        if len(parts) > 1:
            dates = dates.append(parts[1:]).take(np.concatenate(places).argsort())
        return dates.rename(self.like.name)

    def without_holidays(self) -> "Calendar":
        """Return the same grids, with a step for each holiday too."""
        return replace(self, holidays=self.holidays[:0])

    def with_freq(self, dates: pd.Index, series: int) -> pd.Index:
        """Give consecutive dates of one series its frequency, if pandas has one."""
        if dates.dtype.kind not in "Mm":
            return dates
        with suppress(ValueError):
            steps = np.arange(_DATES_THAT_SHOW_A_FREQ)
            grid = self.dates(np.full_like(steps, series), steps)
            stated = self.freq is not None and grid[0] + self.freq == grid[1]
            return type(dates)(dates, freq=self.freq if stated else inferred_freq(grid))
        return dates

    def kinds(self, series: Ints) -> Iterator[tuple[Scale, int, Ints]]:
        """Yield each scale and stride in use, with its places in `series`."""
        for places in groups(self.scale[series], self.stride[series]):
            first = series[places[0]]
            yield self.scales[self.scale[first]], int(self.stride[first]), places

    def _by_scale(self, series: Ints) -> Iterator[tuple[Scale, Ints | slice]]:
        if len(self.scales) == 1:
            yield self.scales[0], slice(None)
        else:
            for rows in groups(self.scale[series]):
                yield self.scales[self.scale[series[rows[0]]]], rows


def read_rows(
    scale: Scale, dates: pd.Index, codes: Ints, like: pd.Index
) -> tuple[Ints, Ints]:
    """Read ``dates[codes]``, converting whichever is fewer: the dates or the rows."""
    with within_range(like):
        if len(codes) < len(dates):
            return scale.read(dates.take(codes), like)
        ticks, delays = scale.read(dates, like)
    return ticks[codes], delays[codes]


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


def _holiday_key(series: Ints, steps: Ints) -> Ints:
    return (series << SERIES_SHIFT) + np.clip(-steps, 0, 2**SERIES_SHIFT - 1)


def _count_since(holidays: Ints, series: Ints, steps: Ints) -> Ints:
    """Count each series' holidays from a step to its last date."""
    through = np.searchsorted(holidays, _holiday_key(series, steps), side="right")
    return through - np.searchsorted(holidays, series << SERIES_SHIFT)
