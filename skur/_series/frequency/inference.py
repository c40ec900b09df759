"""Find the calendar that each series keeps, by trying rules on its dates in turn."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skur._algebra.arrays import Bools, Ints, chunks
from skur._series.frequency.irregularity import first_stray, irregular_dates_error
from skur._series.frequency.rules import (
    MONTH_ANCHORS,
    Rule,
    monthly_patterns,
    rules_after_closed_slots,
    rules_before_closed_slots,
    stated_rule,
    wall_clock_hours,
    weekly_patterns,
    widened_patterns,
)
from skur._series.rows.records import Records
from skur._series.time.axes import (
    CLOSED,
    WEEKDAYS,
    Count,
    Days,
    Months,
    Offset,
    TimeAxis,
)
from skur._series.time.calendar import (
    KEYS_PER_SERIES,
    Calendar,
    read_rows,
    undo_clock_jumps,
)
from skur._series.time.clock import (
    DAY_NS,
    has_weekdays,
    has_zone,
    inferred_freq,
    wall_clock,
)

_DAYS_TO_SHOW_A_CALENDAR = 27  # from the first date of four weeks to the last
_ROWS_THAT_FIT_ANY_CALENDAR = 2
_CALENDARS_TO_OFFER = 8  # to short series. Each costs a pass over them, hence a limit.
# An absence of more weekdays than this is a gap, and not a holiday. With fewer, a break
# at New Year is a gap. With more, lost rows pass for holidays.
_LONGEST_SKIP = 10
_ROWS_AT_A_TIME = 2**19  # which keeps each temporary array at 4 MB
_NO_GAP = np.iinfo(np.int64).max

# The number of series for each (whether they are long enough to be sure, axis, stride).
# The counts of parts of a table add up to those of the whole.
CalendarCounts = Counter[tuple[bool, TimeAxis, int]]


@dataclass(frozen=True)
class TableContext:
    """What a whole table knows, for a forecaster that is given a part of it."""

    rule: Rule | None = None  # the calendar of every series, if that is settled
    survey: CalendarCounts | None = None
    pool: Any = None  # the sums of all its series, for a forecaster that pools
    is_table: bool = True


NO_TABLE = TableContext(is_table=False)  # for data given straight to a forecaster


# Inferring calendars


def infer_calendar(records: Records, freq: Any, context: TableContext) -> Calendar:
    """Give each series the first calendar that fits its rows. `freq` is tried first.

    A series too short to show its calendar takes a common one of its panel or table.
    """
    if context.rule is not None:
        return _imposed_calendar(records, context.rule)
    search, is_short = _search_each_alone(records, freq)
    has_neighbours = len(records.names) > 1 or context.survey
    if has_neighbours and is_short.any():
        counts = context.survey or _count_calendars(search, is_short)
        _offer_common_calendars(search, records, is_short, counts)
    if len(search.pending):
        raise irregular_dates_error(records, search.pending)
    return search.calendar()


def survey(records: Records) -> CalendarCounts:
    """Count the calendars that the series show when each is read alone."""
    search, is_short = _search_each_alone(records, None)
    return _count_calendars(search, is_short)


def own_calendars(records: Records) -> Calendar:
    """Read each series' calendar alone. A series that shows none gets the stride 0."""
    search, _ = _search_each_alone(records, None)
    return search.calendar()


def may_need_survey(dates: pd.Index, n_rows: int) -> bool:
    """Tell whether a series on `n_rows` of some dates may be too short for a calendar.

    Only such a series needs the `survey` of its table.
    """
    if n_rows <= _ROWS_THAT_FIT_ANY_CALENDAR:
        return True
    first = np.arange(len(dates) - n_rows + 1)
    return bool(_is_under_four_weeks(dates, first, first + n_rows - 1).any())


def rule_through(dates: pd.Index) -> Rule | None:
    """Find a calendar that has all of some distinct, ascending dates, with any gaps."""
    records = Records.of(pd.Series(0.0, dates), "y")
    calendar = own_calendars(records)
    if calendar.stride[0]:
        return Rule(calendar.axes[0], int(calendar.stride[0]), adjacent=0.0)
    for axis in _axes_for_sparse_dates(records):
        ticks, delays = axis.read(dates, dates[:1])
        delays = undo_clock_jumps(delays, delays.min(), dates)
        gaps = np.diff(ticks)
        has_one_delay = delays[0] >= 0 and (delays == delays[0]).all()
        if has_one_delay and len(gaps) and gaps.all():
            return Rule(axis, int(np.gcd.reduce(gaps)), adjacent=0.0)
    return None


