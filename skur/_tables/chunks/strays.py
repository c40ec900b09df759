"""The few rows that lie far from a table's dates, or between those of its calendar."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import bdtr

from skur._core.algebra.arrays import Bools, Floats, Ints
from skur._series.frequency.inference import rule_through
from skur._series.frequency.irregularity import off_grid
from skur._series.frequency.rules import MONTH_ANCHORS, Rule
from skur._series.rows.records import Records
from skur._series.time.axes import (
    Count,
    Days,
    MonthDays,
    Months,
    TimeAxis,
    month_and_day,
)
from skur._series.time.clock import (
    DAY_NS,
    YEAR_NS,
    has_weekdays,
    tick_length,
    wall_clock,
    week_and_slot,
)
from skur._warnings import warn

_FEW_ROWS = 3  # or, in a large table, one in a hundred
_MOST = 0.75  # of the days or weeks
_DAYS_BEYOND_CHANCE = 20
_TIMES_RARER = 5  # than the median slot of the week
_TIMES_LONGER = 5  # than the gaps before it, is the gap before a far row
_MOST_OFF_GRID = 0.15  # of the rows
_CHANCE = 1e-4  # that a finer calendar would leave so few rows off the coarser one
# A row is far if the gap before it would usually hold this many: fewer for half a year.
_ROWS_MISSED = 20
_ROWS_MISSED_IN_HALF_A_YEAR = 5


def usual_span(dates: pd.Index, counts: Ints) -> slice:
    """Leave out the few rows, given by date, that long gaps part from all others."""
    times, half_year = _positions(dates)
    n_early = _n_far(-times[::-1], counts[::-1], half_year)
    return slice(n_early, len(dates) - _n_far(times, counts, half_year))


def rule_of_most(dates: pd.Index, counts: Ints) -> tuple[Rule | None, Bools]:
    """Find the calendar that all rows keep but a few, and flag the dates of those."""
    rule = rule_through(dates)
    for axis, stride in _coarser_grids(dates, counts) if rule else ():
        is_off = off_grid(dates, axis, stride, dates[:1], counts)
        share = counts[is_off].sum() / counts.sum()
        if not 0 < share <= (_MOST_OFF_GRID if is_off.mean() <= 0.5 else 0.01):
            continue
        coarser = rule_through(dates[~is_off])
        if rule and coarser and (ratio := _ratio(coarser, rule, dates)) >= 2:
            # Chance may put sparse sales on even days, but hardly all at midnight.
            slots = ratio if stride > 1 else max(ratio, 24)
            if bdtr(counts[is_off].sum(), counts.sum() - 1, 1 - 1 / slots) < _CHANCE:
                return coarser, is_off
    return rule, np.zeros(len(dates), dtype=bool)


def warn_of_closed_slots(rows: Records, counts: Ints, span: slice) -> None:
    """Name the series with a row when all else is closed. `counts` are the table's."""
    is_stray = np.zeros(len(counts), dtype=bool)
    is_stray[span] = _in_closed_slots(rows.dates[span], counts[span])
    if is_stray.any() and len(found := np.flatnonzero(is_stray[rows.codes])):
        problem = (
            f"has a stray row at {rows.dates[rows.codes[found[0]]]}, when the table is "
            "otherwise closed, so fill opens every week then. Drop it, or pass freq."
        )
        series = rows.series_of(found)
        warn(UserWarning(rows.names.describe(series, "closed_slot", problem)))


def warn_of_daily_series(rows: Records, rule: Rule) -> None:
    """Name the series with a row on most days and never two, in a table of hours."""
    step = rule.axis.spacing(rule.stride or 1, rows.dates[:1]).step
    if not has_weekdays(rows.dates) or not 0 < step < DAY_NS:
        return
    gaps = np.diff(wall_clock(rows.dates)[0][rows.codes], prepend=0)
    starts = rows.bounds[:-1]
    gaps[starts] = 1
    is_daily = np.add.reduceat(gaps == 1, starts) >= _MOST * rows.counts
    is_daily &= np.minimum.reduceat(gaps, starts) > 0
    if len(series := np.flatnonzero(is_daily & (rows.counts >= _DAYS_BEYOND_CHANCE))):
        problem = (
            "has one row a day, but fill adds rows at the table's other times of day. "
            "If they are daily values, drop the times with dt.normalize()."
        )
        warn(UserWarning(rows.names.describe(series, "mixed_frequencies", problem)))


def check_ends(rows: Records, span: slice) -> None:
    """Name the series that `fill` would stretch to a row outside the usual `span`."""
    times, half_year = _positions(rows.dates)
    first, last = rows.end_codes(np.arange(len(rows.names)))
    begin, end = times[span][[0, -1]]
    is_late = last >= span.stop
    is_early = begin - times[first] >= min(half_year, max(end - begin, 1))
    is_remote = times[last] - end > max(end - begin, 4 * half_year)
    if len(series := np.flatnonzero(is_remote)):
        problem = _stray(rows.dates[last[series[0]]])
        problem += "Correct it, or drop the rows on one side of the gap."
        raise rows.names.error(series, "stray_date", problem)
    if len(series := np.flatnonzero(is_late | is_early)):
        problem = _stray(rows.dates[np.where(is_late, last, first)[series[0]]])
        problem += "fill bridges that gap in this series alone. Correct it if mistyped."
        warn(UserWarning(rows.names.describe(series, "stray_date", problem)))


