"""`freq` and `fill`: one calendar for a whole table, and rows for its absent dates.

A calendar is a `Rule`: an axis, which numbers dates in ticks such as days or months,
and a stride, which is the number of ticks in one step.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset
from scipy.special import bdtr

from skur._algebra.arrays import Ints, spans
from skur._series.frequency.inference import (
    TableContext,
    infer_calendar,
    own_calendars,
    rule_through,
)
from skur._series.frequency.irregularity import off_grid
from skur._series.frequency.rules import MONTH_ANCHORS, Rule, stated_rule
from skur._series.panel import check_span
from skur._series.rows.records import Records
from skur._series.time.axes import (
    WEEKDAYS,
    Count,
    Days,
    MonthDays,
    Months,
    OpenHours,
    TimeAxis,
    month_and_day,
)
from skur._series.time.clock import DAY_NS, WEEK_NS, YEAR_NS, tick_length, wall_clock
from skur._tables.parsing.times import TimeColumn

# Names of frequencies that users know from pandas 2, and that pandas 3 refuses.
_NEW_FREQ_NAMES = {
    "M": "ME",
    "Q": "QE",
    "Y": "YE",
    "A": "YE",
    "H": "h",
    "T": "min",
    "S": "s",
}
_OLD_FREQ = re.compile(r"(?P<multiple>\d*)(?P<name>[MQYAHTS])(?P<anchor>-[A-Z]{3})?")
# Integer times in this range may be years, and so take a yearly `freq`.
_YEARS = range(1000, 3000)

# Fewer dates than this may be evenly spaced by chance. With a higher number, short
# tables would show no calendar.
_MIN_DATES_FOR_A_CALENDAR = 6
# The share of rows that may be off a calendar, which is still taken as the table's.
# With less, a few strays hide it. With more, finer data pass for coarser. The smaller
# share holds if those rows make up most of the distinct dates.
_MAX_SHARE_OFF_CALENDAR = 0.15
_MAX_SHARE_OFF_ON_MOST_DATES = 0.01
# The p-value below which rows keep a coarser calendar too well for chance. With a
# higher one sparse rows get a false calendar, and with a lower one small tables miss
# theirs.
_SIGNIFICANCE = 1e-4
# Pay days and the like: up to weekly, on fixed days of the month.
_MAX_DAYS_OF_MONTH = 4


@dataclass(frozen=True)
class WholeMonths:
    """A `freq` of months, quarters or years that does not say which day dates them."""

    offset: Any  # the pandas offset to the ends of those periods


def checked_freq(freq: Any) -> Any:
    """Check `freq`, and return a pandas offset, `WholeMonths`, an integer or None."""
    if freq is None:
        return None
    if isinstance(freq, Integral) and freq is not True and int(freq) > 0:
        return freq

    old_freq = _OLD_FREQ.fullmatch(freq) if isinstance(freq, str) else None
    spelled = freq
    if old_freq:
        multiple, name, anchor = old_freq.groups("")
        spelled = multiple + _NEW_FREQ_NAMES[name] + anchor
    try:
        offset = to_offset(spelled)
    except (TypeError, ValueError):
        offset = None
    if offset is None or offset.n < 1:
        raise ValueError(
            'freq must be a pandas frequency such as "D", "W", "MS" or "h", or a '
            f"positive integer for integer times, not {freq!r}."
        )
    if old_freq and old_freq["name"] in "MQYA":
        return WholeMonths(offset)
    return offset


def checked_fill(fill: Any) -> float | None:
    """Check `fill`, and return the value of absent dates, or None."""
    if fill is None:
        return None
    if isinstance(fill, bool) or not isinstance(fill, Real) or abs(fill) == np.inf:
        raise ValueError(f"fill must be a number, such as 0, or None, not {fill!r}.")
    return float(fill)


def has_hours(freq: Any) -> bool:
    """Tell whether the steps of a checked `freq` can fall within a day."""
    return isinstance(freq, pd.offsets.Tick) and freq.nanos % DAY_NS > 0


def rule_from_freq(times: TimeColumn, freq: Any) -> Rule:
    """Return the calendar that a checked `freq` states for a table's dates."""
    dates = times.dates
    is_whole_months = isinstance(freq, WholeMonths)
    rule = _rule_from_offset(dates, freq.offset if is_whole_months else freq)
    if isinstance(rule.axis, Months) and (is_whole_months or times.has_only_months):
        return replace(rule, axis=_best_month_axis(dates))
    if has_hours(freq):
        return _wall_clock_rule(dates, freq, rule) or rule
    return rule


