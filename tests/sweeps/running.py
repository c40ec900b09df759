"""Put events on calendars, forecast them, and name the absurd forecasts."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from skur import MultistepAverager, SeriesWarning
from tests.sweeps.events import MARGIN

LEEWAY = 1.1  # by which an interval may fall short of a level


@dataclass(frozen=True)
class Calendar:
    freq: str
    n_dates: int
    horizon: int
    season: np.ndarray
    noise: float = 0.04  # as a share of the mean


def wave(period, size):
    return 1 + size * np.cos(2 * np.pi * np.arange(period) / period)


WEEK = np.array([0.8, 0.9, 0.9, 1.0, 1.3, 1.5, 0.6])
NONE = np.ones(1)
CALENDARS = {
    "half hours": Calendar("30min", 48 * 15, 48, wave(48, 0.4)),
    "hours": Calendar("h", 24 * 12, 24, wave(24, 0.4)),
    "six weeks of days": Calendar("D", 42, 14, WEEK),
    "days": Calendar("D", 450, 28, WEEK),
    "noisy days": Calendar("D", 180, 21, WEEK, noise=0.12),
    "days closed on Sunday": Calendar("D", 150, 14, WEEK * (np.arange(7) < 6)),
    "weekdays": Calendar("B", 130, 15, WEEK[:5]),
    "weeks": Calendar("W", 70, 10, NONE),
    "two years of months": Calendar("MS", 24, 6, NONE, noise=0.03),
    "months": Calendar("MS", 72, 12, wave(12, 0.25)),
    "quarters": Calendar("QS", 40, 6, wave(4, 0.15), noise=0.03),
    "years": Calendar("YS", 30, 4, NONE, noise=0.03),
}


def absurd_forecasts(calendar, events, seed=0):
    """Return what is wrong with each absurd forecast, by the name of its event."""
    rng, histories, usual_ahead = np.random.default_rng(seed), {}, []
    for place, event in enumerate(events):
        n_dates, first = event.n_dates or calendar.n_dates, rng.integers(7)
        dates = pd.date_range("1990-01-01", periods=first + n_dates, freq=calendar.freq)
        usual = 100 * np.resize(calendar.season, len(dates) + calendar.horizon)[first:]
        factors = np.r_[np.ones(n_dates - len(event.factors)), event.factors]
        mean = usual[:n_dates] * factors
        histories[place] = pd.Series(
            rng.normal(mean, calendar.noise * mean), dates[first:]
        )
        usual_ahead.append(usual[n_dates:])

    with warnings.catch_warnings(action="ignore", category=SeriesWarning):
        model = MultistepAverager().fit(
            pd.concat(histories).to_frame(), fh=calendar.horizon
        )
        columns = np.hstack([model.predict(), model.predict_interval(coverage=0.95)])
    faults = {}
    for event, found, usual in zip(
        events, np.split(columns, len(events)), usual_ahead, strict=True
    ):
        is_open = usual > 0
        if fault := fault_of(
            event, calendar.noise, *(found[is_open] / usual[is_open, None]).T
        ):
            faults[event.name] = fault
    return faults


def fault_of(event, noise, mean, lower, upper):
    """Judge forecasts and bounds that are given as multiples of the usual values."""
    lowest, highest = min(event.possible), max(event.possible)
    if not (1 - MARGIN) * lowest <= mean.min() <= mean.max() <= (1 + MARGIN) * highest:
        return f"the forecasts run from {mean.min():.2f} to {mean.max():.2f}"
    for level in event.in_interval:
        if not lower[0] / LEEWAY <= level <= upper[0] * LEEWAY:
            return f"step 1 has the bounds {lower[0]:.2f} and {upper[0]:.2f}"
    # Only an event that is over says that the series will stay near its usual level.
    if event.possible == (1,) and upper.max() > 1.6 + 8 * noise:
        return f"a bound reaches {upper.max():.1f}"
    return None
