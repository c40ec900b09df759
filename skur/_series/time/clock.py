"""Dates as the wall clock shows them, and the kinds of time index."""

from typing import Any

import numpy as np
import pandas as pd

from skur._core.algebra.arrays import Ints

DAY_NS = 86_400 * 10**9  # times of day, and durations, are in nanoseconds
HOUR_NS = DAY_NS // 24
WEEK_NS = 7 * DAY_NS
YEAR_NS = 1461 * DAY_NS // 4
A_MONDAY = 4  # days are counted from Thursday, 1 January 1970
_UNIT_LENGTHS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
_PERIOD_LENGTHS = {
    "Y": YEAR_NS,
    "Q": YEAR_NS // 4,
    "M": YEAR_NS // 12,
    "W": WEEK_NS,
    "D": DAY_NS,
    "B": DAY_NS,
    "h": HOUR_NS,
    "min": DAY_NS // 1440,
    "s": 10**9,
}


def tick_length(dates: pd.Index) -> int:
    """Return the duration of one unit of the index; 0 for integers."""
    if isinstance(dates, pd.PeriodIndex):
        return _PERIOD_LENGTHS.get(dates.freq.rule_code.split("-")[0].rstrip("E"), 0)
    return _UNIT_LENGTHS[dates.unit] if dates.dtype.kind in "Mm" else 0


def has_weekdays(dates: pd.Index) -> bool:
    """Tell whether each date falls on one day of the week."""
    is_dated = isinstance(dates, pd.DatetimeIndex | pd.PeriodIndex)
    return is_dated and 0 < tick_length(dates) <= DAY_NS


def wall_clock(dates: pd.Index) -> tuple[Ints, Ints]:
    """Return each date's day number and time of day."""
    tick = tick_length(dates)
    if isinstance(dates, pd.PeriodIndex) and tick >= DAY_NS:
        return dates.asfreq("D").asi8, np.zeros(len(dates), dtype=np.int64)
    wall = dates.tz_localize(None) if getattr(dates, "tz", None) else dates
    days, ticks = np.divmod(wall.asi8, DAY_NS // tick)
    return days, ticks * tick


def from_wall_clock(days: Ints, times: Ints, like: pd.Index, **zoning: Any) -> pd.Index:
    """Undo `wall_clock`. `zoning` says what `tz_localize` does at a clock change."""
    tick = tick_length(like)
    if isinstance(like, pd.PeriodIndex) and tick >= DAY_NS:
        return pd.PeriodIndex.from_ordinals(days, freq="D").asfreq(like.freq)
    if np.abs(days).max(initial=0) >= 2**63 // (DAY_NS // tick):
        raise OverflowError
    ticks = days * (DAY_NS // tick) + times // tick
    if isinstance(like, pd.PeriodIndex):
        return pd.PeriodIndex.from_ordinals(ticks, freq=like.freq)
    wall = pd.DatetimeIndex(ticks.view(f"M8[{like.unit}]"))
    if like.tz is None:
        return wall
    usual = {"ambiguous": np.ones(len(wall), bool), "nonexistent": "shift_forward"}
    return wall.tz_localize(like.tz, **usual | zoning)


def utc_offsets(dates: pd.Index) -> Ints:
    """Return how far the wall clock is ahead of UTC at each date of a zone."""
    return (dates.tz_localize(None).asi8 - dates.asi8) * tick_length(dates)


def clock_jumps(dates: pd.Index) -> Ints | None:
    """Return how far the clocks went forward in the hour up to each date, if at all."""
    if not getattr(dates, "tz", None):
        return None
    jumps = utc_offsets(dates) - utc_offsets(dates - np.timedelta64(1, "h"))
    return np.maximum(jumps, 0) if (jumps > 0).any() else None


def week_and_slot(days: Ints, times: Ints) -> tuple[Ints, Ints]:
    """Return the week's number, and the time since it began on Monday."""
    weeks, weekday = np.divmod(days - A_MONDAY, 7)
    return weeks, weekday * DAY_NS + times


def inferred_freq(dates: pd.Index) -> Any:
    """Return the frequency that pandas sees in ascending dates, or None."""
    return type(dates)(dates, freq="infer").freq


def conform(dates: pd.Index, like: pd.Index, role: str) -> pd.Index:
    """Return `dates` in the zone of `like`, or refuse dates of another kind."""
    if _kind(dates) != _kind(like):
        raise TypeError(
            f"{role} has {_kind(dates)}, but the y given to fit has {_kind(like)}. "
            "Give both the same kind of time index."
        )
    return dates.tz_convert(like.tz) if getattr(like, "tz", None) else dates


def _kind(dates: pd.Index) -> str:
    if isinstance(dates, pd.PeriodIndex):
        return f"periods of frequency {dates.freqstr}"
    if isinstance(dates, pd.DatetimeIndex):
        return f"dates {'with' if dates.tz else 'without'} a time zone"
    return "durations" if isinstance(dates, pd.TimedeltaIndex) else "integer times"
