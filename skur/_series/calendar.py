"""The dates of each series as steps from its last one, and the reverse."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skur._core.algebra.arrays import Bools, Ints
from skur._series.scales import SCALES, Scale, inferred_freq, read_rows

SERIES_SHIFT = 32  # a holiday is kept as ``series << 32 | ticks before the last date``
_DATES_THAT_SHOW_A_FREQ = 13


@dataclass(frozen=True)
class Calendar:
    """A regular grid for each series. Holidays are dates that the grid passes over."""

    like: pd.Index  # see `Scale`
    freq: Any
    scales: tuple[str, ...]
    scale: Ints  # each series' place in `scales`
    phase: Ints
    stride: Ints
    last: Ints  # the tick of the last date
    holidays: Ints  # ascending

    def steps(self, series: Ints, dates: pd.Index, codes: Ints) -> tuple[Ints, Bools]:
        """Return the step of each row ``dates[codes]``, and whether it has one."""
        ticks, phases = np.empty((2, len(series)), dtype=np.int64)
        for scale, rows in self._by_scale(series):
            ticks[rows], phases[rows] = read_rows(scale, dates, codes[rows])
        steps, rest = np.divmod(ticks - self.last[series], self.stride[series])
        on_grid = (rest == 0) & (phases == self.phase[series])
        if len(self.holidays):
            on_grid &= ~np.isin(_holiday_key(series, steps), self.holidays)
            steps += _count_since(self.holidays, series, steps)
        return steps, on_grid

    def dates(self, series: Ints, steps: Ints) -> pd.Index:
        """Return the date of each series at each step."""
        if len(self.holidays):
            owner = self.holidays >> SERIES_SHIFT
            rank = np.arange(len(owner)) - np.searchsorted(owner, owner)
            steps = steps - _count_since(self.holidays - rank, series, steps)
        last, stride = self.last[series], self.stride[series]
        parts, places = [], []
        try:
            if np.abs(last + stride.astype(float) * steps).max() >= 2.0**63:
                raise OverflowError
            ticks, phases = last + stride * steps, self.phase[series]
            for scale, rows in self._by_scale(series):
                parts.append(scale.write(ticks[rows], phases[rows]))
                places.append(np.arange(len(series))[rows])
        except (OverflowError, pd.errors.OutOfBoundsDatetime) as error:
            raise ValueError(
                f"Step {steps[np.abs(steps).argmax()]} is beyond the dates that "
                f"{self.like.dtype} holds. Ask for fewer steps, or use a PeriodIndex."
            ) from error
        dates = parts[0]
        if len(parts) > 1:
            dates = dates.append(parts[1:]).take(np.concatenate(places).argsort())
        return dates.rename(self.like.name)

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

    @property
    def seasonal_period(self) -> Ints:
        """The period that each series' dates suggest, or 1."""
        everything = np.arange(len(self.scale))
        cycle = np.empty_like(everything)
        for scale, rows in self._by_scale(everything):
            cycle[rows] = scale.cycle
        period = np.where(cycle % self.stride == 0, cycle // self.stride, 1)
        return np.where((cycle == 7) & (self.stride == 7), 52, period)

    def _by_scale(self, series: Ints) -> Iterator[tuple[Scale, Bools | slice]]:
        """Yield each scale in use with the entries of `series` that are on it."""
        for number, name in enumerate(self.scales):
            scale = SCALES[name](self.like, self.freq)
            if len(self.scales) == 1:
                yield scale, slice(None)
            elif (rows := self.scale[series] == number).any():
                yield scale, rows


def _holiday_key(series: Ints, steps: Ints) -> Ints:
    return (series << SERIES_SHIFT) + np.clip(-steps, 0, 2**SERIES_SHIFT - 1)


def _count_since(holidays: Ints, series: Ints, steps: Ints) -> Ints:
    """Count each series' holidays from a step to its last date."""
    through = np.searchsorted(holidays, _holiday_key(series, steps), side="right")
    return through - np.searchsorted(holidays, series << SERIES_SHIFT)
