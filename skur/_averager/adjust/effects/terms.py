"""Terms, which are groups of regression columns, and the terms of the calendar."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from skur._algebra.arrays import (
    Bools,
    Floats,
    Ints,
    count_true,
    ratio,
    sums_by_position,
)
from skur._algebra.smoothing import known_mean, lagged, led
from skur._averager.inputs.calendar import (
    SECONDS_PER_DAY,
    days_covered,
    first_day,
    month_of,
    weekday,
)
from skur._series.batch import Batch
from skur._series.time.holidays import Holidays

HOLIDAYS, CALENDAR = -2, -1  # the owners of terms that belong to no column of X

# The terms of holidays. With shorter spans or fewer waves, part of a holiday's effect
# stays in the series. With more, too many columns share the few holidays seen.
_DAYS_AROUND = 7  # on either side of a holiday, over which its effect may build up
_CHRISTMAS = -7  # days from 1 January
_YEAR_END = range(-14, 6)  # days from 1 January that each have a column
_QUIET_WEEK = range(-9, 2)  # days from 1 January that share one more column
_HOUR_WAVES = 8  # pairs of Fourier terms for a holiday's shape over the day

_LONGEST_MONTH = 31

# So many days at either end of a month each have a column. Fewer miss a rush that
# builds up, and more fit noise.
_MONTH_END_DAYS = 3
# One day of the month must reach this t statistic, with values in so many months. With
# less, one of the many days tried passes by chance. With more, paydays are missed.
_LEAST_T = 4.0
_LEAST_MONTHS = 3
# Deviations are cut at so many mean deviations. Under a higher bound, one wild value
# shows an effect. A lower one hides real effects.
_WINSORIZING_BOUND = 3


@dataclass(frozen=True)
class ColumnGroup:
    """A group of regression columns whose coefficients share one prior variance.

    The columns are zero where a flag is off, or where a number is at its mean.
    """

    owner: int  # whose effect it is: a column of the batch's X, HOLIDAYS or CALENDAR
    name: str  # means the same in every batch, since pooled sums are matched by it
    columns: Floats  # (B, k, T)
    labels: tuple = ()  # of the columns, where their number differs between batches
    is_main: bool = False  # a regressor's or holiday's plain effect needs less evidence
    pool_scale: Floats | float = 1.0  # (B, 1): converts the columns to a pool's units
    stand_ins: tuple = ()  # keys of columns whose effects serve until these are seen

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


def holiday_terms(
    holidays: Holidays, times: Ints, step_length: int
) -> Iterator[ColumnGroup]:
    """Yield the terms of holidays at (B, T) times.

    With hourly data, a holiday and a bridge day also get a shape over the day. A
    holiday that has only fallen on weekends has their effect on its first workday.
    """
    spans = _Spans.of(times, step_length)
    has_hours = step_length < SECONDS_PER_DAY
    hour_waves = fourier(times / SECONDS_PER_DAY, _HOUR_WAVES if has_hours else 0)
    for name, by_day, labels in _daily_columns(holidays, spans.days):
        for reading, columns in enumerate(spans.sums(by_day)):
            term = ColumnGroup(HOLIDAYS, f"{name} {reading}", columns, labels)
            if name == "holiday":
                at_weekends = term.keys[1]
                term = replace(term, is_main=True, stand_ins=(at_weekends,) * 2)
            elif name == "named":
                other = f"named at a weekend {reading}"
                term = replace(term, stand_ins=tuple((other, each) for each in labels))
            yield term
        if has_hours and name in ("holiday", "bridge"):
            yield ColumnGroup(HOLIDAYS, f"{name} shape", columns[:, :1] * hour_waves)


def has_christmas(holidays: Holidays) -> bool:
    """Tell whether 25 December is a holiday in most years.

    A holiday of another calendar may fall on that date now and then.
    """
    days = np.unique(holidays.days)
    n_years = len(np.unique(month_of(days) // 12))
    n_christmases = int(np.count_nonzero(_days_from_new_year(days) == _CHRISTMAS))
    return 2 * n_christmases > n_years


def christmas_terms(
    holidays: Holidays, times: Ints, step_length: int
) -> Iterator[ColumnGroup]:
    """Yield the terms of the workdays around Christmas, each alone and all alike."""
    spans = _Spans.of(times, step_length)
    is_weekend = np.isin(weekday(spans.days), holidays.weekend)
    is_workday = ~is_weekend & ~np.isin(spans.days, holidays.days)
    from_new_year = _days_from_new_year(spans.days)
    by_name = {
        "year end": (from_new_year == np.c_[_YEAR_END]) & is_workday,
        "quiet week": (np.isin(from_new_year, _QUIET_WEEK) & is_workday)[None],
    }
    for name, by_day in by_name.items():
        for reading, columns in enumerate(spans.sums(by_day)):
            yield ColumnGroup(HOLIDAYS, f"{name} {reading}", columns)


def _days_from_new_year(days: Ints) -> Ints:
    """Count the days from the nearest 1 January, negative before it."""
    nearest_january = (month_of(days) + 6) // 12 * 12
    return days - first_day(nearest_january)


@dataclass(frozen=True)
class _Spans:
    """The days that each date spans, under each way to read it. See `days_covered`."""

    readings: list[tuple[Ints, Ints]]
    days: Ints  # all of those, and a margin on either side

    @classmethod
    def of(cls, times: Ints, step_length: int) -> "_Spans":
        """Find the days that (B, T) times span."""
        readings = days_covered(times, step_length)
        first = min(start.min() for start, _ in readings) - _DAYS_AROUND
        last = max(stop.max() for _, stop in readings) + _DAYS_AROUND
        return cls(readings, np.arange(first, last))

    def sums(self, by_day: Floats | Bools) -> Iterator[Floats]:
        """Yield, for each reading, the dates' sums of (k, days) columns: (B, k, T)."""
        before_day = np.cumsum(by_day, axis=1, dtype=float) - by_day
        first = self.days[0]
        for start, stop in self.readings:
            sums = before_day[:, stop - first] - before_day[:, start - first]
            yield sums.swapaxes(0, 1)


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


