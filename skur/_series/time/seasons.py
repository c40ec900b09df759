"""The seasonal periods that a calendar suggests, and each date's phase in them.

A *phase* counts steps from a fixed origin, so that modulo the period it is the date's
position in the season. A period that matches the day, the week or the year takes its
phases from the date, so that holidays, clock changes and years of 53 weeks shift
nothing. Any other period simply counts the series' steps.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from skur._algebra.arrays import Ints
from skur._series.time.axes import Spacing, TimeAxis
from skur._series.time.calendar import Calendar, explained_overflow
from skur._series.time.clock import (
    DAY_NS,
    SECOND_NS,
    WEEK_NS,
    YEAR_NS,
    tick_length,
    wall_clock,
    week_and_slot,
)

_MAX_SEASONS = 2  # that dates suggest: the day and the week, or the week and the year
_FEBRUARY_28 = 58  # days after 1 January
# The share of a year's open days that may be holidays: 252 of 261 weekdays are a year.
_HOLIDAY_SHARE = 0.05
_SECONDS_IN_DAY = DAY_NS // SECOND_NS

PhaseReader = Callable[[Ints, Ints], Ints]  # of day numbers and times of day


def has_dates(like: pd.Index) -> bool:
    """Tell whether an index holds days of the calendar, and not counts or durations."""
    return isinstance(like, pd.DatetimeIndex | pd.PeriodIndex) and tick_length(like) > 0


def calendar_periods(calendar: Calendar) -> Ints:
    """Return the periods that each series' dates suggest, padded with ones: (B, 2)."""
    n_series = len(calendar.axis)
    result = np.ones((n_series, _MAX_SEASONS), dtype=np.int64)
    for axis, stride, series in calendar.kinds(np.arange(n_series)):
        suggested = _suggested_periods(axis.spacing(stride, calendar.like))
        periods = sorted({period for period in suggested if period > 1})
        result[series, : len(periods)] = periods
    return result


def step_lengths(calendar: Calendar) -> Ints:
    """Return the seconds that a step of each series lasts, or 0 if unknown: (B,)."""
    seconds = np.empty_like(calendar.axis)
    for axis, stride, series in calendar.kinds(np.arange(len(seconds))):
        seconds[series] = axis.spacing(stride, calendar.like).step // SECOND_NS
    return seconds


def phases(
    calendar: Calendar,
    series: Ints,
    first: Ints,
    steps: range,
    periods: tuple[int, ...],
) -> Ints:
    """Return the phase of B series in P periods at T steps: (B, P, T).

    Before its `first` step a series is only padding. Phases count back through that.
    """
    result = np.empty((len(series), len(periods), len(steps)), dtype=np.int64)
    if not periods:
        return result
    since_first = np.arange(steps.start, steps.stop) - first[:, None]
    first_phase = calendar.ticks(series, first) // calendar.stride[series]
    result[:] = (first_phase[:, None] + since_first)[:, None]

    for axis, stride, places in calendar.kinds(series):
        spacing = axis.spacing(stride, calendar.like)
        readers = [_phase_reader(spacing, period) for period in periods]
        if not any(readers):
            continue
        days, times, codes = _local_dates(
            calendar, axis, series[places], first[places], steps
        )
        in_padding = np.minimum(since_first[places], 0)
        for index, read_phases in enumerate(readers):
            if read_phases:
                result[places, index] = read_phases(days, times)[codes] + in_padding
    return result


def wall_times(
    calendar: Calendar, series: Ints, first: Ints, steps: range
) -> Ints | None:
    """Return the local time of B series at T steps, in seconds since 1970: (B, T).

    Before a series' `first` step, time stands still. Without dates the result is None.
    """
    if not has_dates(calendar.like):
        return None
    result = np.empty((len(series), len(steps)), dtype=np.int64)
    for axis, _, places in calendar.kinds(series):
        days, times, codes = _local_dates(
            calendar, axis, series[places], first[places], steps
        )
        seconds = days * _SECONDS_IN_DAY + times // SECOND_NS
        result[places] = seconds[codes]
    return result


def _local_dates(
    calendar: Calendar, axis: TimeAxis, series: Ints, first: Ints, steps: range
) -> tuple[Ints, Ints, Ints]:
    """Return the day numbers and times of day of the distinct ticks at some steps.

    The third result is the place of each series' each step among those: (B, T). Steps
    before a series' `first` take that one's date.
    """
    dated_steps = np.maximum(np.arange(steps.start, steps.stop), first[:, None])
    ticks = calendar.ticks(series[:, None], dated_steps)
    codes, distinct = pd.factorize(ticks.ravel())
    with explained_overflow(calendar.like):
        dates = axis.write(distinct, np.zeros_like(distinct), calendar.like)
    days, times = wall_clock(dates)
    return days, times, codes.reshape(ticks.shape)


