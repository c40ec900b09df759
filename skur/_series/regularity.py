"""Find the calendar that each series keeps, or the first date that breaks it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas import offsets

from skur._core.algebra.arrays import Bools, Ints, chunks
from skur._series.calendar import SERIES_SHIFT, Calendar
from skur._series.records import Records
from skur._series.scales import OFF_SCALE, SCALES, Scale, inferred_freq, read_rows

_ROWS_AT_A_TIME = 2**19
_LONGEST_HOLIDAY = 10  # weekdays; a longer absence is a gap in the data
_NO_GAP = np.iinfo(np.int64).max
_MONTHLY_OFFSETS = {
    "month end": (offsets.MonthEnd, offsets.QuarterEnd, offsets.YearEnd),
    "month": (offsets.MonthBegin, offsets.QuarterBegin, offsets.YearBegin),
    "last weekday": (offsets.BMonthEnd, offsets.BQuarterEnd, offsets.BYearEnd),
    "first weekday": (offsets.BMonthBegin, offsets.BQuarterBegin, offsets.BYearBegin),
}
_OFFSETS = {
    offsets.Day: ("day", 1),
    offsets.Week: ("day", 7),
    offsets.BusinessDay: ("weekday", 1),
} | {
    offset: (scale, months)
    for scale, kinds in _MONTHLY_OFFSETS.items()
    for offset, months in zip(kinds, (1, 3, 12), strict=True)
}


@dataclass(frozen=True)
class _Rule:
    """A calendar to try."""

    scale: str
    stride: int | None = None  # None: the smallest distance between a series' dates
    adjacent: float = 0.5  # the share of neighbouring rows that are one stride apart


_STATED_OFFSET = _Rule("offset", 1, adjacent=1.0)
_MONTHLY_RULES = [_Rule(scale) for scale in _MONTHLY_OFFSETS]
_DAILY_RULES = [_Rule("day", adjacent=1.0), _Rule("weekday", 1), _Rule("day")]


def infer_calendar(records: Records, freq: Any) -> Calendar:
    """Give each series the first calendar that fits it. `freq` is tried first."""
    if freq is None and isinstance(records.dates, pd.DatetimeIndex):
        guess = inferred_freq(records.dates)
        # pandas knows more calendars, but guesses ours too readily from a few dates.
        freq = guess if _stated_rule(records.dates, guess) == _STATED_OFFSET else None
    search = _Search(records, freq)
    for rule in _rules(records.dates, freq):
        search.attempt(rule)
    # A lone date says nothing, so it follows the panel's commonest calendar.
    if len(search.pending) and search.rules:
        search.attempt(search.commonest_rule())
    if len(search.pending):
        raise records.names.error(search.pending, _fault(records, search.pending[0]))
    return search.calendar()


def _rules(dates: pd.Index, freq: Any) -> list[_Rule]:
    """List the calendars that dates of this kind may keep, the likeliest first."""
    stated = _stated_rule(dates, freq)
    rules = [stated] if stated else []
    if isinstance(dates, pd.PeriodIndex):
        weekdays = [_Rule("weekday", 1)] if dates.freqstr in ("D", "B") else []
        return [*rules, *weekdays, _Rule("count", dates.freq.n, adjacent=0.0)]
    if isinstance(dates, pd.DatetimeIndex):
        rules += _MONTHLY_RULES + _DAILY_RULES
    if stated == _STATED_OFFSET:
        rules.insert(1, _Rule("offset", 1))
    return [*rules, _Rule("count")]


def _stated_rule(dates: pd.Index, freq: Any) -> _Rule | None:
    """Translate the frequency that came with the dates, for series without gaps."""
    if isinstance(dates, pd.PeriodIndex):
        return _Rule("count", dates.freq.n, 1.0)
    if dates.dtype.kind not in "Mm":
        return _Rule("count", freq or 1, 1.0)
    if freq is None:
        return None
    if dates.dtype.kind == "M" and type(freq) in _OFFSETS:
        scale, ticks = _OFFSETS[type(freq)]
        return _Rule(scale, ticks * freq.n, 1.0)
    if isinstance(freq, offsets.Tick | offsets.Day):
        return _Rule("count", freq.nanos // pd.Timedelta(1, dates.unit).value, 1.0)
    return _STATED_OFFSET


class _Search:
    """The calendars found so far, and the series that still lack one."""

    def __init__(self, records: Records, freq: Any) -> None:
        self.records, self.freq = records, freq
        self.pending = np.arange(len(records.names))
        self.rules: list[_Rule] = []
        self.rule, self.phase, self.stride, self.last = np.zeros(
            (4, len(self.pending)), dtype=np.int64
        )
        self.holidays = [np.empty(0, dtype=np.int64)]

    def attempt(self, rule: _Rule) -> None:
        """Settle the pending series that keep `rule`."""
        if not len(self.pending):
            return
        scale = SCALES[rule.scale](self.records.dates[:1], self.freq)
        hopeful = self.pending
        if rule.scale != "count":
            hopeful = hopeful[self._ends_agree(scale)]
        for chunk in chunks(len(hopeful), self.records.counts.max(), _ROWS_AT_A_TIME):
            self._settle(hopeful[chunk], rule, scale)
        left = self.pending[self.stride[self.pending] == 0]
        if len(left) < len(self.pending):
            self.rules.append(rule)
        self.pending = left

    def commonest_rule(self) -> _Rule:
        """Return the scale and stride of most settled series."""
        settled = np.c_[self.rule, self.stride][self.stride > 0]
        pairs, counts = np.unique(settled, axis=0, return_counts=True)
        rule, stride = pairs[counts.argmax()]
        return _Rule(self.rules[rule].scale, int(stride), adjacent=1.0)

    def calendar(self) -> Calendar:
        """Return the result."""
        return Calendar(
            self.records.dates[:1],
            self.freq,
            tuple(rule.scale for rule in self.rules),
            self.rule,
            self.phase,
            self.stride,
            self.last,
            np.sort(np.concatenate(self.holidays)),
        )

    def _ends_agree(self, scale: Scale) -> Bools:
        """Screen out most misfits cheaply, by their first and last dates."""
        records = self.records
        ends = np.r_[records.bounds[self.pending], records.bounds[self.pending + 1] - 1]
        _, phases = read_rows(scale, records.dates, records.codes[ends])
        first, last = np.split(phases, 2)
        return (first == last) & (first != OFF_SCALE)

    def _settle(self, series: Ints, rule: _Rule, scale: Scale) -> None:
        owner, rows = self.records.rows(series)
        ticks, phases = read_rows(scale, self.records.dates, self.records.codes[rows])
        counts = self.records.bounds[series + 1] - self.records.bounds[series]
        first = counts.cumsum() - counts
        last = first + counts - 1

        gaps = np.empty_like(ticks)
        gaps[:-1] = ticks[1:] - ticks[:-1]
        gaps[last] = _NO_GAP
        stride = np.minimum.reduceat(gaps, first)
        if rule.stride:
            stride[:] = rule.stride
        gaps[last] = stride
        keeps = (stride > 0) & (stride < _NO_GAP)
        stride = np.maximum(stride, 1)
        on_grid = (phases == phases[first][owner]) & (gaps % stride[owner] == 0)
        keeps &= np.logical_and.reduceat(on_grid & (gaps > 0), first)
        n_adjacent = np.add.reduceat(gaps == stride[owner], first) - 1
        keeps &= n_adjacent >= rule.adjacent * (counts - 1)
        if rule.adjacent < 1:  # a rule that allows gaps would take any lone date
            keeps &= counts > 1

        kept = series[keeps]
        self.rule[kept], self.stride[kept] = len(self.rules), stride[keeps]
        self.phase[kept], self.last[kept] = phases[first][keeps], ticks[last][keeps]
        for offset in range(1, _LONGEST_HOLIDAY + 1 if rule.scale == "weekday" else 0):
            is_holiday = (gaps > offset * stride[owner]) & (
                gaps <= _LONGEST_HOLIDAY + 1
            )
            before = np.flatnonzero(is_holiday & keeps[owner])
            whose = series[owner[before]]
            back = (self.last[whose] - ticks[before]) // self.stride[whose] - offset
            self.holidays.append((whose << SERIES_SHIFT) + back)


def _fault(records: Records, series: int) -> str:
    """Name the first date that breaks the calendar which most of the others keep."""
    dates = records.dates[records.codes[slice(*records.bounds[series : series + 2])]]
    if len(dates) == 1:
        return (
            f"has the single date {dates[0]}, so the next one is unknown. "
            "Give the index a frequency, or use a PeriodIndex."
        )
    scales = {rule.scale: SCALES[rule.scale] for rule in _rules(dates, None)}
    strays = min(
        (_strays(*scale(dates[:1], None).read(dates)) for scale in scales.values()),
        key=lambda flags: flags.sum() or len(flags),
    )
    return (
        f"has irregular dates, first at {dates[strays.argmax()]}. Correct that date, "
        "or put the series on a regular grid with asfreq, reindex or resample."
    )


def _strays(ticks: Ints, phases: Ints) -> Bools:
    """Flag the dates off the commonest grid, or else those after an uncommon gap."""
    gaps = np.diff(ticks)
    stride = _commonest(gaps)
    if stride == 0:
        return np.ones(len(ticks), dtype=bool)
    strays = (phases != _commonest(phases)) | (phases == OFF_SCALE)
    strays |= ticks % stride != _commonest(ticks % stride)
    return strays if strays.any() else np.r_[False, gaps != stride]


def _commonest(values: Ints) -> int:
    distinct, counts = np.unique(values, return_counts=True)
    return distinct[counts.argmax()]
