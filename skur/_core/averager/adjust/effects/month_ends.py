"""The terms of the first and last days of a month, and a quick test for them."""

from collections.abc import Iterator

import numpy as np

from skur._core.algebra.arrays import Bools, Floats, Ints, count_true, ratio
from skur._core.algebra.smoothing import known_mean, lagged, led
from skur._core.averager.adjust.effects.term import CALENDAR, Term
from skur._core.averager.inputs.dates import DAY, first_day, month_of
from skur._core.data.batch import Batch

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