def _suggested_periods(spacing: Spacing) -> list[int]:
    """Count the steps in the day, week or year, as far as those are natural seasons."""
    step, slots = spacing.step, spacing.slots
    if not step:
        return []
    if step == DAY_NS:
        return [len(slots) or 7, 365]
    if slots:
        return [_count_times_of_day(slots), len(slots)]
    if step < DAY_NS:
        cycles = [DAY_NS, WEEK_NS]
    elif step % WEEK_NS == 0:
        cycles = [52 * WEEK_NS]
    else:
        cycles = [YEAR_NS]
    return [cycle // step for cycle in cycles if cycle % step == 0]


def _count_times_of_day(slots: tuple[int, ...]) -> int:
    """Count the different times of day among the open slots of a week."""
    return len({slot % DAY_NS for slot in slots})


def _phase_reader(spacing: Spacing, period: int) -> PhaseReader | None:
    """Return the function that reads a period's phases from dates.

    The result is None for a period that counts steps.
    """
    step, slots = spacing.step, spacing.slots
    is_in_months = step > DAY_NS and step % WEEK_NS != 0
    if not step or is_in_months:
        return None  # every month has its step, so counting is right
    cycle = period * step
    if slots and period % len(slots) == 0 and cycle != 365 * DAY_NS:
        return partial(_phases_by_open_slots, slots)
    if slots and period == _count_times_of_day(slots):
        return partial(_phases_by_time_of_day, slots)
    if _is_a_year(period, spacing):
        return partial(_phases_in_year, period)
    fits_day_or_weeks = DAY_NS % cycle == 0 or cycle % WEEK_NS == 0
    if DAY_NS % step == 0 and fits_day_or_weeks:
        return partial(_phases_by_wall_clock, step)
    return None


def _is_a_year(period: int, spacing: Spacing) -> bool:
    """Tell whether so many steps are meant as a year, like 52, 365 or 252."""
    cycle = period * spacing.step
    if spacing.step > DAY_NS:
        return period > 1 and abs(cycle - YEAR_NS) < spacing.step
    if 365 * DAY_NS <= cycle <= 366 * DAY_NS:
        return True
    open_in_year = YEAR_NS / WEEK_NS * len(spacing.slots)
    return (1 - _HOLIDAY_SHARE) * open_in_year <= period <= open_in_year + 1


def _phases_by_wall_clock(step: int, days: Ints, times: Ints) -> Ints:
    """Count steps of a fixed duration on the wall clock, from a Monday's midnight."""
    weeks, slots = week_and_slot(days, times)
    return weeks * (WEEK_NS // step) + slots // step


def _phases_by_open_slots(slots: tuple[int, ...], days: Ints, times: Ints) -> Ints:
    """Count the open slots from a Monday, including any that a holiday left empty."""
    weeks, slot = week_and_slot(days, times)
    place_in_week = np.searchsorted(slots, slot, side="right") - 1
    return weeks * len(slots) + place_in_week


def _phases_by_time_of_day(slots: tuple[int, ...], days: Ints, times: Ints) -> Ints:
    """Count open slots as if every open day had the same, longest opening hours.

    A short Saturday then does not shift the daily season.
    """
    weekdays, times_of_day = np.divmod(slots, DAY_NS)
    full_days = np.unique(weekdays)[:, None] * DAY_NS + np.unique(times_of_day)
    return _phases_by_open_slots(tuple(full_days.ravel()), days, times)


def _phases_in_year(period: int, days: Ints, times: Ints) -> Ints:
    """Cut each year into `period` equal parts, and count those from 1970.

    A year has 365 days here: a leap day repeats the day before it.
    """
    years = days.view("M8[D]").astype("M8[Y]")
    new_year = years.astype("M8[D]").view(np.int64)
    next_new_year = (years + np.timedelta64(1, "Y")).astype("M8[D]").view(np.int64)
    day_of_year = days - new_year
    is_leap_year = next_new_year - new_year == 366
    has_had_leap_day = is_leap_year & (day_of_year > _FEBRUARY_28)
    day_of_year = np.where(has_had_leap_day, day_of_year - 1, day_of_year)
    seconds = day_of_year * _SECONDS_IN_DAY + times // SECOND_NS
    part_of_year = seconds * period // (365 * _SECONDS_IN_DAY)
    return years.view(np.int64) * period + part_of_year
