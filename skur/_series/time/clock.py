"""Dates as the local wall clock shows them, and the kinds of time index.

A *day number* counts days from Thursday, 1 January 1970. Times of day and durations are
in nanoseconds.
"""

from typing import Any

import numpy as np
import pandas as pd

from skur._algebra.arrays import Ints

SECOND_NS = 10**9
HOUR_NS = 3600 * SECOND_NS
DAY_NS = 24 * HOUR_NS
WEEK_NS = 7 * DAY_NS
YEAR_NS = 1461 * DAY_NS // 4  # 365.25 days
A_MONDAY = 4  # the day number of 5 January 1970

_UNIT_LENGTHS = {"s": SECOND_NS, "ms": 10**6, "us": 10**3, "ns": 1}
_PERIOD_LENGTHS = {
    "Y": YEAR_NS,
    "Q": YEAR_NS // 4,
    "M": YEAR_NS // 12,
    "W": WEEK_NS,
    "D": DAY_NS,
    "B": DAY_NS,
    "h": HOUR_NS,
    "min": 60 * SECOND_NS,
    "s": SECOND_NS,
}


def is_timed(dates: pd.Index) -> bool:
    """Tell whether an index holds timestamps or durations, not periods or integers."""
    return dates.dtype.kind in "Mm"


def has_zone(dates: pd.Index) -> bool:
    """Tell whether an index holds timestamps with a time zone."""
    return getattr(dates, "tz", None) is not None


def tick_length(dates: pd.Index) -> int:
    """Return the duration of the unit in which an index counts, or 0 for integers."""
    if isinstance(dates, pd.PeriodIndex):
        unit = dates.freq.rule_code.split("-")[0].rstrip("E")  # "QE-DEC" gives "Q"
        return _PERIOD_LENGTHS.get(unit, 0)
    if is_timed(dates):
        return _UNIT_LENGTHS[dates.unit]
    return 0


def has_weekdays(dates: pd.Index) -> bool:
    """Tell whether each date of an index falls on a single day of the week."""
    is_dated = isinstance(dates, pd.DatetimeIndex | pd.PeriodIndex)
    return is_dated and 0 < tick_length(dates) <= DAY_NS


def wall_clock(dates: pd.Index) -> tuple[Ints, Ints]:
    """Return each date's local day number and time of day.

    A period of a day or longer is dated by its last day.
    """
    tick = tick_length(dates)
    if isinstance(dates, pd.PeriodIndex) and tick >= DAY_NS:
        return dates.asfreq("D").asi8, np.zeros(len(dates), dtype=np.int64)
    local = dates.tz_localize(None) if has_zone(dates) else dates
    days, ticks_into_day = np.divmod(local.asi8, DAY_NS // tick)
    return days, ticks_into_day * tick


def from_wall_clock(
    days: Ints, times: Ints, like: pd.Index, **at_clock_change: Any
) -> pd.Index:
    """Build dates from local day numbers and times of day.

    A time that the clocks repeat is taken the first time, and one that they skip moves
    forward. `at_clock_change` holds arguments of `tz_localize` that say otherwise.
    """
    tick = tick_length(like)
    if isinstance(like, pd.PeriodIndex) and tick >= DAY_NS:
        return pd.PeriodIndex.from_ordinals(days, freq="D").asfreq(like.freq)
    ticks_per_day = DAY_NS // tick
    if np.abs(days).max(initial=0) >= 2**63 // ticks_per_day:
        raise OverflowError  # NumPy would wrap around in silence
    ticks = days * ticks_per_day + times // tick
    if isinstance(like, pd.PeriodIndex):
        return pd.PeriodIndex.from_ordinals(ticks, freq=like.freq)
    local = pd.DatetimeIndex(ticks.view(f"M8[{like.unit}]"))
    if like.tz is None:
        return local
    usual = {"ambiguous": np.ones(len(local), bool), "nonexistent": "shift_forward"}
    return local.tz_localize(like.tz, **(usual | at_clock_change))


def utc_offsets(dates: pd.Index) -> Ints:
    """Return how far the wall clock is ahead of UTC at dates that have a time zone."""
    return (dates.tz_localize(None).asi8 - dates.asi8) * tick_length(dates)


def clock_jumps(dates: pd.Index) -> Ints | None:
    """Return how far the clocks went forward in the hour up to each date.

    The result is None if they did so at none of the dates.
    """
    if not has_zone(dates):
        return None
    jumps = utc_offsets(dates) - utc_offsets(dates - np.timedelta64(1, "h"))
    if not (jumps > 0).any():
        return None
    return np.maximum(jumps, 0)


def week_and_slot(days: Ints, times: Ints) -> tuple[Ints, Ints]:
    """Convert day numbers and times of day to week numbers and times since Monday."""
    weeks, weekday = np.divmod(days - A_MONDAY, 7)
    return weeks, weekday * DAY_NS + times


def inferred_freq(dates: pd.Index) -> Any:
    """Return the frequency that pandas sees in ascending dates, or None."""
    return type(dates)(dates, freq="infer").freq


def conform(dates: pd.Index, like: pd.Index, role: str) -> pd.Index:
    """Return `dates` in the time zone of `like`, or refuse another kind of index."""
    if _describe_kind(dates) != _describe_kind(like):
        raise TypeError(
            f"{role} has {_describe_kind(dates)}, but the y given to fit has "
            f"{_describe_kind(like)}. Give both the same kind of time index."
        )
    return dates.tz_convert(like.tz) if has_zone(like) else dates


def _describe_kind(dates: pd.Index) -> str:
    """Name the kind of a time index. Indexes of one kind can be compared."""
    if isinstance(dates, pd.PeriodIndex):
        return f"periods of frequency {dates.freqstr}"
    if isinstance(dates, pd.DatetimeIndex):
        return f"dates {'with' if dates.tz else 'without'} a time zone"
    if isinstance(dates, pd.TimedeltaIndex):
        return "durations"
    return "integer times"