def _axes_for_sparse_dates(records: Records) -> list[TimeAxis]:
    """List the axes on which a lone series with many gaps may lie, coarsest first."""
    if not isinstance(records.dates, pd.DatetimeIndex):
        return [Count()]
    only_series = np.zeros(1, dtype=np.int64)
    axes: list[TimeAxis] = [Months(anchor) for anchor in MONTH_ANCHORS]
    for find_patterns in (weekly_patterns, monthly_patterns, wall_clock_hours):
        for axis, series in find_patterns(records, only_series):
            if len(series):
                axes.append(axis)
    return [*axes, Days(), Count()]


def _imposed_calendar(records: Records, rule: Rule) -> Calendar:
    """Lay every series on the grid of one rule, or refuse those with dates off it."""
    search = _CalendarSearch(len(records.names), records.dates[:1], None)
    misfits = search.attempt(rule, records, search.pending)
    if len(misfits):
        stray = first_stray(records.dates_of(misfits[0]), rule, search.like)
        problem = f"has dates off freq, first at {stray}. Correct it, or pass its freq."
        raise records.names.error(misfits, "off_frequency", problem)
    return search.calendar()


def _search_each_alone(records: Records, freq: Any) -> tuple["_CalendarSearch", Bools]:
    """Find the calendar that each series shows, and flag those too short to be sure."""
    dates = records.dates
    search = _CalendarSearch(len(records.names), dates[:1], freq)
    is_short = _is_under_four_weeks(dates, *records.end_codes(search.pending))

    _try_in_turn(search, records, rules_before_closed_slots(dates, freq))
    if len(search.pending) and has_weekdays(dates):
        for axis, series in weekly_patterns(records, search.pending):
            misfits = search.attempt(Rule(axis, 1), records, series)
            if isinstance(axis, Days) and len(axis.open) > 2:  # every second open day
                misfits = search.attempt(Rule(axis, 2), records, misfits)
            is_short[np.setdiff1d(series, misfits)] = False
    _try_in_turn(search, records, rules_after_closed_slots(dates))
    if len(search.pending) and isinstance(dates, pd.DatetimeIndex):
        _try_rare_calendars(search, records)
    if len(search.pending) and has_weekdays(dates):
        for axis, series in widened_patterns(records, search.pending):
            search.attempt(Rule(axis, 1, adjacent=0.0), records, series)
    return search, is_short | (records.counts <= _ROWS_THAT_FIT_ANY_CALENDAR)


def _try_in_turn(
    search: "_CalendarSearch", records: Records, rules: list[Rule]
) -> None:
    """Try each rule on the series that no earlier rule has fitted."""
    for rule in rules:
        series = search.pending
        if rule.adjacent < 1:  # a rule that allows gaps would take any lone date
            series = series[records.counts[series] > 1]
        search.attempt(rule, records, series)


def _try_rare_calendars(search: "_CalendarSearch", records: Records) -> None:
    """Try days of the month, hours by the wall clock, and last what pandas infers."""
    for find_patterns in (monthly_patterns, wall_clock_hours):
        for axis, series in find_patterns(records, search.pending):
            search.attempt(Rule(axis, 1), records, series)
    for one in search.pending:
        freq = inferred_freq(records.dates_of(one))
        if rule := stated_rule(records.dates, freq, adjacent=1.0):
            search.attempt(rule, records, np.array([one]))


def _is_under_four_weeks(dates: pd.Index, first: Ints, last: Ints) -> Bools:
    """Flag the spans from `first` to `last` that are too brief to show closed days."""
    if not has_weekdays(dates):
        return np.zeros(len(first), dtype=bool)
    days, _ = wall_clock(dates)
    return days[last] - days[first] < _DAYS_TO_SHOW_A_CALENDAR


def _count_calendars(search: "_CalendarSearch", is_short: Bools) -> CalendarCounts:
    """Count the series that a search has put on each calendar, short ones apart."""
    calendar, counts = search.calendar(), CalendarCounts()
    settled = np.flatnonzero(calendar.stride)
    for axis, stride, places in calendar.kinds(settled):
        n_short = int(is_short[settled[places]].sum())
        counts += {(False, axis, stride): n_short}  # adding drops a count of 0
        counts += {(True, axis, stride): len(places) - n_short}
    return counts


def _offer_common_calendars(
    search: "_CalendarSearch", records: Records, is_short: Bools, counts: CalendarCounts
) -> None:
    """Give each short series the commonest calendar of its panel that fits it.

    A calendar that only short series show does not replace a series' own.
    """

    def preference(kind: tuple[bool, TimeAxis, int]) -> tuple:
        """Sort sure calendars first, then common ones, and break ties by name."""
        is_sure = kind[0]
        return not is_sure, -counts[kind], repr(kind)

    series = np.flatnonzero(is_short)
    for is_sure, axis, stride in sorted(counts, key=preference)[:_CALENDARS_TO_OFFER]:
        if not is_sure:
            series = np.intersect1d(series, search.pending)
        series = search.attempt(Rule(axis, stride), records, series)


