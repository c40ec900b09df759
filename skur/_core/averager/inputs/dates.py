"""The calendar of `Batch.times`."""

import numpy as np

from skur._core.algebra.arrays import Ints

DAY = 86_400  # seconds
MONTH = 2_629_800
_THURSDAY = 3  # 1 January 1970
_LAST_DAYS = 28  # a label from this day of the month on ends its period


def steps_in_day(step_length: int) -> float:
    """Count the steps of so many seconds in a day, and at least 1."""
    return max(DAY / (step_length or DAY), 1.0)


def weekday(days: Ints) -> Ints:
    """Return the day of the week, where Monday is 0."""
    return (days + _THURSDAY) % 7


def month_of(days: Ints) -> Ints:
    """Count the months since January 1970."""
    return days.astype("M8[D]").astype("M8[M]").view(np.int64)


def first_day(months: Ints) -> Ints:
    """Return the day on which each month begins."""
    return months.astype("M8[M]").astype("M8[D]").view(np.int64)


def spans(times: Ints, step_length: int) -> list[tuple[Ints, Ints]]:
    """Return the first day of each date's period, and the first day after it.

    A week may be labelled by its first day or by its last, so both readings are given.
    """
    days, n_days = times // DAY, max(step_length // DAY, 1)
    if n_days == 1:
        return [(days, days + 1)]
    if step_length % MONTH:
        return [(days, days + n_days), (days + 1 - n_days, days + 1)]
    months, count = month_of(days), step_length // MONTH
    months -= (count - 1) * (days - first_day(months) + 1 >= _LAST_DAYS)
    return [(first_day(months), first_day(months + count))]
