"""Data within the day."""

import numpy as np
import pandas as pd
import pytest

from skur import MultistepAverager
from tests.averager.samples import HOURS, assert_near, dates, forecast, noisy, uniform
from tests.helpers import assert_close, reloaded


@pytest.mark.parametrize("n_new", [0, 3, 26])
def test_the_morning_foretells_the_evening_from_any_origin(n_new):
    """A day's noon is high by as much as its early hours were low."""
    n, hour = 24 * 150, np.arange(24 * 150) % 24
    swing = 40 * (uniform(150) - 0.5).repeat(24) * np.where(hour < 12, -1, 1)
    mean = np.resize(HOURS, n) + swing
    y, end = noisy(mean, "h", 0.01), n - 48 + 8
    model = reloaded(MultistepAverager().fit(y[:end]))
    if n_new:
        model.update(y[end : end + n_new], update_params=False)
    origin = end + n_new
    assert_near(model.predict(8), mean[: origin + 8], atol=4)


@pytest.mark.parametrize("last_hour", [16, 17])
def test_52_or_53_open_hours_a_week_are_no_year(last_hour):
    index = dates(24 * 7 * 8, "h")
    closing = np.array([18, 18, 18, 18, 18, last_hour, 0])[index.day_of_week]
    index, period = index[(index.hour >= 9) & (index.hour < closing)], 36 + last_hour
    mean = np.resize(50 + 100 * uniform(period), len(index))
    assert_near(forecast(noisy(mean, index), period), mean, rtol=0.06)


def test_364_open_slots_a_week_are_no_year():
    index = dates(96 * 7 * 8, "15min")
    index = pd.DatetimeIndex(index[(index.hour >= 8) & (index.hour < 21)])
    mean = np.resize(50 + 100 * uniform(364), len(index))
    assert_near(forecast(noisy(mean, index), 52), mean, rtol=0.06)


def test_a_few_days_of_opening_hours_show_their_pattern():
    """That is too soon to know the nights as closed, so they are gaps."""
    index = dates(24 * 7, "h")
    is_open = (index.hour >= 8) & (index.hour < 20)
    mean = pd.Series(np.resize(HOURS, len(index)), index)[is_open]
    y = noisy(mean, mean.index)
    found = MultistepAverager().fit(y[:-12]).predict(24)
    assert_near(found[y.index[-12:]], mean, rtol=0.08)


def test_the_units_do_not_matter_to_a_series_shorter_than_its_cycle():
    y = noisy(np.full(34, 20.0), "h")
    assert_close(forecast(1000 * y, 14), 1000 * forecast(y, 14), 1e-10)
