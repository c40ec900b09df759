"""Find the calendar that each series keeps."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skur._core.algebra.arrays import Bools, Ints
from skur._series.calendar import Calendar
from skur._series.clock import DAY, has_weekdays, inferred_freq, wall_clock
from skur._series.irregularity import explain
from skur._series.patterns import monthly_patterns, weekly_patterns
from skur._series.records import Records
from skur._series.rules import (
    Rule,
    rules_after_closed_slots,
    rules_before_closed_slots,
    stated_rule,
)
from skur._series.scales import CLOSED, Offset, Scale
from skur._series.search import Search

_DAYS_TO_SHOW_A_CALENDAR = 25
_CALENDARS_TO_BORROW = 8

# How many series keep each scale and stride, by whether they are too short or not.
# The surveys of parts of a table add up to that of the whole.
Survey = Counter[tuple[bool, Scale, int]]


@dataclass(frozen=True)
class Hints:
    """What a table knows about the dates of the part that a forecaster is given."""

    freq: Any = None  # a pandas offset, or an integer: every date of it is a step
    survey: Survey | None = None


def infer_calendar(records: Records, freq: Any, hints: Hints) -> Calendar:
    """Give each series the first calendar that fits its rows. `freq` is tried first."""
    if hints.freq is not None:
        return _imposed(records, hints.freq)
    search = _search_alone(records, freq)
    if len(records.names) > 1 or hints.survey:
        short = _too_short(records)
        if short.any():
            _borrow(search, records, short, hints.survey or _count(search, short))
    if len(pending := search.pending):
        raise records.names.error(pending, explain(records, pending[0]))
    return search.calendar()


def survey(records: Records) -> Survey:
    """Count the calendars of the series that have one."""
    return _count(_search_alone(records, None), _too_short(records))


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
    for scale, stride, series in shown.kinds(everything):
        is_fine = 0 < scale.rhythm(stride, shown.like).step <= DAY
        gappy[series] &= is_fine and not isinstance(scale, Offset)

    search, observed = (
        Search(len(everything), shown.like, shown.freq),
        records.where(known),
    )
    for scale, series in weekly_patterns(observed, np.flatnonzero(gappy)):
        others = series[shown.scale[series] != _place(shown.scales, scale)]
        if len(others):
            search.attempt(
                Rule(scale, 1), _open_rows(records, scale, others, shown), others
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
    for scale, stride, places in calendar.kinds(series):
        rule = Rule(scale, stride, adjacent=0.0)
        if len(left := search.attempt(rule, records, series[places])):
            search.attempt(rule, _open_rows(records, scale, left, calendar), left)


def _open_rows(
    records: Records, scale: Scale, series: Ints, calendar: Calendar
) -> Records:
    """Keep the rows of `series`, less those of NaN in closed slots."""
    _, rows = records.rows(series)
    delays = scale.read(records.dates, calendar.like)[1][records.codes[rows]]
    return records.where(rows[(delays != CLOSED) | ~np.isnan(records.values[rows, 0])])


def _place(scales: tuple[Scale, ...], scale: Scale) -> int:
    return scales.index(scale) if scale in scales else -1


def _imposed(records: Records, freq: Any) -> Calendar:
    search = Search(len(records.names), records.dates[:1], freq)
    rule = stated_rule(records.dates, freq, adjacent=0.0)
    assert rule is not None
    if len(misfits := search.attempt(rule, records, search.pending)):
        problem = (
            f"has dates off the frequency {getattr(freq, 'freqstr', freq)}. "
            "Correct them, or give another freq."
        )
        raise records.names.error(misfits, problem)
    return search.calendar()


def _search_alone(records: Records, freq: Any) -> Search:
    """Settle the series that show their own calendar."""
    dates = records.dates
    search = Search(len(records.names), dates[:1], freq)

    def attempt(rules: list[Rule]) -> None:
        for rule in rules:
            series = search.pending
            if rule.adjacent < 1:  # a rule that allows gaps would take any lone date
                series = series[records.counts[series] > 1]
            search.attempt(rule, records, series)

    attempt(rules_before_closed_slots(dates, freq))
    if len(search.pending) and has_weekdays(dates):
        for scale, series in weekly_patterns(records, search.pending):
            search.attempt(Rule(scale, 1), records, series)
    attempt(rules_after_closed_slots(dates))
    if len(search.pending) and isinstance(dates, pd.DatetimeIndex):
        for scale, series in monthly_patterns(records, search.pending):
            search.attempt(Rule(scale, 1), records, series)
        for one in search.pending[:, None]:
            guess = inferred_freq(records.dates_of(one.item()))
            if rule := stated_rule(dates, guess, adjacent=1.0):
                search.attempt(rule, records, one)
    return search


def _too_short(records: Records) -> Bools:
    short = records.counts <= 2
    if has_weekdays(records.dates):
        days, _ = wall_clock(records.dates)
        first, last = records.end_codes(np.arange(len(short)))
        short |= days[last] - days[first] < _DAYS_TO_SHOW_A_CALENDAR
    return short


def _count(search: Search, short: Bools) -> Survey:
    calendar, found = search.calendar(), Survey()
    settled = np.flatnonzero(calendar.stride)
    for scale, stride, places in calendar.kinds(settled):
        n_short = int(short[settled[places]].sum())
        found += {(False, scale, stride): n_short}
        found += {(True, scale, stride): len(places) - n_short}
    return found


def _borrow(search: Search, records: Records, short: Bools, found: Survey) -> None:
    """Give short series the commonest calendar that they fit."""
    series = np.flatnonzero(short)
    ranked = sorted(found, key=lambda kind: (not kind[0], -found[kind], repr(kind)))
    for is_shown, scale, stride in ranked[:_CALENDARS_TO_BORROW]:
        if not is_shown:
            series = np.intersect1d(series, search.pending)
        series = search.attempt(Rule(scale, stride), records, series)
