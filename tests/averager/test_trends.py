"""A trend needs time to show, and real growth keeps its trend."""

import numpy as np
import pandas as pd
import pytest

from skur import MultistepAverager
from tests.averager.samples import HOURS, WEEK, forecast, noisy


@pytest.mark.slow
@pytest.mark.parametrize("n", [5, 6, 8, 11, 15, 20])
@pytest.mark.parametrize(("season", "freq"), [(HOURS, "h"), (WEEK, "D")])
def test_the_first_hours_or_days_are_no_ramp(season, freq, n):
    means = [np.resize(np.roll(season, first), n) for first in range(len(season))]
    y = pd.concat([noisy(mean, freq) for mean in means], axis=1)
    found = MultistepAverager().fit(y).predict(48)
    assert found.min(axis=None) > 0.6 * season.min()
    assert found.max(axis=None) < 1.4 * season.max()


@pytest.mark.parametrize(
    ("season", "freq", "n", "h"),
    [
        (WEEK, "D", 30, 14),
        (WEEK, "D", 60, 28),
        (WEEK, "D", 120, 28),
        ([100.0], "W", 12, 6),
        ([100.0], "MS", 8, 4),
        (HOURS, "h", 24 * 14, 72),
    ],
)
def test_a_young_series_that_doubles_keeps_its_trend(season, freq, n, h):
    trend, pattern = 1 + np.arange(n + h) / n, np.resize(season, n + h)
    found = forecast(noisy(trend * pattern, freq), h) / pattern[n:]
    assert found[-1] - trend[n - 1] > 0.6 * (trend[-1] - trend[n - 1])