def has_month_pattern(batch: Batch, step_length: int) -> Bools:
    """Tell which daily series stand out on some day of the month: (B,).

    The days tried are each date of the month, and its first and last open days.
    """
    if batch.times is None or step_length != SECONDS_PER_DAY:
        return np.zeros(len(batch.values), bool)
    deviations = weekly_deviations(batch)
    known, days = ~np.isnan(deviations), _day_of_month(batch.times)
    sums = sums_by_position(np.nan_to_num(deviations), days, _LONGEST_MONTH)
    n_months = sums_by_position(known, days, _LONGEST_MONTH)
    on_a_date = _any_stands_out(sums, n_months, deviations)
    return on_a_date | stands_out_at_month_ends(batch, deviations)


def weekly_deviations(batch: Batch) -> Floats:
    """Compare each day with the same weekday a week before and after: (B, T).

    The deviations are winsorized, and in units of each series' mean size.
    """
    week = _open_days_in_week(batch.periods)
    size = known_mean(np.abs(batch.values))
    values = batch.values / np.where(size > 0, size, 1.0)
    deviations = values - (lagged(values, week) + led(values, week)) / 2
    bound = _WINSORIZING_BOUND * known_mean(np.abs(deviations))
    return deviations.clip(-bound, bound)


def stands_out_at_month_ends(batch: Batch, deviations: Floats) -> Bools:
    """Tell which series deviate on one of a month's first or last open days: (B,)."""
    assert batch.times is not None
    flags = _month_end_flags(batch.times, _open_days_in_week(batch.periods))
    flags = flags & ~np.isnan(deviations)[:, None]
    sums = np.vecdot(flags, np.nan_to_num(deviations)[:, None])
    return _any_stands_out(sums, count_true(flags), deviations)


def _any_stands_out(sums: Floats, n_months: Floats | Ints, deviations: Floats) -> Bools:
    """Tell whether any of k days' (B, k) sums of deviations passes a t test: (B,)."""
    squared_t = ratio(sums**2, n_months * known_mean(deviations**2))
    stands_out = (n_months >= _LEAST_MONTHS) & (squared_t > _LEAST_T**2)
    return np.logical_or.reduce(stands_out, axis=1)


def day_of_month_term(applies: Bools, times: Ints) -> ColumnGroup:
    """Return one term with a column for each date of the month, such as a payday.

    The columns are zero in the series for which `applies`, (B,), is False.
    """
    flags = _day_of_month(times)[:, None] == np.arange(_LONGEST_MONTH)[:, None]
    columns = np.where(flags & applies[:, None, None], 1.0, 0.0)
    return ColumnGroup(CALENDAR, "day of month", columns)


def _day_of_month(times: Ints) -> Ints:
    """Return the date within its month of each time, counted from 0."""
    own_days = times // SECONDS_PER_DAY
    days = np.arange(own_days.min(), own_days.max() + 1)  # far fewer than the times
    return (days - first_day(month_of(days)))[own_days - days[0]]


def month_end_terms(
    applies: Bools, times: Ints, periods: tuple[int, ...]
) -> Iterator[ColumnGroup]:
    """Yield a term for each of a month's first and last days.

    The columns are zero in the series for which `applies`, (B,), is False.
    """
    flags = _month_end_flags(times, _open_days_in_week(periods))
    columns = np.where(flags & applies[:, None, None], 1.0, 0.0)
    for place in range(columns.shape[1]):
        yield ColumnGroup(CALENDAR, f"month end {place}", columns[:, [place]])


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