def warn_of_far_ends(rows: Records) -> None:
    """Name the series whose forecasts start from a row long after all its others."""
    times, half_year = _positions(rows.dates)
    stops = rows.bounds[1:]
    places = rows.bounds[:-1], np.maximum(stops - 1 - _FEW_ROWS, rows.bounds[:-1])
    first, before, last = (times[rows.codes[at]] for at in (*places, stops - 1))
    usual = (before - first) / np.maximum(places[1] - places[0], 1)
    least = np.minimum(half_year, before - first)
    least = np.maximum(least, (_FEW_ROWS + _ROWS_MISSED_IN_HALF_A_YEAR) * usual)
    series = []
    for one in np.flatnonzero((last - before >= least) & (usual > 0)).tolist():
        own = times[rows.codes[rows.bounds[one] : stops[one]]]
        n_far = _n_far(own, np.ones(len(own), dtype=np.int64), half_year)
        series += [one] * (n_far > 0)
    if series:
        problem = _stray(rows.dates_of(series[0])[-1])
        problem += "Its forecasts start from there. Correct it if mistyped."
        warn(UserWarning(rows.names.describe(np.array(series), "stray_date", problem)))


def _in_closed_slots(dates: pd.Index, counts: Ints) -> Bools:
    """Flag the few dates that alone open a weekday or an hour of a busy week."""
    if not has_weekdays(dates):
        return np.zeros(len(dates), dtype=bool)
    weeks, slots = week_and_slot(*wall_clock(dates))
    _, slot, n_dates = np.unique(slots, return_inverse=True, return_counts=True)
    n_rows, n_weeks = np.bincount(slot, counts), np.ptp(weeks) + 1
    is_rare = (n_rows <= np.median(n_rows) / _TIMES_RARER)[slot]
    is_busy = np.median(n_dates) >= max(_MOST * n_weeks, _TIMES_RARER)
    return is_rare & (is_busy and is_rare.sum() <= _FEW_ROWS)


def _stray(date: object) -> str:
    return f"has a stray row at {date}, far from the other dates. "


def _positions(dates: pd.Index) -> tuple[Floats, float]:
    """Return the dates as numbers, and half a year in their unit."""
    ticks, length = Count().read(dates, dates)[0], tick_length(dates)
    return ticks.astype(float), YEAR_NS / 2 / length if length else math.inf


def _n_far(times: Floats, counts: Ints, half_year: float) -> int:
    """Count the last dates that follow an unusual gap, if they hold few rows."""
    total, gaps = counts.sum(), np.diff(times)
    few = max(min(_FEW_ROWS, total // 5), total // 100)
    up_to = counts.cumsum()
    is_last = total - up_to[:-1] <= few  # for each gap
    is_last[-1:] = True  # one date may be mistyped in all its rows
    inner = np.flatnonzero(~is_last & (up_to[:-1] > few))
    if len(inner) < _FEW_ROWS:
        return 0
    # Weekends recur, and the gaps of sales that die out grow by degrees.
    recurring = np.quantile(gaps[inner], 1 - min(_FEW_ROWS / len(inner), 0.05))
    before = np.maximum.accumulate(np.r_[recurring, (gaps * is_last)[:-1]])
    lately = inner[-_ROWS_MISSED:]
    missed = gaps * counts[lately].sum() / gaps[lately].sum() / (total - up_to[:-1])
    least = np.where(gaps < half_year, _ROWS_MISSED, _ROWS_MISSED_IN_HALF_A_YEAR)
    is_far = is_last & (gaps > _TIMES_LONGER * before) & (missed > least)
    return len(gaps) - int(is_far.argmax()) if is_far.any() else 0


def _coarser_grids(dates: pd.Index, counts: Ints) -> Iterator[tuple[TimeAxis, int]]:
    """Yield the axes and strides that the busier dates suggest, the coarsest first."""
    axes: list[TimeAxis] = [Count()]
    if isinstance(dates, pd.DatetimeIndex):
        by_day = np.bincount(month_and_day(wall_clock(dates)[0])[1], counts)
        days = np.flatnonzero(by_day >= by_day.max() / 3).tolist()
        several = [MonthDays(tuple(days))] * (1 < len(days) <= 4)
        axes = [*map(Months, MONTH_ANCHORS), *several, Days(), Count()]
    busy = dates[counts >= np.average(counts, weights=counts) / 2]
    for axis in axes:
        gaps = np.diff(axis.read(busy, dates[:1])[0])
        gaps, n_times = np.unique(gaps[gaps > 0], return_counts=True)
        strides = np.gcd.accumulate(gaps[np.argsort(-n_times, kind="stable")])
        yield from ((axis, stride) for stride in dict.fromkeys([*strides.tolist(), 1]))


def _ratio(coarser: Rule, finer: Rule, dates: pd.Index) -> float:
    """Return how many steps of one calendar make a step of the other."""
    one, other = (
        r.axis.spacing(r.stride or 1, dates[:1]).step for r in (coarser, finer)
    )
    return one / other if one and other else (coarser.stride or 1) / (finer.stride or 1)