def rule_from_dates(times: TimeColumn, usual: slice) -> Rule:
    """Infer a table's calendar from its `usual` dates, or refuse if they show none."""
    if times.mixes_zones:
        raise ValueError(
            "The table's dates are local days of several time zones, but fill and "
            "totals need one calendar. Drop their UTC offsets, or forecast each zone "
            "apart."
        )
    found = _rule_of_most_rows(times.dates[usual], times.row_counts[usual])
    if found is None and len(times.dates) == 1:
        raise ValueError(
            "fill and totals need a calendar, and the table has a single date, which "
            "shows none. Pass freq."
        )
    if found is None or _has_uneven_periods(*found):
        raise ValueError(
            "fill and totals need a calendar, and the table's dates show none. Pass "
            "freq, or number the periods 1, 2, 3, ..."
        )
    return found[0]


def last_on_calendar(dates: pd.Index, row_counts: Ints, rule: Rule) -> int:
    """Return the place of the last of the ascending `dates` that keeps a calendar."""
    is_off = off_grid(dates, rule.axis, rule.stride or 1, dates[:1], row_counts)
    n_off_at_the_end = int(is_off[::-1].argmin())
    return len(dates) - 1 - n_off_at_the_end


def absent_dates(rows: Records, rule: Rule, end: int | None) -> tuple[Ints, pd.Index]:
    """List the series and the date of each absent row, from a series' first row on.

    The list stops at the series' own last row, or at ``rows.dates[end]`` if that is
    later.
    """
    calendar = infer_calendar(rows, None, TableContext(rule)).without_skips()
    all_series, row_series = np.arange(len(rows.names)), rows.row_series
    # Steps count from each series' last row, which is step 0.
    row_steps = calendar.steps(row_series, rows.dates, rows.codes)[0]
    first_steps = row_steps[rows.bounds[:-1]]
    last_steps = np.zeros_like(all_series)
    if end is not None:
        end_codes = np.full_like(all_series, end)
        steps_to_end = calendar.steps(all_series, rows.dates, end_codes)[0]
        last_steps = np.maximum(steps_to_end, 0)
    lengths = last_steps - first_steps + 1
    check_span(rows, lengths)

    # Lay all steps of all series end to end, and strike out those that have a row.
    series, steps = spans(first_steps, last_steps + 1)
    starts = lengths.cumsum() - lengths
    is_absent = np.ones(len(steps), dtype=bool)
    is_absent[(starts - first_steps)[row_series] + row_steps] = False
    series, steps = series[is_absent], steps[is_absent]
    if not len(series):
        return series, rows.dates[:0]

    # A series that is dated later in the day must not pass the table's last date.
    dates = calendar.dates(series, steps)
    last_date = rows.dates[-1 if end is None else end]
    is_in_range = (steps < 0) | (dates <= last_date)
    return series[is_in_range], dates[is_in_range]