# Changing calendars


def without_empty_slots(shown: Calendar, records: Records) -> Calendar:
    """Close the slots of the week that have rows in `shown`, but only rows of NaN.

    If no series has such a slot, the result is `shown` itself.
    """
    if not has_weekdays(records.dates):
        return shown
    has_value = ~np.isnan(records.values[:, 0])
    candidates = _series_with_missing_slots(shown, records, has_value)
    if not len(candidates):
        return shown

    n_series = len(records.names)
    search = _CalendarSearch(n_series, shown.like, shown.freq)
    for axis, series in weekly_patterns(records.where(has_value), candidates):
        if axis in shown.axes:
            series = series[shown.axis[series] != shown.axes.index(axis)]
        if len(series):
            open_rows = _without_closed_nans(records, axis, series, shown.like)
            search.attempt(Rule(axis, 1), open_rows, series)
    if len(search.pending) == n_series:
        return shown
    _try_own_grids(search, shown, records)
    return search.calendar()


def closed_steps(shown: Calendar, records: Records, steps: Ints) -> Bools:
    """Flag the steps of `shown` on weekdays or at hours that never hold a value.

    The first axis of `steps`, and of the result, is the series.
    """
    calendar = without_empty_slots(shown, records)
    if calendar is shown:
        return np.zeros(steps.shape, dtype=bool)
    series = np.arange(len(steps)).repeat(steps[0].size)
    codes, dates = shown.dates(series, steps.ravel()).factorize()
    _, _, is_closed = calendar.steps(series, dates, codes)
    return is_closed.reshape(steps.shape)


def moved(calendar: Calendar, records: Records) -> tuple[Calendar, Ints]:
    """Lay other rows on the same grids. Also return the series that do not fit them."""
    search = _CalendarSearch(len(records.names), calendar.like, calendar.freq)
    _try_own_grids(search, calendar, records)
    return search.calendar(), search.pending


def _series_with_missing_slots(
    calendar: Calendar, records: Records, has_value: Bools
) -> Ints:
    """List the series of daily or finer steps with values at only some steps."""
    all_series = np.arange(len(records.names))
    first_codes, _ = records.end_codes(all_series)
    first_steps, _, _ = calendar.steps(all_series, records.dates, first_codes)
    n_values = np.add.reduceat(has_value, records.bounds[:-1])
    has_gaps = (n_values > 0) & (n_values < 1 - first_steps)
    if has_gaps.any():
        for axis, stride, series in calendar.kinds(all_series):
            is_fine = 0 < axis.spacing(stride, calendar.like).step <= DAY_NS
            if not is_fine or isinstance(axis, Offset):
                has_gaps[series] = False
    return np.flatnonzero(has_gaps)


def _try_own_grids(
    search: "_CalendarSearch", calendar: Calendar, records: Records
) -> None:
    """Try on each pending series the axis and stride that it has in `calendar`."""
    series = search.pending
    for axis, stride, places in calendar.kinds(series):
        rule = Rule(axis, stride, adjacent=0.0)
        misfits = search.attempt(rule, records, series[places])
        if len(misfits):
            open_rows = _without_closed_nans(records, axis, misfits, calendar.like)
            search.attempt(rule, open_rows, misfits)


def _without_closed_nans(
    records: Records, axis: TimeAxis, series: Ints, like: pd.Index
) -> Records:
    """Keep the rows of `series`, less the rows of NaN in the closed slots of `axis`."""
    _, rows = records.rows(series)
    _, delays = axis.read(records.dates, like)
    is_closed = delays[records.codes[rows]] == CLOSED
    is_nan = np.isnan(records.values[rows, 0])
    return records.where(rows[~(is_closed & is_nan)])


# Trying one rule


