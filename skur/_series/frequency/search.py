"""Try rules on series, and collect the calendars of those that keep them."""

from typing import Any

import numpy as np
import pandas as pd

from skur._core.algebra.arrays import Bools, Ints, chunks
from skur._series.frequency.rules import Rule
from skur._series.rows.records import Records
from skur._series.time.axes import WEEKDAYS, Count, TimeAxis
from skur._series.time.calendar import SERIES_SHIFT, Calendar, read_rows, snapped

_ROWS_AT_A_TIME = 2**19
_LONGEST_SKIP = 10  # weekdays; a longer absence is a gap in the data
_NO_GAP = np.iinfo(np.int64).max


class Search:
    """The calendars found so far. A later success replaces an earlier one."""

    def __init__(self, n_series: int, like: pd.Index, freq: Any) -> None:
        self.like, self.freq = like, freq
        self.axes: dict[TimeAxis, int] = {}
        self.axis, self.delay, self.stride, self.last = np.zeros(
            (4, n_series), dtype=np.int64
        )
        self._attempt = np.zeros(n_series, dtype=np.int64)  # that settled each series
        self._skipped: list[Ints] = [np.empty(0, dtype=np.int64)]  # by attempt

    @property
    def pending(self) -> Ints:
        """The series that have no calendar yet."""
        return np.flatnonzero(self.stride == 0)

    def attempt(self, rule: Rule, records: Records, series: Ints) -> Ints:
        """Settle those of `series` whose rows keep `rule`, and return the others."""
        if not len(series):
            return series
        hopeful = series
        if rule.axis != Count():
            hopeful = series[self._ends_agree(rule.axis, records, series)]
        number, skipped = len(self._skipped), [self._skipped[0]]
        longest = records.counts[hopeful].max(initial=1)
        for chunk in chunks(len(hopeful), longest, _ROWS_AT_A_TIME):
            skipped += self._settle(rule, records, hopeful[chunk], number)
        self._skipped.append(np.concatenate(skipped))
        return series[self._attempt[series] != number]

    def calendar(self) -> Calendar:
        """Return the result."""
        skipped = [
            keys[self._attempt[keys >> SERIES_SHIFT] == number]
            for number, keys in enumerate(self._skipped)
        ]
        return Calendar(
            self.like,
            self.freq,
            tuple(self.axes),
            self.axis.copy(),
            self.delay.copy(),
            self.stride.copy(),
            self.last.copy(),
            np.sort(np.concatenate(skipped)),
        )

    def _ends_agree(self, axis: TimeAxis, records: Records, series: Ints) -> Bools:
        """Screen out most misfits cheaply, by their first and last dates."""
        ends = np.concatenate(records.end_codes(series))
        delays = read_rows(axis, records.dates, ends, self.like)[1]
        least = np.tile(delays.reshape(2, -1).min(axis=0), 2)
        first, last = snapped(delays, least, records.dates, ends).reshape(2, -1)
        return (first == last) & (first >= 0)

    def _settle(
        self, rule: Rule, records: Records, series: Ints, number: int
    ) -> list[Ints]:
        owner, rows = records.rows(series)
        dates, codes = records.dates, records.codes[rows]
        ticks, delays = read_rows(rule.axis, dates, codes, self.like)
        counts = records.counts[series]
        first = counts.cumsum() - counts
        last = first + counts - 1
        if getattr(dates, "tz", None):
            least = np.minimum.reduceat(delays, first)
            delays = snapped(delays, least[owner], dates, codes)

        gaps = np.empty_like(ticks)
        gaps[:-1] = ticks[1:] - ticks[:-1]
        gaps[last] = _NO_GAP
        stride = np.minimum.reduceat(gaps, first)
        if rule.stride:
            stride[:] = rule.stride
        gaps[last] = stride
        keeps = (stride > 0) & (stride < _NO_GAP) & (delays[first] >= 0)
        stride = np.maximum(stride, 1)
        on_grid = (delays == delays[first][owner]) & (gaps % stride[owner] == 0)
        keeps &= np.logical_and.reduceat(on_grid & (gaps > 0), first)
        n_adjacent = np.add.reduceat(gaps == stride[owner], first) - 1
        keeps &= n_adjacent >= rule.adjacent * (counts - 1)
        if not keeps.any():
            return []

        kept = series[keeps]
        self.axis[kept] = self.axes.setdefault(rule.axis, len(self.axes))
        self.delay[kept], self.last[kept] = delays[first][keeps], ticks[last][keeps]
        self.stride[kept], self._attempt[kept] = stride[keeps], number
        if rule.axis != WEEKDAYS or rule.stride != 1:
            return []
        before = np.flatnonzero(keeps[owner] & (gaps > 1) & (gaps <= _LONGEST_SKIP + 1))
        whose = series[owner[before]]
        keys = (whose << SERIES_SHIFT) + self.last[whose] - ticks[before]
        return [keys[gaps[before] > day] - day for day in range(1, _LONGEST_SKIP + 1)]
