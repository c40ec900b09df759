"""Terms, and those of the calendar."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from skur._core.algebra.arrays import Bools, Floats, Ints, count_true, ratio
from skur._core.algebra.smoothing import known_mean, lagged, led
from skur._core.averager.inputs.calendar import (
    DAY,
    Holidays,
    first_day,
    month_of,
    spans,
    weekday,
)
from skur._core.data.batch import Batch

HOLIDAYS, CALENDAR = -2, -1  # the owners of terms, after the columns of X


@dataclass(frozen=True)
class Term:
    """Its columns are zero where the driver is off, or at its mean."""

    owner: int  # the batch's column of X, `HOLIDAYS` or `CALENDAR`
    name: str  # which means the same in every batch
    columns: Floats  # (B, k, T)
    labels: tuple = ()  # of the columns, where their number varies
    is_main: bool = False  # a driver's plain effect, which needs less evidence
    unit: Floats | float = 1.0  # (B, 1): turns the columns into those of a pool

    @property
    def keys(self) -> list[tuple]:
        """What a pool calls each column."""
        return [(self.name, k) for k in self.labels or range(self.columns.shape[1])]


def fourier(cycles: Floats, count: int) -> Floats:
    """Return Fourier terms of (B, T) cycles, the slowest first: (B, 2 count, T)."""
    turn = np.exp(2j * np.pi * (cycles % 1))[:, None]
    waves = np.cumprod(np.repeat(turn, count, axis=1), axis=1)
    both = np.stack([waves.real, waves.imag], axis=2)
    return both.reshape(len(turn), 2 * count, cycles.shape[1])


_REACH = 7  # days on either side
_YEAR_END = range(-14, 6)  # days from 1 January
_QUIET_WEEK = range(-9, 2)
_HOUR_WAVES = 8


def holiday_terms(holidays: Holidays, times: Ints, step_length: int) -> Iterator[Term]:
    """Yield the terms of (B, T) times. A longer period counts its days."""
    readings = spans(times, step_length)
    first = min(start.min() for start, _ in readings) - _REACH
    days = np.arange(first, max(stop.max() for _, stop in readings) + _REACH)
    hours = fourier(times / DAY, _HOUR_WAVES * (step_length < DAY))
    for name, by_day, labels in _daily_columns(holidays, days):
        so_far = np.cumsum(by_day, axis=1, dtype=float) - by_day
        for number, (start, stop) in enumerate(readings):
            counts = (so_far[:, stop - first] - so_far[:, start - first]).swapaxes(0, 1)
            yield Term(HOLIDAYS, f"{name} {number}", counts, labels, name == "holiday")
        if hours.size and name in ("holiday", "bridge"):
            yield Term(HOLIDAYS, f"{name} shape", counts[:, :1] * hours)


def _daily_columns(
    holidays: Holidays, days: Ints
) -> Iterator[tuple[str, Floats | Bools, tuple]]:
    """Yield the name, the (k, days) columns and the labels of each term.

    Each name's own columns are shrunk toward zero, and so its effect toward the common.
    """
    names = holidays.names
    each = np.zeros((len(names), len(days)), bool)
    inside = slice(*np.searchsorted(holidays.days, [days[0], days[-1] + 1]))
    each[holidays.codes[inside], holidays.days[inside] - days[0]] = True
    on, is_workday = each.sum(axis=0) > 0, ~np.isin(weekday(days), holidays.weekend)
    off = on | ~is_workday

    def around(flags: Bools, *lags: int) -> Bools:
        return np.array([np.roll(flags, lag, axis=-1) & ~on for lag in lags])

    yield "holiday", np.array([on & is_workday, on & ~is_workday]), ()
    yield "near", around(on, -2, -1, 1, 2), ()
    yield "bridge", (~off & np.roll(off, 1) & np.roll(off, -1))[None], ()
    yield "named", each & is_workday, names
    yield "named at a weekend", each & ~is_workday, names
    sides = tuple((side, name) for side in ("before", "after") for name in names)
    yield "next to named", np.vstack([*around(each, -1, 1)]), sides
    lags = np.arange(1, _REACH + 1)
    ramps = [np.tensordot(lags[::-1], around(each, *way * lags), 1) for way in (-1, 1)]
    yield "around named", np.vstack(ramps) / _REACH, sides
    since_new_year = days - first_day((month_of(days) + 6) // 12 * 12)
    yield "year end", (since_new_year == np.c_[_YEAR_END]) & ~off, ()
    yield "quiet week", (np.isin(since_new_year, _QUIET_WEEK) & ~off)[None], ()


_N_DAYS = 3  # at either end
_LEAST_T = 4.0
_LEAST_MONTHS = 3


def shows_month_ends(batch: Batch, step_length: int) -> Bools:
    """Test those days against the same weekday a week before and after: (B,)."""
    week = _week(batch.periods, step_length)
    if batch.times is None or not week:
        return np.zeros(len(batch.values), bool)
    size = known_mean(np.abs(batch.values))
    x = batch.values / np.where(size > 0, size, 1.0)
    misses = x - (lagged(x, week) + led(x, week)) / 2
    # So that one wild value, or New Year's Day, makes no effect.
    bound = 3 * known_mean(np.abs(misses))
    misses = misses.clip(-bound, bound)
    flags = _flags(batch.times, week) & ~np.isnan(misses)[:, None]
    sums, n = np.vecdot(flags, np.nan_to_num(misses)[:, None]), count_true(flags)
    squared_t = ratio(sums**2, n * known_mean(misses**2)) * (n >= _LEAST_MONTHS)
    return squared_t.max(axis=1) > _LEAST_T**2


def month_end_terms(
    shows: Bools, times: Ints, periods: tuple[int, ...]
) -> Iterator[Term]:
    """Yield a term for each of those days, for the series that show any."""
    flags: Floats = 1.0 * _flags(times, _week(periods, DAY)) * shows[:, None, None]
    for place in range(flags.shape[1]):
        yield Term(CALENDAR, f"month end {place}", flags[:, [place]])


def _week(periods: tuple[int, ...], step_length: int) -> int:
    """Return the open days in a week of daily data, or 0 for other data."""
    if step_length != DAY:
        return 0
    return periods[0] if periods[:1] in ((5,), (6,)) else 7


def _flags(times: Ints, week: int) -> Bools:
    """Mark the first open days of each month, and then the last: (B, 2 days, T)."""
    first = times.min() // DAY
    days, mask = (
        np.arange(first, times.max() // DAY + 1),
        [day < week for day in range(7)],
    )
    months = month_of(days)
    start, day, stop = (
        each.astype("M8[D]")
        for each in (first_day(months), days, first_day(months + 1))
    )
    gone, left = np.busday_count(start, day, mask), np.busday_count(day, stop, mask)
    flags = np.vstack([gone == np.c_[:_N_DAYS], left - 1 == np.c_[:_N_DAYS]])
    return flags[:, times // DAY - first].swapaxes(0, 1)
