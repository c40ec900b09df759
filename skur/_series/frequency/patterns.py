"""Axes that only the data can show: open slots of the week, and days of the month."""

import math
from collections.abc import Iterator

import numpy as np

from skur._core.algebra.arrays import Bools, Ints
from skur._series.rows.records import Records
from skur._series.time.axes import Days, MonthDays, OpenHours, TimeAxis, month_and_day
from skur._series.time.clock import DAY_NS, HOUR_NS, WEEK_NS, wall_clock, week_and_slot

_WEEKS_TO_SHOW_CLOSED = 3.75  # four, of which the first or last day may be a holiday
_ODDS = 100  # more slots must be empty than this many times what chance leaves empty
_TIMES_SEEN = 3  # a time of day, or a day of the month, seen less often is a stray
_MOST_MONTH_DAYS = 4


def weekly_patterns(records: Records, series: Ints) -> Iterator[tuple[TimeAxis, Ints]]:
    """Yield the axis of open slots of each group of series that has closed ones."""
    weeks, slots = week_and_slot(*wall_clock(records.dates))
    for pattern, counts, members in _patterns(records, series, slots):
        step = math.gcd(DAY_NS, *np.diff(pattern).tolist())
        n_open, n_slots = len(pattern), WEEK_NS // step
        if n_open in (1, n_slots):
            continue
        first, last = (
            weeks[codes] * n_open + np.searchsorted(pattern, slots[codes])
            for codes in records.end_codes(members)
        )
        n_weeks = (last - first + 1) / n_open
        absent = np.maximum(1 - counts.mean(axis=1) / n_weeks, 0.0)
        empty_by_chance = n_slots * absent**n_weeks
        shown = n_weeks >= _WEEKS_TO_SHOW_CLOSED
        shown &= n_slots - n_open > _ODDS * empty_by_chance
        # A rare time of day is an opening time, unless it alone makes the step finer.
        if np.count_nonzero(np.diff(pattern) == step) < n_open / 2:
            shown &= _all_recur(counts, pattern % DAY_NS)
        if step == DAY_NS:
            yield Days(tuple((pattern // DAY_NS).tolist())), members[shown]
        else:
            yield OpenHours(tuple(pattern.tolist())), members[shown]


def wall_clock_hours(records: Records, series: Ints) -> Iterator[tuple[TimeAxis, Ints]]:
    """Yield the axis of each group that keeps every few hours by the wall clock."""
    if not getattr(records.dates, "tz", None):
        return
    for times, _, members in _patterns(records, series, wall_clock(records.dates)[1]):
        step = math.gcd(DAY_NS, *np.diff(times).tolist())
        if HOUR_NS < step < DAY_NS and len(times) * step == DAY_NS:
            yield OpenHours(tuple(range(int(times[0]), WEEK_NS, step))), members


def monthly_patterns(records: Records, series: Ints) -> Iterator[tuple[TimeAxis, Ints]]:
    """Yield the axis of each group of series that falls on a few days of the month."""
    _, days = month_and_day(wall_clock(records.dates)[0])
    for pattern, counts, members in _patterns(records, series, days):
        if 1 < len(pattern) <= _MOST_MONTH_DAYS:
            yield (
                MonthDays(tuple(pattern.tolist())),
                members[_all_recur(counts, pattern)],
            )


def _patterns(
    records: Records, series: Ints, slots: Ints
) -> Iterator[tuple[Ints, Ints, Ints]]:
    """Group series by the set of slots, given for each date, in which they have rows.

    Yields the slots, each series' number of rows in each, and the series.
    """
    distinct, slot_codes = np.unique(slots, return_inverse=True)
    owner, rows = records.rows(series)
    cells = owner * len(distinct) + slot_codes[records.codes[rows]]
    cells, counts = np.unique(cells, return_counts=True)
    owner, seen = np.divmod(cells, len(distinct))
    bounds = np.searchsorted(owner, np.arange(len(series) + 1))
    alike: dict[bytes, list[int]] = {}
    for place, own in enumerate(np.split(seen, bounds[1:-1])[: len(series)]):
        alike.setdefault(own.tobytes(), []).append(place)
    for places in alike.values():
        pattern = distinct[seen[bounds[places[0]] : bounds[places[0] + 1]]]
        own_cells = bounds[places][:, None] + np.arange(len(pattern))
        yield pattern, counts[own_cells], series[places]


def _all_recur(counts: Ints, kinds: Ints) -> Bools:
    """Tell which series have several rows in each kind of slot."""
    order = np.argsort(kinds)
    starts = np.unique(kinds[order], return_index=True)[1]
    return np.add.reduceat(counts[:, order], starts, axis=1).min(axis=1) >= _TIMES_SEEN
