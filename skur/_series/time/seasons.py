"""The seasons of a calendar, and each date's phase in them.

A period that matches the day, the week or the year follows the date, so that holidays,
clock changes and years of 53 weeks shift nothing. Any other period counts steps.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from skur._core.algebra.arrays import Ints
from skur._series.time.axes import Spacing, TimeAxis
from skur._series.time.calendar import Calendar, within_range
from skur._series.time.clock import (
    DAY_NS,
    WEEK_NS,
    YEAR_NS,
    tick_length,
    wall_clock,
    week_and_slot,
)

_MOST_SEASONS = 2
_FEBRUARY_28 = 58  # days after 1 January
_HOLIDAY_SHARE = 0.05  # so that 252 trading days are a year

Clock = Callable[[Ints, Ints], Ints]  # from day numbers and times of day to phases


def calendar_periods(calendar: Calendar) -> Ints:
    """Return the periods that each series' dates suggest, padded with ones: (B, 2)."""
    out = np.ones((len(calendar.axis), _MOST_SEASONS), dtype=np.int64)
    for axis, stride, series in calendar.kinds(np.arange(len(out))):
        periods = sorted({*_periods(axis.spacing(stride, calendar.like))} - {0, 1})
        out[series, : len(periods)] = periods
    return out


def step_lengths(calendar: Calendar) -> Ints:
    """Return the seconds that a step of each series lasts, or 0 if unknown: (B,)."""
    out = np.empty_like(calendar.axis)
    for axis, stride, series in calendar.kinds(np.arange(len(out))):
        out[series] = axis.spacing(stride, calendar.like).step // 10**9
    return out


def phases(
    calendar: Calendar,
    series: Ints,
    first: Ints,
    steps: range,
    periods: tuple[int, ...],
) -> Ints:
    """Return `Batch.phases` at a range of steps: (B, P, T).

    Before each series' `first` step they count back from it, to keep padding regular.
    """
    out = np.empty((len(series), len(periods), len(steps)), dtype=np.int64)
    if not periods:
        return out
    since_first = np.arange(steps.start, steps.stop) - first[:, None]
    start = calendar.ticks(series, first) // calendar.stride[series]
    out[:] = (start[:, None] + since_first)[:, None]
    for axis, stride, places in calendar.kinds(series):
        spacing = axis.spacing(stride, calendar.like)
        clocks = [_clock(spacing, period) for period in periods]
        if not any(clocks):
            continue
        padding = np.minimum(since_first[places], 0)
        wall, codes = _wall_clocks(calendar, axis, series[places], first[places], steps)
        for index, clock in enumerate(clocks):
            if clock:
                out[places, index] = clock(*wall)[codes] + padding
    return out


def wall_times(
    calendar: Calendar, series: Ints, first: Ints, steps: range
) -> Ints | None:
    """Return `Batch.times`. Before each series' `first` step they stand still."""
    if not has_dates(calendar.like):
        return None
    out = np.empty((len(series), len(steps)), dtype=np.int64)
    for axis, _, places in calendar.kinds(series):
        (days, times), codes = _wall_clocks(
            calendar, axis, series[places], first[places], steps
        )
        out[places] = (days * 86_400 + times // 10**9)[codes]
    return out


def has_dates(like: pd.Index) -> bool:
    """Tell whether an index holds days of the calendar, and not counts or durations."""
    return isinstance(like, pd.DatetimeIndex | pd.PeriodIndex) and tick_length(like) > 0


def _wall_clocks(
    calendar: Calendar, axis: TimeAxis, series: Ints, first: Ints, steps: range
) -> tuple[tuple[Ints, Ints], Ints]:
    """Return the `wall_clock` of the distinct dates, and each step's place in them."""
    dated = np.maximum(np.arange(steps.start, steps.stop), first[:, None])
    ticks = calendar.ticks(series[:, None], dated)
    codes, distinct = pd.factorize(ticks.ravel())
    with within_range(calendar.like):
        dates = axis.write(distinct, np.zeros_like(distinct), calendar.like)
    return wall_clock(dates), codes.reshape(ticks.shape)


def _periods(spacing: Spacing) -> list[int]:
    step, slots = spacing.step, spacing.slots
    if step == DAY_NS:
        return [len(slots) or 7, 365]
    if slots:
        return [len({slot % DAY_NS for slot in slots}), len(slots)]
    units = (
        (DAY_NS, WEEK_NS)
        if step < DAY_NS
        else (52 * WEEK_NS if step % WEEK_NS == 0 else YEAR_NS,)
    )
    return [unit // step for unit in units if step and unit % step == 0]


def _clock(spacing: Spacing, period: int) -> Clock | None:
    """Return the way to read a period from the date, or None if it counts steps."""
    step, slots = spacing.step, spacing.slots
    if not step or (step > DAY_NS and step % WEEK_NS):
        return None  # months need none: each has its step
    if slots and period % len(slots) == 0 and period * step != 365 * DAY_NS:
        return partial(_open_slots, slots)
    if slots and period == len({slot % DAY_NS for slot in slots}):
        return partial(_open_times, slots)
    if _is_a_year(period, spacing):
        return partial(_place_in_year, period)
    cycle = period * step
    if (
        step <= DAY_NS
        and DAY_NS % step == 0
        and (cycle % WEEK_NS == 0 or DAY_NS % cycle == 0)
    ):
        return partial(_all_slots, step)
    return None


def _is_a_year(period: int, spacing: Spacing) -> bool:
    if spacing.step > DAY_NS:
        return abs(period * spacing.step - YEAR_NS) < spacing.step and period > 1
    open_in_year = YEAR_NS / WEEK_NS * len(spacing.slots)
    return 365 * DAY_NS <= period * spacing.step <= 366 * DAY_NS or (
        (1 - _HOLIDAY_SHARE) * open_in_year <= period <= open_in_year + 1
    )


def _all_slots(step: int, days: Ints, times: Ints) -> Ints:
    weeks, slots = week_and_slot(days, times)
    return weeks * (WEEK_NS // step) + slots // step


def _open_slots(slots: tuple[int, ...], days: Ints, times: Ints) -> Ints:
    weeks, slot = week_and_slot(days, times)
    return weeks * len(slots) + np.searchsorted(slots, slot, side="right") - 1


def _open_times(slots: tuple[int, ...], days: Ints, times: Ints) -> Ints:
    """Count the times of day at which it ever opens, on the days that it does."""
    weekdays, hours = (np.unique(part) for part in np.divmod(slots, DAY_NS))
    return _open_slots(tuple((weekdays[:, None] * DAY_NS + hours).ravel()), days, times)


def _place_in_year(period: int, days: Ints, times: Ints) -> Ints:
    """Cut a year of 365 days into equal slots. A leap day repeats the day before."""
    years = days.view("M8[D]").astype("M8[Y]")
    start, stop = (
        (years + np.timedelta64(later, "Y")).astype("M8[D]").view(np.int64)
        for later in (0, 1)
    )
    day = days - start
    day -= (stop - start == 366) & (day > _FEBRUARY_28)
    seconds = day * 86_400 + times // 10**9
    return years.view(np.int64) * period + seconds * period // (365 * 86_400)
