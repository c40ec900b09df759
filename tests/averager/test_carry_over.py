"""Regressors that go on acting after their own date."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from skur import MultistepAverager
from tests.averager.samples import (
    WEEK,
    assert_near,
    dates,
    flag,
    forecast,
    held_out,
    noisy,
    uniform,
)
from tests.helpers import assert_close, assert_same, panel

N = 497
SEASON = np.resize(WEEK, N)
# A campaign ends two days before the last week, and another falls within it.
ADS = np.r_[uniform(N - 12) < 0.1, 1.0, 1, 1, 0, 0, 0, 0, 0, 1, 0, 0, 0]


def adstock(x, memory):
    """One unit of x adds 1 in all, of which 1 - memory on its own date."""
    return lfilter([1 - memory], [1, -memory], x)


@pytest.mark.parametrize("memory", [0.4, 0.65, 0.85])
@pytest.mark.parametrize("multiplies", [False, True])
def test_an_effect_wears_off_at_its_own_pace(memory, multiplies):
    """Two memories only come close to a third, which leaves up to about 5%."""
    effect = adstock(ADS, memory)
    mean = SEASON * np.exp(effect) if multiplies else SEASON + 150 * effect
    assert_near(forecast(noisy(mean, relative=0.02), 7, ADS), mean, rtol=0.07)


@pytest.mark.parametrize("freq", ["h", "15min"])
def test_a_building_stores_both_heat_and_cold(freq):
    n = 1500
    degrees = 30 * uniform(n // 12).repeat(12)
    indoors = adstock(degrees, 0.5 ** (1 if freq == "h" else 0.25))
    mean = 100 + 6 * np.abs(np.roll(indoors, 1) - 15)
    assert_near(forecast(noisy(mean, freq, 0.01), 24, degrees), mean, rtol=0.12)


def test_what_carries_over_shows_in_the_effects_and_the_summary():
    effect = 150 * adstock(ADS, 0.65)
    model, ahead = held_out(noisy(SEASON + effect, relative=0.02), 7, {"ads": ADS})
    assert_near(model.get_effects(X=ahead)["ads"], effect, atol=10)
    assert_near(model.get_effects(range(-50, 1))["ads"], effect[:-7], atol=10)
    summary = model.summary()
    # No campaign has lasted, so the long run is extrapolated from the two memories.
    row = summary.effects.loc[("ads", "on")]
    assert_close(row[["effect", "carried_over"]], [150, 0.65 * 150], rtol=0.3)
    assert "carried over" in str(summary)
    own_date = model.get_coefficients(1, ahead).filter(like="ads")
    assert_close(own_date, [[0.35 * 150]], rtol=0.1)


@pytest.mark.slow
def test_nothing_is_carried_over_where_nothing_lasts():
    promo = flag(N)
    y = pd.DataFrame({k: noisy(SEASON + 60 * promo, seed=k) for k in range(30)})
    X = pd.DataFrame({"promo": promo}, y.index)
    carried = MultistepAverager().fit(y, X).summary().effects["carried_over"]
    assert (carried == 0).mean() > 0.7
    assert carried.abs().mean() < 0.5


def test_x_may_be_given_only_at_the_dates_forecast():
    """The dates in between are taken to be usual ones."""
    mean = SEASON + 150 * adstock(ADS, 0.65)
    model, ahead = held_out(noisy(mean, relative=0.02), 7, ADS)
    sparse = model.predict([1, 7], ahead.iloc[[0, 6]])
    assert_same(sparse[:1], model.predict([1], ahead))
    ahead.iloc[1:6] = ADS[:-7].mean()
    assert_close(sparse, model.predict([1, 7], ahead), rtol=0.02)


def test_an_update_carries_the_newest_regressors_over():
    mean = SEASON + 150 * adstock(ADS, 0.65)
    y, X = noisy(mean, relative=0.02), pd.DataFrame({"ads": ADS}, dates(N))
    model = MultistepAverager().fit(y[:-20], X[:-20])
    model.update(y[-20:-7], X[-20:-7], update_params=False)
    assert_near(model.predict(7, X[-7:]), mean, rtol=0.05)


def test_a_new_item_takes_the_carry_over_of_its_pool():
    mean = SEASON * np.exp(adstock(ADS, 0.5))
    by_key = {k: noisy(mean, seed=k)[:-7] for k in range(4)}
    by_key[4] = noisy(mean)[-25:-7]
    X = panel(dict.fromkeys(by_key, pd.DataFrame({"ads": ADS}, dates(N))))
    model = MultistepAverager(pool=True).fit(panel(by_key), X)
    assert_near(model.predict(7, X).loc[4].iloc[:, 0], mean, rtol=0.08)