def refuse_coarser_series(rows: Records, rule: Rule) -> None:
    """Refuse monthly series in a table of days, and daily ones in a table of hours."""
    step_length = _step_length(rule, rows.dates)
    if (
        not isinstance(rows.dates, pd.DatetimeIndex)
        or not 0 < step_length < YEAR_NS // 12
    ):
        return
    calendars = own_calendars(rows)
    is_long = rows.counts >= _MIN_DATES_FOR_A_CALENDAR
    with_calendar = np.flatnonzero((calendars.stride > 0) & is_long)
    is_coarser = np.zeros(len(rows.names), dtype=bool)
    for axis, _, places in calendars.kinds(with_calendar):
        series = with_calendar[places]
        if isinstance(axis, Months):
            is_coarser[series] = True
        elif isinstance(axis, Days) and step_length < DAY_NS:
            is_at_midnight = calendars.delay[series] == 0
            is_coarser[series] = is_at_midnight
    if is_coarser.any():
        raise rows.names.error(
            np.flatnonzero(is_coarser),
            "mixed_frequencies",
            "keeps a coarser calendar than the table, on whose dates fill would add "
            "rows. Forecast each frequency on its own, or pass freq if that is meant.",
        )


def _rule_from_offset(dates: pd.Index, offset: Any) -> Rule:
    """Convert a pandas offset or an integer to a calendar, if it suits the dates."""
    is_yearly = isinstance(offset, pd.offsets.YearEnd | pd.offsets.YearBegin)
    if is_yearly and dates.dtype.kind in "iu" and dates.isin(_YEARS).all():
        offset = offset.n
    if isinstance(dates, pd.PeriodIndex) and dates.freqstr == "D" and offset == "B":
        return Rule(WEEKDAYS, 1, adjacent=0.0)
    if not _offset_suits_dates(offset, dates):
        raise ValueError(
            f"freq={getattr(offset, 'freqstr', offset)!r} does not suit times of dtype "
            f"{dates.dtype}. Dates take a pandas frequency, periods their own, and "
            "integers an integer."
        )
    rule = stated_rule(dates, offset, adjacent=0.0)
    assert rule is not None
    return rule


def _offset_suits_dates(offset: Any, dates: pd.Index) -> bool:
    """Tell whether a pandas offset, or an integer, can be a step of these dates."""
    are_integers = dates.dtype.kind in "iu"
    if isinstance(offset, Integral) or are_integers:
        return isinstance(offset, Integral) and are_integers
    if isinstance(dates, pd.PeriodIndex):
        has_same_unit = offset.rule_code[0] == dates.freq.rule_code[0]
        return has_same_unit and offset.n == dates.freq.n
    if isinstance(offset, pd.offsets.Tick | pd.offsets.Day):
        return offset.nanos % tick_length(dates) == 0
    return dates.dtype.kind == "M"


def _best_month_axis(dates: pd.Index) -> Months:
    """Choose the day of the month, such as its first or last, that fits most dates."""
    axes = [Months(anchor) for anchor in MONTH_ANCHORS]
    return min(axes, key=lambda axis: off_grid(dates, axis, 1, dates[:1]).sum())


def _wall_clock_rule(dates: pd.Index, offset: Any, elapsed: Rule) -> Rule | None:
    """Return a calendar of fixed local times, if only that one fits the dates.

    Readings at 0:00, 6:00, 12:00 and 18:00 are not six hours apart where the clocks
    change, so they do not fit the calendar of `elapsed` time.
    """
    if not getattr(dates, "tz", None) or DAY_NS % offset.nanos:
        return None
    _, time_of_day = wall_clock(dates)
    phases = np.unique(time_of_day % offset.nanos)
    if len(phases) != 1:
        return None
    if not off_grid(dates, elapsed.axis, elapsed.stride or 1, dates[:1]).any():
        return None
    times_of_week = range(int(phases[0]), WEEK_NS, offset.nanos)
    return Rule(OpenHours(tuple(times_of_week)), 1, adjacent=0.0)


