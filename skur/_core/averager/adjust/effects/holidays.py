"""The terms of holidays: all alike, each by its name, and the days around them."""

from collections.abc import Iterator

import numpy as np

from skur._core.algebra.arrays import Bools, Floats, Ints
from skur._core.averager.adjust.effects.term import HOLIDAYS, Term, fourier
from skur._core.averager.inputs.dates import DAY, first_day, month_of, spans, weekday
from skur._core.averager.inputs.drivers import Holidays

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
