"""`freq` and `fill`: one calendar for a whole table, and rows for its absent dates."""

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
    rule_through,
)
from skur._series.frequency.rules import Rule, stated_rule
from skur._series.panel import check_span
from skur._series.rows.records import Records
from skur._series.time.axes import WEEKDAYS, Days, Months
from skur._series.time.clock import DAY, YEAR, tick_length

_ROWS_THAT_SHOW_A_COARSER_CALENDAR = 6
_PERIOD_NAMES = {"M": "ME", "Q": "QE", "Y": "YE", "H": "h"}  # pandas 3 refuses them


def checked_freq(freq: Any) -> Any:
    """Return a pandas offset, a whole number for integer times, or None."""
    if freq is None or (
        isinstance(freq, Integral) and freq is not True and int(freq) > 0
    ):
        return freq
    try:
        offset = to_offset(_PERIOD_NAMES.get(freq, freq))
    except (TypeError, ValueError):
        offset = None
    if offset is None or offset.n < 1:
        raise ValueError(
            'freq must be a pandas frequency such as "D", "W", "MS" or "h", or a '
            f"positive integer for integer times, not {freq!r}."
        )
    return offset


def checked_fill(fill: Any) -> float | None:
    """Return the value of absent dates, or None."""
    if fill is None:
        return None
    if isinstance(fill, bool) or not isinstance(fill, Real) or abs(fill) == np.inf:
        raise ValueError(f"fill must be a number, such as 0, or None, not {fill!r}.")
    return float(fill)


def table_rule(dates: pd.Index, freq: Any) -> Rule:
    """Return the calendar that `freq` states, or else that of all a table's dates."""
    if freq is None:
        if (rule := rule_through(dates)) is None:
            raise ValueError(
                "fill needs a calendar, and the table's dates show none. Pass freq."
            )
        return rule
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


def absent_dates(rows: Records, rule: Rule, to_the_end: bool) -> tuple[Ints, pd.Index]:
    """List the series and the date of each absent row, from a series' first row on.

    They stop at the series' own last row, or at the last date of the table.
    """
    calendar = infer_calendar(rows, None, TableContext(rule)).without_skips()
    series, owner = np.arange(len(rows.names)), rows.row_series
    steps = calendar.steps(owner, rows.dates, rows.codes)[0]
    first, last = steps[rows.bounds[:-1]], np.zeros_like(series)
    if to_the_end:
        end = calendar.steps(series, rows.dates, last + len(rows.dates) - 1)[0]
        last = np.maximum(end, 0)
    length = last - first + 1
    check_span(rows, length)
    is_absent = np.ones(length.sum(), dtype=bool)
    is_absent[(length.cumsum() - length - first)[owner] + steps] = False
    series, steps = (part[is_absent] for part in spans(first, last + 1))
    if not len(series):
        return series, rows.dates[:0]
    dates = calendar.dates(series, steps)
    return series[dates <= rows.dates[-1]], dates[dates <= rows.dates[-1]]


def refuse_coarser(rows: Records, rule: Rule) -> None:
    """Refuse monthly series among days, and daily ones among hours."""
    step = rule.axis.spacing(rule.stride or 1, rows.dates[:1]).step
    if not isinstance(rows.dates, pd.DatetimeIndex) or not 0 < step < YEAR // 12:
        return
    own = own_calendars(rows)
    coarser = np.zeros(len(rows.names), dtype=bool)
    is_long = rows.counts >= _ROWS_THAT_SHOW_A_COARSER_CALENDAR
    settled = np.flatnonzero((own.stride > 0) & is_long)
    for axis, _, places in own.kinds(settled):
        series = settled[places]
        is_daily = isinstance(axis, Days) & (own.delay[series] == 0)
        coarser[series] = isinstance(axis, Months) | (is_daily & (step < DAY))
    if coarser.any():
        raise rows.names.error(
            np.flatnonzero(coarser),
            "mixed_frequencies",
            "keeps a coarser calendar than the table, on whose dates fill would add "
            "rows. Forecast each frequency on its own, or pass freq if that is meant.",
        )


def _suits(freq: Any, dates: pd.Index) -> bool:
    if isinstance(freq, Integral) or dates.dtype.kind in "iu":
        return isinstance(freq, Integral) and dates.dtype.kind in "iu"
    if isinstance(dates, pd.PeriodIndex):
        return (freq.n, freq.name[0]) == (dates.freq.n, dates.freq.name[0])
    if isinstance(freq, pd.offsets.Tick | pd.offsets.Day):
        return freq.nanos % tick_length(dates) == 0
    return dates.dtype.kind == "M"