class _CalendarSearch:
    """The calendars found so far. A series that fits a later rule takes that one."""

    def __init__(self, n_series: int, like: pd.Index, freq: Any) -> None:
        self.like = like
        self._freq = freq
        self._axis_numbers: dict[TimeAxis, int] = {}
        # The fields of `Calendar`. A stride of 0 marks a series without one.
        self._axis, self._delay, self._stride, self._last = np.zeros(
            (4, n_series), dtype=np.int64
        )
        self._n_attempts = 0
        self._settled_by = np.zeros(n_series, dtype=np.int64)  # an attempt's number
        self._skipped: list[tuple[int, Ints]] = []  # such a number, and keys of days

    @property
    def pending(self) -> Ints:
        """The series that have no calendar yet."""
        return np.flatnonzero(self._stride == 0)

    def attempt(self, rule: Rule, records: Records, series: Ints) -> Ints:
        """Give a rule's calendar to the `series` that fit it, and return the others."""
        if not len(series):
            return series
        self._n_attempts += 1
        hopeful = series
        if rule.axis != Count():  # on which all dates have the same delay
            hopeful = series[self._ends_have_one_delay(rule.axis, records, series)]
        longest = records.counts[hopeful].max(initial=1)
        for chunk in chunks(len(hopeful), longest, _ROWS_AT_A_TIME):
            self._settle_fitting(rule, records, hopeful[chunk])
        return series[self._settled_by[series] != self._n_attempts]

    def calendar(self) -> Calendar:
        """Return the calendars as they now stand."""
        skipped = [np.empty(0, dtype=np.int64)]
        for attempt, keys in self._skipped:
            still_holds = self._settled_by[keys // KEYS_PER_SERIES] == attempt
            skipped.append(keys[still_holds])
        return Calendar(
            like=self.like,
            freq=self._freq,
            axes=tuple(self._axis_numbers),
            axis=self._axis.copy(),
            delay=self._delay.copy(),
            stride=self._stride.copy(),
            last=self._last.copy(),
            skipped=np.sort(np.concatenate(skipped)),
        )

    def _ends_have_one_delay(
        self, axis: TimeAxis, records: Records, series: Ints
    ) -> Bools:
        """Flag the series whose first and last dates are on an axis with equal delays.

        This cheaply screens out most series that do not fit the axis.
        """
        end_codes = np.concatenate(records.end_codes(series))
        _, delays = read_rows(axis, records.dates, end_codes, self.like)
        lesser = np.tile(delays.reshape(2, -1).min(axis=0), 2)
        delays = undo_clock_jumps(delays, lesser, records.dates, end_codes)
        at_first, at_last = delays.reshape(2, -1)
        return (at_first == at_last) & (at_first >= 0)

    def _settle_fitting(self, rule: Rule, records: Records, series: Ints) -> None:
        """Check all rows of `series` against a rule, and record the series that fit."""
        owner, rows = records.rows(series)
        dates, codes = records.dates, records.codes[rows]
        n_rows = records.counts[series]
        first = n_rows.cumsum() - n_rows  # each series' first and last place in `rows`
        last = first + n_rows - 1
        ticks, delays = read_rows(rule.axis, dates, codes, self.like)
        if has_zone(dates):
            least = np.minimum.reduceat(delays, first)
            delays = undo_clock_jumps(delays, least[owner], dates, codes)

        gaps = np.empty_like(ticks)  # from each row to the next of its series
        gaps[:-1] = ticks[1:] - ticks[:-1]
        if rule.stride:
            stride = np.full(len(series), rule.stride)
        else:
            gaps[last] = _NO_GAP
            stride = np.minimum.reduceat(gaps, first)
        gaps[last] = stride  # so that the last row passes the checks below
        has_stride = (stride > 0) & (stride < _NO_GAP)
        row_stride = np.maximum(stride, 1)[owner]

        delay = delays[first]
        is_on_grid = (delays == delay[owner]) & (gaps > 0) & (gaps % row_stride == 0)
        n_adjacent = np.add.reduceat(gaps == row_stride, first) - 1
        fits = has_stride & (delay >= 0) & np.logical_and.reduceat(is_on_grid, first)
        fits &= n_adjacent >= rule.adjacent * (n_rows - 1)
        if not fits.any():
            return

        settled, numbers = series[fits], self._axis_numbers
        self._axis[settled] = numbers.setdefault(rule.axis, len(numbers))
        self._delay[settled] = delay[fits]
        self._stride[settled] = stride[fits]
        self._last[settled] = ticks[last][fits]
        self._settled_by[settled] = self._n_attempts
        if rule.axis == WEEKDAYS and rule.stride == 1:
            before_skip = fits[owner] & (gaps > 1) & (gaps <= _LONGEST_SKIP + 1)
            self._record_skipped_days(
                series[owner[before_skip]], ticks[before_skip], gaps[before_skip]
            )

    def _record_skipped_days(self, series: Ints, ticks: Ints, gaps: Ints) -> None:
        """Record as holidays the weekdays in the gaps after some rows, at `ticks`."""
        row_keys = series * KEYS_PER_SERIES + self._last[series] - ticks
        for days_later in range(1, gaps.max(initial=1)):
            keys = row_keys[gaps > days_later] - days_later
            self._skipped.append((self._n_attempts, keys))
