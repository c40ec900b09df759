"""Opening times, and values that depend on them alone."""

import numpy as np
import pandas as pd


def opening(days, hours=None, start="2023-02-06", weeks=10, step="h", tz=None):
    """`hours` is a pair, or a pair for each of `days`."""
    end = pd.Timestamp(start) + pd.Timedelta(weeks=weeks)
    dates = pd.date_range(start, end, freq=step if hours else "D", tz=tz)[:-1]
    is_open = np.zeros(len(dates), dtype=bool)
    spans = np.broadcast_to(hours or (0, 24), (len(days), 2))
    for day, (opens, closes) in zip(days, spans, strict=True):
        is_open |= (
            (dates.day_of_week == day) & (dates.hour >= opens) & (dates.hour < closes)
        )
    return pd.DatetimeIndex(dates[is_open], freq=None)


def by_slot(dates):
    """A value that only the weekday and the time of day decide."""
    slot = dates.day_of_week * 24 + dates.hour + dates.minute / 60
    return pd.Series(50 + 10 * np.sin(np.asarray(slot) ** 1.3), dates)


def slots_in_a_week(dates):
    return len(set(zip(dates.day_of_week, dates.hour, dates.minute, strict=True)))


def noisy(dates):
    return by_slot(dates) + np.random.default_rng(4).normal(0, 0.01, len(dates))
