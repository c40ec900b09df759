"""`freq` and `fill`: one calendar for a whole table, and rows for its absent dates."""

import re
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from skur._core.algebra.arrays import Ints, spans
from skur._series.frequency.inference import (
    TableContext,
    infer_calendar,
    own_calendars,
)
from skur._series.frequency.irregularity import off_grid
from skur._series.frequency.rules import MONTH_ANCHORS, Rule, stated_rule
from skur._series.panel import check_span
from skur._series.rows.records import Records
from skur._series.time.axes import WEEKDAYS, Days, Months, OpenHours
from skur._series.time.clock import DAY_NS, WEEK_NS, YEAR_NS, tick_length, wall_clock
from skur._tables.chunks.strays import rule_of_most
from skur._tables.parsing.times import Times

_ROWS_THAT_SHOW_A_COARSER_CALENDAR = 6
_PERIOD_NAME = re.compile(r"(\d*)([MQYAHTS])(-[A-Z]{3})?")  # pandas 3 refuses them
_OFFSET_NAMES = dict(
    zip("MQYAHTS", ["ME", "QE", "YE", "YE", "h", "min", "s"], strict=True)
)
_YEARS = range(1000, 3000)


@dataclass(frozen=True)
class WholeMonths:
    """Months, quarters or years, whichever of their days a table dates them by."""

    offset: Any  # to their ends


def checked_freq(freq: Any) -> Any:
    """Return a pandas offset, `WholeMonths`, an integer for integer times, or None."""
    if freq is None or (
        isinstance(freq, Integral) and freq is not True and int(freq) > 0
    ):
        return freq
    name = _PERIOD_NAME.fullmatch(freq) if isinstance(freq, str) else None
    try:
        offset = to_offset(
            name[1] + _OFFSET_NAMES[name[2]] + (name[3] or "") if name else freq
        )
    except (TypeError, ValueError):
        offset = None
    if offset is None or offset.n < 1:
        raise ValueError(
            'freq must be a pandas frequency such as "D", "W", "MS" or "h", or a '
            f"positive integer for integer times, not {freq!r}."
        )
    return WholeMonths(offset) if name and name[2] in "MQYA" else offset


def has_hours(freq: Any) -> bool:
    """Tell whether the steps of a checked `freq` can fall within a day."""
    return isinstance(freq, pd.offsets.Tick) and freq.nanos % DAY_NS > 0


def checked_fill(fill: Any) -> float | None:
    """Return the value of absent dates, or None."""
    if fill is None:
        return None
    if isinstance(fill, bool) or not isinstance(fill, Real) or abs(fill) == np.inf:
        raise ValueError(f"fill must be a number, such as 0, or None, not {fill!r}.")
    return float(fill)


def shown_rule(times: Times, span: slice) -> tuple[Rule, slice]:
    """Return the calendar of a `span` of the dates, and that span less its strays."""
    if times.mixes_zones:
        raise ValueError(
            "The table's dates are local days of several time zones, but fill and "
            "totals need one calendar. Drop their UTC offsets, or forecast each zone "
            "apart."
        )
    dates = times.dates[span]
    rule, is_off = rule_of_most(dates, times.counts[span])
    if rule is None or _is_nearly_regular(dates[~is_off], rule):
        raise ValueError(
            "fill and totals need a calendar, and the table's dates show none. Pass "
            "freq, or number the periods 1, 2, 3, ..."
        )
    return rule, slice(span.start, span.stop - int(is_off[::-1].argmin()))


def freq_rule(times: Times, freq: Any) -> Rule:
    """Return the calendar that a checked `freq` states."""
    dates, is_whole = times.dates, isinstance(freq, WholeMonths)
    rule = _offset_rule(dates, freq.offset if is_whole else freq)
    if isinstance(rule.axis, Months) and (is_whole or times.names_no_day):
        axes = map(Months, MONTH_ANCHORS)
        axis = min(axes, key=lambda axis: off_grid(dates, axis, 1, dates[:1]).sum())
        return replace(rule, axis=axis)
    if has_hours(freq) and getattr(dates, "tz", None) and DAY_NS % freq.nanos == 0:
        slots = np.unique(wall_clock(dates)[1] % freq.nanos)
        if (
            len(slots) == 1
            and off_grid(dates, rule.axis, rule.stride or 1, dates[:1]).any()
        ):
            hours = OpenHours(tuple(range(int(slots[0]), WEEK_NS, freq.nanos)))
            return Rule(
                hours, 1, adjacent=0.0
            )  # by the wall clock, not by elapsed time
    return rule


