"""Zeros before an item's first sale."""

import numpy as np
import pandas as pd
import pytest

from skur import MultistepAverager
from tests.averager.samples import (
    HOURS,
    WEEK,
    YEAR,
    assert_near,
    dates,
    flag,
    forecast,
    held_out,
    noisy,
)
from tests.helpers import assert_close, panel

SUNDAYS_OFF = WEEK * (np.arange(7) < 6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("season", "freq", "n_zeros", "n_sales"),
    [
        (WEEK, "D", 200, 30),
        (WEEK, "D", 4000, 3),
        (WEEK, "D", 14, 400),
        (SUNDAYS_OFF, "D", 140, 60),
        (YEAR, "MS", 20, 30),
        (HOURS, "h", 500, 100),
        ([100.0], "YS", 9, 8),
    ],
)
@pytest.mark.parametrize("with_x", [False, True])
def test_a_launched_series_is_forecast_as_its_sales_alone(
    season, freq, n_zeros, n_sales, with_x
):
    n = n_zeros + n_sales
    promo = flag(n + 20)[: n + 5]
    y = noisy(np.resize(season, n) * (1 + promo[:n]) * (np.arange(n) >= n_zeros), freq)
    X = pd.DataFrame({"promo": promo}, dates(n + 5, freq)) if with_x else None
    whole, alone = (MultistepAverager().fit(part, X) for part in (y, y[n_zeros:]))
    # Only the promotions before the launch, which may carry over, tell the two apart.
    rtol = 0.02 if with_x else 1e-9
    assert_close(whole.predict(5, X), alone.predict(5, X), rtol=rtol)
    assert_close(whole.predict_interval(5, X), alone.predict_interval(5, X), rtol=rtol)


def test_a_slow_seller_may_have_been_launched():
    sales = np.random.default_rng(0).poisson(1.2, (40, 60))
    y = pd.DataFrame(np.vstack([np.zeros((300, 60)), sales]), dates(340))
    assert_close(MultistepAverager().fit(y).predict(28).mean(axis=None), 1.2, 0.15)


def test_a_few_sales_among_zeros_are_no_launch():
    y = noisy(np.r_[np.zeros(27), 2, 0, 1, 2, 0, 3, np.zeros(12)], "MS", relative=0)
    assert forecast(y, 12).mean() < 3
    assert held_out(y, 12)[0].predict([-20]).item() < 1


def test_an_off_season_at_the_start_is_no_launch():
    mean = np.resize(YEAR * (np.arange(12) >= 5), 36)
    assert_near(forecast(noisy(mean, "MS"), 12), mean, rtol=0.1, atol=3)


def test_a_given_order_gives_way_to_a_late_launch():
    mean = 80.0 * (np.arange(70) >= 58)
    assert_near(forecast(noisy(mean, "W"), 6, max_order=6), mean, rtol=0.1)


def test_the_zeros_spoil_neither_the_pool_nor_an_update():
    mean = np.resize(YEAR, 66)
    by_key = {k: noisy((1 + k) * mean, "MS", seed=k)[:60] for k in range(5)}
    by_key[5] = noisy(mean * (np.arange(66) >= 53), "MS")[:60]
    y = panel(by_key)
    is_new = y.index.get_level_values(-1) == by_key[5].index[-1]
    model = MultistepAverager(pool=True).fit(y[~is_new])
    model.update(y[is_new], update_params=False)
    assert_near(model.predict(6).loc[5].iloc[:, 0], mean, rtol=0.15)