def _rule_of_most_rows(
    dates: pd.Index, row_counts: Ints
) -> tuple[Rule, pd.Index] | None:
    """Find the calendar that all rows keep but a few, and the dates that keep it.

    One row at noon must not turn a table of days into one of half days.
    """
    finest = rule_through(dates)
    if finest is None:
        return None
    n_rows = row_counts.sum()
    for axis, stride in _candidate_calendars(dates, row_counts):
        is_off = off_grid(dates, axis, stride, dates[:1], row_counts)
        n_rows_off = row_counts[is_off].sum()
        max_share = _MAX_SHARE_OFF_CALENDAR
        if is_off.mean() > 0.5:
            max_share = _MAX_SHARE_OFF_ON_MOST_DATES
        if not 0 < n_rows_off / n_rows <= max_share:
            continue
        coarser = rule_through(dates[~is_off])
        if coarser is None:
            continue
        fine_steps = _steps_in_a_step(coarser, finest, dates)
        if fine_steps < 2:
            continue
        if stride == 1:
            # Chance may put sparse sales on even days, but hardly all at midnight:
            # count every hour as a place where a row could have fallen.
            fine_steps = max(fine_steps, 24)
        # A binomial test of rows that fall on the finer calendar's steps at random.
        p_value = bdtr(n_rows_off, n_rows - 1, 1 - 1 / fine_steps)
        if p_value < _SIGNIFICANCE:
            return coarser, dates[~is_off]
    return finest, dates


def _candidate_calendars(
    dates: pd.Index, row_counts: Ints
) -> Iterator[tuple[TimeAxis, int]]:
    """Yield the axes and strides that the busier dates suggest, the coarsest first."""
    typical_count = np.average(row_counts, weights=row_counts)
    busy_dates = dates[row_counts >= typical_count / 2]
    for axis in _candidate_axes(dates, row_counts):
        ticks, _ = axis.read(busy_dates, dates[:1])
        gaps = np.diff(ticks)
        distinct_gaps, frequencies = np.unique(gaps[gaps > 0], return_counts=True)
        commonest_first = distinct_gaps[np.argsort(-frequencies, kind="stable")]
        # The commonest gap, then the stride that also fits the next one, and so on.
        strides = np.gcd.accumulate(commonest_first).tolist()
        for stride in dict.fromkeys([*strides, 1]):
            yield axis, stride


def _candidate_axes(dates: pd.Index, row_counts: Ints) -> list[TimeAxis]:
    """List the units that a table's dates may count in, from months down to ticks."""
    if not isinstance(dates, pd.DatetimeIndex):
        return [Count()]
    axes: list[TimeAxis] = [Months(anchor) for anchor in MONTH_ANCHORS]
    day_numbers, _ = wall_clock(dates)
    _, day_of_month = month_and_day(day_numbers)
    rows_by_day = np.bincount(day_of_month, row_counts)
    busy_days = np.flatnonzero(rows_by_day >= rows_by_day.max() / 3).tolist()
    if 1 < len(busy_days) <= _MAX_DAYS_OF_MONTH:
        axes.append(MonthDays(tuple(busy_days)))
    return [*axes, Days(), Count()]


def _has_uneven_periods(rule: Rule, dates: pd.Index) -> bool:
    """Tell whether dates mark periods of nearly one length, each of several steps.

    Fiscal months of four or five weeks fit a weekly calendar, but are no weekly sales
    with most weeks absent.
    """
    if len(dates) < _MIN_DATES_FOR_A_CALENDAR:
        return False
    ticks, _ = rule.axis.read(dates, dates[:1])
    gaps = np.diff(ticks) // (rule.stride or 1)
    shortest = gaps.min()
    return bool(shortest >= 4 and np.quantile(gaps, 0.75) <= 1.5 * shortest)


def _steps_in_a_step(coarser: Rule, finer: Rule, dates: pd.Index) -> float:
    """Return how many steps of the `finer` calendar make one of the `coarser`."""
    coarse_length = _step_length(coarser, dates)
    fine_length = _step_length(finer, dates)
    if coarse_length and fine_length:
        return coarse_length / fine_length
    return (coarser.stride or 1) / (finer.stride or 1)


def _step_length(rule: Rule, dates: pd.Index) -> int:
    """Return the length of a calendar's step in nanoseconds, or 0 for integer times."""
    return rule.axis.spacing(rule.stride or 1, dates[:1]).step
