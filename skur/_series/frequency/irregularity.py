"""Say why a series' dates keep no calendar, and which date is to blame."""

from typing import Any

import numpy as np
import pandas as pd

from skur._algebra.arrays import Bools, Ints
from skur._series.frequency.rules import (
    Rule,
    rules_after_closed_slots,
    rules_before_closed_slots,
)
from skur._series.rows.names import SeriesError
from skur._series.rows.records import Records
from skur._series.time.axes import OpenHours, TimeAxis
from skur._series.time.calendar import undo_clock_jumps
from skur._series.time.clock import wall_clock

_RETAIL_MONTH_DAYS = (28, 35, 42)  # the lengths of periods in a 4-4-5 calendar
_DATES_TO_SHOW_RETAIL_MONTHS = 6  # two quarters


def irregular_dates_error(records: Records, series: Ints) -> SeriesError:
    """Return the error for the first of `series`, and others with the same fault."""
    codes = np.array([_fault_code(records.dates_of(one)) for one in series])
    code = str(codes[0])
    problem = _describe_fault(code, records.dates_of(series[0]))
    return records.names.error(series[codes == code], code, problem)


def first_stray(dates: pd.Index, rule: Rule, like: pd.Index) -> Any:
    """Return the first date that is off the grid which most dates keep under a rule."""
    is_stray = off_grid(dates, rule.axis, rule.stride or 1, like)
    return dates[is_stray.argmax()]


def off_grid(
    dates: pd.Index, axis: TimeAxis, stride: int, like: pd.Index, counts: Any = None
) -> Bools:
    """Flag the dates off the grid that most keep. Each may stand for `counts` rows."""
    ticks, delays = axis.read(dates, like)
    usual_delay = _commonest(delays, counts)
    has_other_delay = undo_clock_jumps(delays, usual_delay, dates) != usual_delay
    remainders = (ticks - ticks[0]) % stride
    is_between_strides = remainders != _commonest(remainders, counts)
    return has_other_delay | (delays < 0) | is_between_strides


def _fault_code(dates: pd.Index) -> str:
    """Return the code of the `SeriesError` for dates that keep no calendar."""
    if len(dates) == 1:
        return "single_date"
    is_dated = isinstance(dates, pd.DatetimeIndex)
    if is_dated and len(dates) >= _DATES_TO_SHOW_RETAIL_MONTHS:
        days, _ = wall_clock(dates)
        if np.isin(np.diff(days), _RETAIL_MONTH_DAYS).all():
            return "retail_calendar"
    return "irregular_dates"


def _describe_fault(code: str, dates: pd.Index) -> str:
    """Return the cause and the remedy of a fault, to follow the series' name."""
    if code == "single_date":
        return (
            f"has the single date {dates[0]}, so the next one is unknown. Give the "
            "index a frequency, use a PeriodIndex, or pass freq to forecast_table."
        )
    if code == "retail_calendar":
        return (
            "has periods of four and five weeks, as in a 4-4-5 retail calendar. "
            "Number the periods 1, 2, 3, ... and use those as its times, with sp=12."
        )
    problem = (
        f"has irregular dates, first at {_date_to_blame(dates)}. Correct that date, "
        "or put the series on a regular grid with asfreq, reindex or resample. If a "
        "table leaves out dates without sales, pass fill=0 or freq to forecast_table."
    )
    if dates.dtype.kind in "iu":
        problem += " If the numbers stand for dates, convert them with pd.to_datetime."
    return problem


def _date_to_blame(dates: pd.Index) -> Any:
    """Return the first date that breaks the usual calendar which the fewest break."""
    rules = rules_before_closed_slots(dates, None) + rules_after_closed_slots(dates)
    axes = [rule.axis for rule in rules if not isinstance(rule.axis, OpenHours)]
    by_axis = [_strays_on_axis(dates, axis) for axis in dict.fromkeys(axes)]
    # An axis without any stray has no date to blame, and so it ranks last.
    is_stray = min(by_axis, key=lambda flags: flags.sum() or len(flags))
    return dates[is_stray.argmax()]


def _strays_on_axis(dates: pd.Index, axis: TimeAxis) -> Bools:
    """Flag the dates off an axis' commonest grid, or else those after an odd gap."""
    ticks, _ = axis.read(dates, dates[:1])
    gaps = np.diff(ticks)
    stride = _commonest(gaps)
    if stride == 0:  # the axis is too coarse for these dates
        return np.ones(len(dates), dtype=bool)
    is_stray = off_grid(dates, axis, stride, dates[:1])
    if is_stray.any():
        return is_stray
    return np.r_[False, gaps != stride]


def _commonest(values: Ints, counts: Any = None) -> int:
    """Return the mode, or the least of several. Each value may count `counts` times."""
    distinct, codes = np.unique(values, return_inverse=True)
    return int(distinct[np.bincount(codes, counts).argmax()])
