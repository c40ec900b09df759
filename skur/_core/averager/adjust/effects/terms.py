"""Terms, which are groups of regression columns, and the terms of the calendar."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from skur._core.algebra.arrays import Bools, Floats, Ints, count_true, ratio
from skur._core.algebra.smoothing import known_mean, lagged, led
from skur._core.averager.inputs.calendar import (
    SECONDS_PER_DAY,
    Holidays,
    days_covered,
    first_day,
    month_of,
    weekday,
)
from skur._core.data.batch import Batch

HOLIDAYS, CALENDAR = -2, -1  # the owners of terms that belong to no column of X

# The terms of holidays. The values are judgments.
_DAYS_AROUND = 7  # on either side of a holiday, over which its effect may build up
_YEAR_END = range(-14, 6)  # days from 1 January that each have a column
_QUIET_WEEK = range(-9, 2)  # days from 1 January that share one more column
_HOUR_WAVES = 8  # pairs of Fourier terms for a holiday's shape over the day

# The terms of month ends. The values are judgments.
_MONTH_END_DAYS = 3  # at either end of a month, which each have a column
_LEAST_T = 4.0  # the t statistic that one of those days must reach
_LEAST_MONTHS = 3  # in which that day must have a value
_WINSORIZING_BOUND = 3  # mean deviations, so that one wild value shows no effect


@dataclass(frozen=True)
class Term:
    """A group of regression columns whose coefficients share one prior variance.

    The columns are zero where a flag is off, or where a number is at its mean.
    """

    owner: int  # whose effect it is: a column of the batch's X, HOLIDAYS or CALENDAR
    name: str  # means the same in every batch, since pooled sums are matched by it
    columns: Floats  # (B, k, T)
    labels: tuple = ()  # of the columns, where their number differs between batches
    is_main: bool = False  # a regressor's or holiday's plain effect needs less evidence
    pool_scale: Floats | float = 1.0  # (B, 1): converts the columns to a pool's units

    @property
    def keys(self) -> list[tuple]:
        """The name under which each column enters the pooled sums."""
        labels = self.labels or range(self.columns.shape[1])
        return [(self.name, label) for label in labels]


def fourier(cycles: Floats, n_waves: int) -> Floats:
    """Return cosines and sines of (B, T) times in cycles: (B, 2 n_waves, T).

    The slowest wave comes first. Powers of one complex number are cheaper than sines.
    """
    first_wave = np.exp(2j * np.pi * (cycles % 1))[:, None]
    waves = np.cumprod(np.repeat(first_wave, n_waves, axis=1), axis=1)
    pairs = np.stack([waves.real, waves.imag], axis=2)
    return pairs.reshape(len(cycles), 2 * n_waves, cycles.shape[1])


def holiday_terms(holidays: Holidays, times: Ints, step_length: int) -> Iterator[Term]:
    """Yield the terms of holidays at (B, T) times.

    A date that spans several days gets the sum of those days' columns. With hourly
    data, a holiday and a bridge day also get a shape over the day.
    """
    readings = days_covered(times, step_length)
    first = min(start.min() for start, _ in readings) - _DAYS_AROUND
    last = max(stop.max() for _, stop in readings) + _DAYS_AROUND
    has_hours = step_length < SECONDS_PER_DAY
    hour_waves = fourier(times / SECONDS_PER_DAY, _HOUR_WAVES if has_hours else 0)
    for name, by_day, labels in _daily_columns(holidays, np.arange(first, last)):
        before_day = np.cumsum(by_day, axis=1, dtype=float) - by_day
        for reading, (start, stop) in enumerate(readings):
            sums = before_day[:, stop - first] - before_day[:, start - first]
            columns = sums.swapaxes(0, 1)
            is_main = name == "holiday"
            yield Term(HOLIDAYS, f"{name} {reading}", columns, labels, is_main)
        if has_hours and name in ("holiday", "bridge"):
            yield Term(HOLIDAYS, f"{name} shape", columns[:, :1] * hour_waves)


def _daily_columns(
    holidays: Holidays, days: Ints
) -> Iterator[tuple[str, Floats | Bools, tuple]]:
    """Yield each holiday term's name, its (k, days) columns and their labels.

    The first terms are common to all holidays. The "named" ones are each holiday's
    departure from those, so shrinking them draws its effect toward the common one.
    """
    names = holidays.names
    by_name = np.zeros((len(names), len(days)), bool)
    inside = slice(*np.searchsorted(holidays.days, [days[0], days[-1] + 1]))
    by_name[holidays.codes[inside], holidays.days[inside] - days[0]] = True
    is_holiday = by_name.sum(axis=0) > 0
    is_weekend = np.isin(weekday(days), holidays.weekend)
    is_off = is_holiday | is_weekend

    def days_after(flags: Bools, *lags: int) -> Bools:
        """Mark the ordinary days that come each of `lags` days after a flagged one."""
        return np.array([np.roll(flags, lag, axis=-1) & ~is_holiday for lag in lags])

    yield "holiday", np.array([is_holiday & ~is_weekend, is_holiday & is_weekend]), ()
    yield "near", days_after(is_holiday, -2, -1, 1, 2), ()
    is_bridge = ~is_off & np.roll(is_off, 1) & np.roll(is_off, -1)
    yield "bridge", is_bridge[None], ()

    yield "named", by_name & ~is_weekend, names
    yield "named at a weekend", by_name & is_weekend, names
    sides = tuple((side, name) for side in ("before", "after") for name in names)
    yield "next to named", np.vstack([*days_after(by_name, -1, 1)]), sides
    distances = np.arange(1, _DAYS_AROUND + 1)
    heights = distances[::-1]  # of a ramp that is highest next to the holiday
    ramp_before = np.tensordot(heights, days_after(by_name, *-distances), 1)
    ramp_after = np.tensordot(heights, days_after(by_name, *distances), 1)
    yield "around named", np.vstack([ramp_before, ramp_after]) / _DAYS_AROUND, sides

    nearest_january = (month_of(days) + 6) // 12 * 12
    since_new_year = days - first_day(nearest_january)
    yield "year end", (since_new_year == np.c_[_YEAR_END]) & ~is_off, ()
    yield "quiet week", (np.isin(since_new_year, _QUIET_WEEK) & ~is_off)[None], ()


def shows_month_ends(batch: Batch, step_length: int) -> Bools:
    """Tell which daily series stand out on a first or last day of the month: (B,).

    Each such day is compared with the same weekday a week before and a week after.
    """
    if batch.times is None or step_length != SECONDS_PER_DAY:
        return np.zeros(len(batch.values), bool)
    week = _open_days_in_week(batch.periods)
    size = known_mean(np.abs(batch.values))
    values = batch.values / np.where(size > 0, size, 1.0)
    deviations = values - (lagged(values, week) + led(values, week)) / 2
    bound = _WINSORIZING_BOUND * known_mean(np.abs(deviations))
    deviations = deviations.clip(-bound, bound)

    flags = _month_end_flags(batch.times, week) & ~np.isnan(deviations)[:, None]
    n_months = count_true(flags)
    sums = np.vecdot(flags, np.nan_to_num(deviations)[:, None])
    squared_t = ratio(sums**2, n_months * known_mean(deviations**2))
    stands_out = (n_months >= _LEAST_MONTHS) & (squared_t > _LEAST_T**2)
    return np.logical_or.reduce(stands_out, axis=1)


def month_end_terms(
    applies: Bools, times: Ints, periods: tuple[int, ...]
) -> Iterator[Term]:
    """Yield a term for each of a month's first and last days.

    The columns are zero in the series for which `applies`, (B,), is False.
    """
    flags = _month_end_flags(times, _open_days_in_week(periods))
    columns = np.where(flags & applies[:, None, None], 1.0, 0.0)
    for place in range(columns.shape[1]):
        yield Term(CALENDAR, f"month end {place}", columns[:, [place]])


def _open_days_in_week(periods: tuple[int, ...]) -> int:
    """Return the number of days in a week of daily data: 5, 6 or 7."""
    return periods[0] if periods and periods[0] in (5, 6) else 7


def _month_end_flags(times: Ints, open_days_in_week: int) -> Bools:
    """Mark the first open days of each month, and then the last ones: (B, flags, T)."""
    own_days = times // SECONDS_PER_DAY
    days = np.arange(own_days.min(), own_days.max() + 1)
    months = month_of(days)
    dates = days.astype("M8[D]")
    month_start = first_day(months).astype("M8[D]")
    month_stop = first_day(months + 1).astype("M8[D]")
    is_open = [day < open_days_in_week for day in range(7)]
    n_before = np.busday_count(month_start, dates, is_open)
    n_after = np.busday_count(dates, month_stop, is_open) - 1
    ranks = np.arange(_MONTH_END_DAYS)[:, None]
    flags = np.vstack([n_before == ranks, n_after == ranks])
    return flags[:, own_days - days[0]].swapaxes(0, 1)
