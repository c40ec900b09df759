"""Find the calendar that each series keeps."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skur._core.algebra.arrays import Bools, Ints
from skur._series.frequency.irregularity import first_stray, irregular
from skur._series.frequency.patterns import (
    monthly_patterns,
    wall_clock_hours,
    weekly_patterns,
)
from skur._series.frequency.rules import (
    MONTH_ANCHORS,
    Rule,
    rules_after_closed_slots,
    rules_before_closed_slots,
    stated_rule,
)
from skur._series.frequency.search import Search
from skur._series.rows.records import Records
from skur._series.time.axes import CLOSED, Count, Days, Months, Offset, TimeAxis
from skur._series.time.calendar import Calendar, snapped
from skur._series.time.clock import DAY_NS, has_weekdays, inferred_freq, wall_clock

_DAYS_TO_SHOW_A_CALENDAR = 27  # from the first date of four weeks to the last
_CALENDARS_TO_BORROW = 8

# How many series keep each axis and stride, by whether they are too short or not.
# The surveys of parts of a table add up to that of the whole.
CalendarCounts = Counter[tuple[bool, TimeAxis, int]]


@dataclass(frozen=True)
class TableContext:
    """What a whole table knows, for a forecaster that is given a part of it."""

    rule: Rule | None = None  # the calendar of every series, if that is settled
    survey: CalendarCounts | None = None
    pool: Any = None  # the sums of all its series, for a forecaster that pools
    is_table: bool = True


NO_TABLE = TableContext(is_table=False)  # for data given straight to a forecaster


def infer_calendar(records: Records, freq: Any, context: TableContext) -> Calendar:
    """Give each series the first calendar that fits its rows. `freq` is tried first."""
    if context.rule is not None:
        return _imposed(records, context.rule)
    search, short = _search_alone(records, freq)
    if (len(records.names) > 1 or context.survey) and short.any():
        _borrow(search, records, short, context.survey or _count(search, short))
    if len(pending := search.pending):
        raise irregular(records, pending)
    return search.calendar()


def survey(records: Records) -> CalendarCounts:
    """Count the calendars of the series that have one."""
    return _count(*_search_alone(records, None))


def own_calendars(records: Records) -> Calendar:
    """Read each series alone. One that shows no calendar gets the stride 0."""
    return _search_alone(records, None)[0].calendar()


def may_borrow(dates: pd.Index, n_rows: int) -> bool:
    """Tell whether a series on `n_rows` of these dates can be too short to show one."""
    first = np.arange(len(dates) - n_rows + 1)
    return n_rows <= 2 or bool(_is_brief(dates, first, first + n_rows - 1).any())


def rule_through(dates: pd.Index) -> Rule | None:
    """Find the calendar of distinct, ascending dates, however many are absent."""
    records, only = Records.of(pd.Series(0.0, dates), "y"), np.zeros(1, dtype=np.int64)
    calendar = own_calendars(records)
    if calendar.stride[0]:
        return Rule(calendar.axes[0], int(calendar.stride[0]), adjacent=0.0)
    axes: list[TimeAxis] = [Count()]
    if isinstance(dates, pd.DatetimeIndex):
        finders = weekly_patterns, monthly_patterns, wall_clock_hours
        patterns = (found for find in finders for found in find(records, only))
        shown = [axis for axis, series in patterns if len(series)]
        axes = [*map(Months, MONTH_ANCHORS), *shown, Days(), Count()]
    for axis in axes:
        ticks, delays = axis.read(dates, dates[:1])
        gaps, delays = np.diff(ticks), snapped(delays, delays.min(), dates, ...)
        if len(gaps) and gaps.all() and delays[0] >= 0 and (delays == delays[0]).all():
            return Rule(axis, int(np.gcd.reduce(gaps)), adjacent=0.0)
    return None


def without_empty_slots(shown: Calendar, records: Records) -> Calendar:
    """Close the slots that `shown` counts as steps but that never hold a value."""
    if not has_weekdays(records.dates):
        return shown
    everything, known = np.arange(len(records.names)), ~np.isnan(records.values[:, 0])
    first, _ = records.end_codes(everything)
    span = 1 - shown.steps(everything, records.dates, first)[0]
    gappy = np.add.reduceat(known, records.bounds[:-1]) < span
    if not gappy.any():
        return shown
    for axis, stride, series in shown.kinds(everything):
        is_fine = 0 < axis.spacing(stride, shown.like).step <= DAY_NS
        gappy[series] &= is_fine and not isinstance(axis, Offset)

    search, observed = (
        Search(len(everything), shown.like, shown.freq),
        records.where(known),
    )
    for axis, series in weekly_patterns(observed, np.flatnonzero(gappy)):
        others = series[shown.axis[series] != _place(shown.axes, axis)]
        if len(others):
            search.attempt(
                Rule(axis, 1), _open_rows(records, axis, others, shown), others
            )
    if len(search.pending) == len(everything):
        return shown
    _keep(search, shown, records, search.pending)
    return search.calendar()


def moved(calendar: Calendar, records: Records) -> tuple[Calendar, Ints]:
    """Lay other rows on the same grids. Also return the series that do not fit them."""
    search = Search(len(records.names), calendar.like, calendar.freq)
    _keep(search, calendar, records, search.pending)
    return search.calendar(), search.pending


def _keep(search: Search, calendar: Calendar, records: Records, series: Ints) -> None:
    for axis, stride, places in calendar.kinds(series):
        rule = Rule(axis, stride, adjacent=0.0)
        if len(left := search.attempt(rule, records, series[places])):
            search.attempt(rule, _open_rows(records, axis, left, calendar), left)


def _open_rows(
    records: Records, axis: TimeAxis, series: Ints, calendar: Calendar
) -> Records:
    """Keep the rows of `series`, less those of NaN in closed slots."""
    _, rows = records.rows(series)
    delays = axis.read(records.dates, calendar.like)[1][records.codes[rows]]
    return records.where(rows[(delays != CLOSED) | ~np.isnan(records.values[rows, 0])])


def _place(axes: tuple[TimeAxis, ...], axis: TimeAxis) -> int:
    return axes.index(axis) if axis in axes else -1


def _imposed(records: Records, rule: Rule) -> Calendar:
    search = Search(len(records.names), records.dates[:1], None)
    if len(misfits := search.attempt(rule, records, search.pending)):
        stray = first_stray(records.dates_of(misfits[0]), rule, search.like)
        problem = f"has dates off freq, first at {stray}. Correct it, or pass its freq."
        raise records.names.error(misfits, "off_frequency", problem)
    return search.calendar()


def _search_alone(records: Records, freq: Any) -> tuple[Search, Bools]:
    """Settle the series that show a calendar, and flag those too short to be sure."""
    dates = records.dates
    search = Search(len(records.names), dates[:1], freq)
    short = _is_brief(dates, *records.end_codes(search.pending))

    def attempt(rules: list[Rule]) -> None:
        for rule in rules:
            series = search.pending
            if rule.adjacent < 1:  # a rule that allows gaps would take any lone date
                series = series[records.counts[series] > 1]
            search.attempt(rule, records, series)

    attempt(rules_before_closed_slots(dates, freq))
    if len(search.pending) and has_weekdays(dates):
        for axis, series in weekly_patterns(records, search.pending):
            misfits = search.attempt(Rule(axis, 1), records, series)
            if isinstance(axis, Days) and len(axis.open) > 2:  # every second open day
                misfits = search.attempt(Rule(axis, 2), records, misfits)
            short[np.setdiff1d(series, misfits)] = False
    attempt(rules_after_closed_slots(dates))
    if len(search.pending) and isinstance(dates, pd.DatetimeIndex):
        for patterns in (monthly_patterns, wall_clock_hours):
            for axis, series in patterns(records, search.pending):
                search.attempt(Rule(axis, 1), records, series)
        for one in search.pending[:, None]:
            guess = inferred_freq(records.dates_of(one.item()))
            if rule := stated_rule(dates, guess, adjacent=1.0):
                search.attempt(rule, records, one)
    return search, short | (records.counts <= 2)


def _is_brief(dates: pd.Index, first: Ints, last: Ints) -> Bools:
    """Flag the spans of `dates` that may hide a closed slot of the week."""
    if not has_weekdays(dates):
        return np.zeros(len(first), dtype=bool)
    days, _ = wall_clock(dates)
    return days[last] - days[first] < _DAYS_TO_SHOW_A_CALENDAR


def _count(search: Search, short: Bools) -> CalendarCounts:
    calendar, found = search.calendar(), CalendarCounts()
    settled = np.flatnonzero(calendar.stride)
    for axis, stride, places in calendar.kinds(settled):
        n_short = int(short[settled[places]].sum())
        found += {(False, axis, stride): n_short}
        found += {(True, axis, stride): len(places) - n_short}
    return found


def _borrow(
    search: Search, records: Records, short: Bools, found: CalendarCounts
) -> None:
    """Give short series the commonest calendar that they fit."""
    series = np.flatnonzero(short)
    ranked = sorted(found, key=lambda kind: (not kind[0], -found[kind], repr(kind)))
    for is_shown, axis, stride in ranked[:_CALENDARS_TO_BORROW]:
        if not is_shown:
            series = np.intersect1d(series, search.pending)
        series = search.attempt(Rule(axis, stride), records, series)
