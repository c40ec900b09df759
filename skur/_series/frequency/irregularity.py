"""Why a series' dates keep no calendar."""

from typing import Any

import numpy as np
import pandas as pd

from skur._core.algebra.arrays import Bools, Ints
from skur._series.frequency.rules import (
    Rule,
    rules_after_closed_slots,
    rules_before_closed_slots,
)
from skur._series.rows.names import SeriesError
from skur._series.rows.records import Records
from skur._series.time.axes import OpenHours, TimeAxis
from skur._series.time.calendar import snapped
from skur._series.time.clock import wall_clock

_RETAIL_MONTHS = (28, 35, 42)  # days in the periods of a 4-4-5 calendar
_LEAST_RETAIL_MONTHS = 6


def irregular(records: Records, series: Ints) -> SeriesError:
    """Return the error of the first of `series`, and of those with a like fault."""
    codes = np.array([_code(records.dates_of(one)) for one in series])
    problem = _explain(code := str(codes[0]), records.dates_of(series[0]))
    return records.names.error(series[codes == code], code, problem)


def _explain(code: str, dates: pd.Index) -> str:
    """Name the first date that breaks the calendar which most of the others keep."""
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
    rules = rules_before_closed_slots(dates, None) + rules_after_closed_slots(dates)
    axes = [rule.axis for rule in rules if not isinstance(rule.axis, OpenHours)]
    strays = min(
        (_strays(dates, axis) for axis in dict.fromkeys(axes)),
        key=lambda flags: flags.sum() or len(flags),
    )
    numbers = ""
    if dates.dtype.kind in "iu":
        numbers = " If the numbers stand for dates, convert them with pd.to_datetime."
    return (
        f"has irregular dates, first at {dates[strays.argmax()]}. Correct that date, "
        "or put the series on a regular grid with asfreq, reindex or resample. If a "
        "table leaves out dates without sales, pass fill=0 or freq to forecast_table."
        + numbers
    )


def first_stray(dates: pd.Index, rule: Rule, like: pd.Index) -> Any:
    """Return the first date that is not on the grid of `rule` that most are on."""
    return dates[off_grid(dates, rule.axis, rule.stride or 1, like).argmax()]


def off_grid(
    dates: pd.Index, axis: TimeAxis, stride: int, like: pd.Index, counts: Any = None
) -> Bools:
    """Flag the dates off the grid that most keep. Each may stand for `counts` rows."""
    ticks, delays = axis.read(dates, like)
    usual, phases = commonest(delays, counts), (ticks - ticks[0]) % stride
    is_off = (snapped(delays, usual, dates, ...) != usual) | (delays < 0)
    return is_off | (phases != commonest(phases, counts))


def _code(dates: pd.Index) -> str:
    if not isinstance(dates, pd.DatetimeIndex) or len(dates) < _LEAST_RETAIL_MONTHS:
        return "single_date" if len(dates) == 1 else "irregular_dates"
    is_retail = np.isin(np.diff(wall_clock(dates)[0]), _RETAIL_MONTHS).all()
    return "retail_calendar" if is_retail else "irregular_dates"


def _strays(dates: pd.Index, axis: TimeAxis) -> Bools:
    """Flag the dates off the commonest grid, or else those after an uncommon gap."""
    gaps = np.diff(axis.read(dates, dates[:1])[0])
    if (stride := commonest(gaps)) == 0:
        return np.ones(len(dates), dtype=bool)
    strays = off_grid(dates, axis, stride, dates[:1])
    return strays if strays.any() else np.r_[False, gaps != stride]


def commonest(values: Ints, counts: Any = None) -> int:
    """Return the mode, or the least of several. Each value may count several times."""
    distinct, codes = np.unique(values, return_inverse=True)
    return int(distinct[np.bincount(codes, counts).argmax()])