def _offset_rule(dates: pd.Index, freq: Any) -> Rule:
    is_yearly = isinstance(freq, pd.offsets.YearEnd | pd.offsets.YearBegin)
    if is_yearly and dates.dtype.kind in "iu" and dates.isin(_YEARS).all():
        freq = freq.n
    if isinstance(dates, pd.PeriodIndex) and dates.freqstr == "D" and freq == "B":
        return Rule(WEEKDAYS, 1, adjacent=0.0)
    if not _suits(freq, dates):
        raise ValueError(
            f"freq={getattr(freq, 'freqstr', freq)!r} does not suit times of dtype "
            f"{dates.dtype}. Dates take a pandas frequency, periods their own, and "
            "integers an integer."
        )
    rule = stated_rule(dates, freq, adjacent=0.0)
    assert rule is not None
    return rule


def absent_dates(rows: Records, rule: Rule, end: int | None) -> tuple[Ints, pd.Index]:
    """List the series and the date of each absent row, from a series' first row on.

    They stop at the series' own last row, or at ``rows.dates[end]`` if that is later.
    """
    calendar = infer_calendar(rows, None, TableContext(rule)).without_skips()
    series, owner = np.arange(len(rows.names)), rows.row_series
    steps = calendar.steps(owner, rows.dates, rows.codes)[0]
    first, last = steps[rows.bounds[:-1]], np.zeros_like(series)
    if end is not None:
        last = np.maximum(calendar.steps(series, rows.dates, last + end)[0], 0)
    length = last - first + 1
    check_span(rows, length)
    is_absent = np.ones(length.sum(), dtype=bool)
    is_absent[(length.cumsum() - length - first)[owner] + steps] = False
    series, steps = (part[is_absent] for part in spans(first, last + 1))
    if not len(series):
        return series, rows.dates[:0]
    dates = calendar.dates(series, steps)
    is_due = (steps < 0) | (dates <= rows.dates[-1 if end is None else end])
    return series[is_due], dates[is_due]


def refuse_coarser(rows: Records, rule: Rule) -> None:
    """Refuse monthly series among days, and daily ones among hours."""
    step = rule.axis.spacing(rule.stride or 1, rows.dates[:1]).step
    if not isinstance(rows.dates, pd.DatetimeIndex) or not 0 < step < YEAR_NS // 12:
        return
    own = own_calendars(rows)
    coarser = np.zeros(len(rows.names), dtype=bool)
    is_long = rows.counts >= _ROWS_THAT_SHOW_A_COARSER_CALENDAR
    settled = np.flatnonzero((own.stride > 0) & is_long)
    for axis, _, places in own.kinds(settled):
        series = settled[places]
        is_daily = isinstance(axis, Days) & (own.delay[series] == 0)
        coarser[series] = isinstance(axis, Months) | (is_daily & (step < DAY_NS))
    if coarser.any():
        raise rows.names.error(
            np.flatnonzero(coarser),
            "mixed_frequencies",
            "keeps a coarser calendar than the table, on whose dates fill would add "
            "rows. Forecast each frequency on its own, or pass freq if that is meant.",
        )


def _is_nearly_regular(dates: pd.Index, rule: Rule) -> bool:
    """Recognize fiscal periods and the like, whose common step is not their own."""
    gaps = np.diff(rule.axis.read(dates, dates[:1])[0]) // (rule.stride or 1)
    if len(dates) < _ROWS_THAT_SHOW_A_COARSER_CALENDAR or gaps.min() < 4:
        return False
    return bool(np.quantile(gaps, 0.75) <= 1.5 * gaps.min())


def _suits(freq: Any, dates: pd.Index) -> bool:
    if isinstance(freq, Integral) or dates.dtype.kind in "iu":
        return isinstance(freq, Integral) and dates.dtype.kind in "iu"
    if isinstance(dates, pd.PeriodIndex):
        return (freq.n, freq.name[0]) == (dates.freq.n, dates.freq.name[0])
    if isinstance(freq, pd.offsets.Tick | pd.offsets.Day):
        return freq.nanos % tick_length(dates) == 0
    return dates.dtype.kind == "M"
