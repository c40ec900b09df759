"""The calendars that a series may keep: stated, usual, or shown by the data."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from pandas import offsets

from skur._algebra.arrays import Bools, Ints
from skur._series.rows.records import Records
from skur._series.time.axes import (
    WEEKDAYS,
    Count,
    Days,
    MonthDays,
    Months,
    Offset,
    OpenHours,
    TimeAxis,
    finest_step,
    month_and_day,
)
from skur._series.time.clock import (
    DAY_NS,
    HOUR_NS,
    WEEK_NS,
    has_weekdays,
    has_zone,
    is_timed,
    tick_length,
    wall_clock,
    week_and_slot,
)

# A slot is closed once it has been empty for four weeks, less a holiday at either end.
# With less, a few missing rows close it. With more, short series keep it as a gap.
_WEEKS_TO_SHOW_CLOSED = 3.75
# Empty slots must outnumber by this factor those that random gaps would leave empty.
# With less, sparse rows close open slots. With more, a few gaps hide real closures.
_ODDS_AGAINST_CHANCE = 100
# A time of day, or a day of the month, with fewer rows is a stray. With a lower number
# a repeated typing error makes a slot, and with a higher one short series lose theirs.
ROWS_TO_RECUR = 3
_MAX_MONTH_DAYS = 4  # with more dates in a month, the series is weekly or daily
# The share of a widened calendar's dates that must have rows. Above it, two days a week
# could not become seven. Below it, weekly sums would pass for days of a daily series.
_LEAST_FILLED_SHARE = 0.25


@dataclass(frozen=True)
class Rule:
    """A calendar to try on a series."""

    axis: TimeAxis
    stride: int | None = None  # None takes the smallest distance between its dates
    adjacent: float = 0.5  # the least share of consecutive rows one stride apart


# Stated frequencies

# pandas' monthly, quarterly and yearly frequencies, by the day that dates a month.
_OFFSETS_BY_ANCHOR = {
    "month end": (offsets.MonthEnd, offsets.QuarterEnd, offsets.YearEnd),
    "month": (offsets.MonthBegin, offsets.QuarterBegin, offsets.YearBegin),
    "last weekday": (offsets.BMonthEnd, offsets.BQuarterEnd, offsets.BYearEnd),
    "first weekday": (offsets.BMonthBegin, offsets.BQuarterBegin, offsets.BYearBegin),
}
MONTH_ANCHORS = tuple(_OFFSETS_BY_ANCHOR)
_AXIS_AND_STRIDE: dict[type, tuple[TimeAxis, int]] = {
    offsets.Day: (Days(), 1),
    offsets.Week: (Days(), 7),
    offsets.BusinessDay: (WEEKDAYS, 1),
    **{
        offset: (Months(anchor), n_months)
        for anchor, own_offsets in _OFFSETS_BY_ANCHOR.items()
        for offset, n_months in zip(own_offsets, (1, 3, 12), strict=True)
    },
}


def stated_rule(dates: pd.Index, freq: Any, adjacent: float) -> Rule | None:
    """Translate the frequency that came with the dates into a rule, if there is one.

    For integer times, `freq` is their step.
    """
    if isinstance(dates, pd.PeriodIndex):
        return Rule(Count(), dates.freq.n, adjacent)
    if not is_timed(dates):
        return Rule(Count(), freq or 1, adjacent)
    if freq is None:
        return None
    if dates.dtype.kind == "M" and type(freq) in _AXIS_AND_STRIDE:
        axis, stride = _AXIS_AND_STRIDE[type(freq)]
        return Rule(axis, stride * freq.n, adjacent)
    if isinstance(freq, offsets.Tick | offsets.Day):
        return Rule(Count(), freq.nanos // tick_length(dates), adjacent)
    if isinstance(freq, offsets.SemiMonthBegin):
        return Rule(MonthDays((1, freq.day_of_month)), freq.n, adjacent)
    if isinstance(freq, offsets.SemiMonthEnd):
        return Rule(MonthDays((freq.day_of_month, 31)), freq.n, adjacent)
    return Rule(Offset(freq), 1, adjacent)


# Usual calendars, in the order in which they are tried

# Weekdays that are five apart would be weeks.
_EVERY_FEW_WEEKDAYS = [Rule(WEEKDAYS, stride) for stride in (1, 2, 3, 4)]
_NINE_TO_FIVE = OpenHours(  # pandas' business hours
    tuple(day * DAY_NS + hour * HOUR_NS for day in range(5) for hour in range(9, 17))
)


def rules_before_closed_slots(dates: pd.Index, freq: Any) -> list[Rule]:
    """List the calendars to try before looking for closed slots of the week.

    These are the stated one, months, and grids without any gap.
    """
    rules = []
    if stated := stated_rule(dates, freq, adjacent=1.0):
        rules.append(stated)
        if isinstance(stated.axis, Offset):  # no later rule could explain its gaps
            rules.append(Rule(stated.axis, 1))
    if isinstance(dates, pd.DatetimeIndex):
        rules += [Rule(Months(anchor)) for anchor in MONTH_ANCHORS]
        rules += [Rule(Days(), adjacent=1.0), Rule(Count(), adjacent=1.0)]
    return rules


def rules_after_closed_slots(dates: pd.Index) -> list[Rule]:
    """List the calendars to try on series that show no closed slots of their own."""
    if isinstance(dates, pd.DatetimeIndex):
        office_hours = Rule(_NINE_TO_FIVE, 1, adjacent=1.0)
        return [*_EVERY_FEW_WEEKDAYS, Rule(Days()), office_hours, Rule(Count())]
    if not isinstance(dates, pd.PeriodIndex):
        return [Rule(Count())]
    with_any_gaps = Rule(Count(), dates.freq.n, adjacent=0.0)
    if has_weekdays(dates) and tick_length(dates) == DAY_NS and dates.freq.n == 1:
        return [*_EVERY_FEW_WEEKDAYS, with_any_gaps]
    return [with_any_gaps]


# Axes that only the data can show. A series' *pattern* is the set of slots, times of
# day, or days of the month on which it has rows.


def weekly_patterns(records: Records, series: Ints) -> Iterator[tuple[TimeAxis, Ints]]:
    """Yield axes of open days or hours, each with the `series` that clearly show it."""
    weeks, slots = week_and_slot(*wall_clock(records.dates))
    for pattern, counts, members in _group_by_pattern(records, series, slots):
        step = finest_step(pattern)
        n_open, n_slots = len(pattern), WEEK_NS // step
        if n_open in (1, n_slots):  # plain weeks, or nothing closed
            continue

        ends = np.array(records.end_codes(members))
        first, last = weeks[ends] * n_open + np.searchsorted(pattern, slots[ends])
        n_weeks = (last - first + 1) / n_open
        absent_share = np.maximum(1 - counts.mean(axis=1) / n_weeks, 0.0)
        n_empty_by_chance = n_slots * absent_share**n_weeks
        is_shown = n_weeks >= _WEEKS_TO_SHOW_CLOSED
        is_shown &= n_slots - n_open > _ODDS_AGAINST_CHANCE * n_empty_by_chance
        # A rare time of day is an opening time, unless it alone makes the step finer.
        if np.count_nonzero(np.diff(pattern) == step) < n_open / 2:
            is_shown &= _all_labels_recur(counts, pattern % DAY_NS)

        yield _axis_of_slots(pattern), members[is_shown]


def widened_patterns(records: Records, series: Ints) -> Iterator[tuple[TimeAxis, Ints]]:
    """Yield axes of days or hours, each with the `series` that have lately kept it.

    A shop that opened on every other day, and now opens daily, has few neighbouring
    rows. Its calendar shows in that each of its slots recurs in its last weeks.
    """
    days, times = wall_clock(records.dates)
    _, slots = week_and_slot(days, times)
    _, last_codes = records.end_codes(records.row_series)
    age_in_days = days[last_codes] - days[records.codes]
    recent = records.where(age_in_days < 7 * _WEEKS_TO_SHOW_CLOSED)
    for pattern, counts, members in _group_by_pattern(recent, series, slots):
        first, last = days[np.array(records.end_codes(members))]
        n_dates = len(pattern) * (last - first + 1) / 7
        is_shown = records.counts[members] >= _LEAST_FILLED_SHARE * n_dates
        is_shown &= counts.min(axis=1) >= ROWS_TO_RECUR
        if len(pattern) > 1:
            yield _axis_of_slots(pattern), members[is_shown]


def _axis_of_slots(pattern: Ints) -> TimeAxis:
    """Return the axis that has just some ascending slots of the week."""
    if finest_step(pattern) == DAY_NS:
        return Days(tuple((pattern // DAY_NS).tolist()))
    return OpenHours(tuple(pattern.tolist()))


def wall_clock_hours(records: Records, series: Ints) -> Iterator[tuple[TimeAxis, Ints]]:
    """Yield axes of every few hours by the wall clock, each with its `series`.

    Such a series is irregular in elapsed time whenever the clocks change.
    """
    if not has_zone(records.dates):
        return
    _, times = wall_clock(records.dates)
    for pattern, _, members in _group_by_pattern(records, series, times):
        step = finest_step(pattern)
        fills_the_day = len(pattern) * step == DAY_NS
        if fills_the_day and HOUR_NS < step < DAY_NS:
            yield OpenHours(tuple(range(int(pattern[0]), WEEK_NS, step))), members


def monthly_patterns(records: Records, series: Ints) -> Iterator[tuple[TimeAxis, Ints]]:
    """Yield axes of a few days of each month, each with the `series` that show it."""
    days, _ = wall_clock(records.dates)
    _, days_of_month = month_and_day(days)
    for pattern, counts, members in _group_by_pattern(records, series, days_of_month):
        if 1 < len(pattern) <= _MAX_MONTH_DAYS:
            is_shown = _all_labels_recur(counts, pattern)
            yield MonthDays(tuple(pattern.tolist())), members[is_shown]


def _group_by_pattern(
    records: Records, series: Ints, labels: Ints
) -> Iterator[tuple[Ints, Ints, Ints]]:
    """Group `series` by the set of labels on their rows. Each date has one of `labels`.

    For each group of M series this yields its L ascending labels, the (M, L) numbers of
    rows that each series has with each label, and the series.
    """
    distinct, label_codes = np.unique(labels, return_inverse=True)
    owner, rows = records.rows(series)
    # One entry for each pair of a series and a label that it has, sorted by series.
    pair_keys = owner * len(distinct) + label_codes[records.codes[rows]]
    pair_keys, n_rows = np.unique(pair_keys, return_counts=True)
    pair_owner, pair_label = np.divmod(pair_keys, len(distinct))
    bounds = np.searchsorted(pair_owner, np.arange(len(series) + 1))

    by_pattern: dict[bytes, list[int]] = {}
    for place, (start, stop) in enumerate(pairwise(bounds.tolist())):
        by_pattern.setdefault(pair_label[start:stop].tobytes(), []).append(place)
    for places in by_pattern.values():
        first = places[0]
        pattern = distinct[pair_label[bounds[first] : bounds[first + 1]]]
        own_pairs = bounds[places][:, None] + np.arange(len(pattern))
        yield pattern, n_rows[own_pairs], series[places]


def _all_labels_recur(counts: Ints, labels: Ints) -> Bools:
    """Tell which of M series have several rows with every label: (M, L) -> (M,).

    Columns of `counts` that have the same label are added up.
    """
    order = np.argsort(labels)
    _, starts = np.unique(labels[order], return_index=True)
    rows_by_label = np.add.reduceat(counts[:, order], starts, axis=1)
    return rows_by_label.min(axis=1) >= ROWS_TO_RECUR
