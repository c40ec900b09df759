"""Outliers, level shifts, growth, ends and ceilings."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from skur import MultistepAverager
from tests.averager.samples import (
    HOURS,
    WEEK,
    YEAR,
    assert_near,
    forecast,
    held_out,
    interval,
    noisy,
    uniform,
)

# The season, the length of the history, and the horizon.
KINDS = {
    "MS": (YEAR, 72, 12),
    "W": ([100.0], 120, 8),
    "D": (WEEK, 140, 14),
    "h": (HOURS, 24 * 20, 24),
}


def side_by_side(columns):
    return pd.concat(columns, axis=1, ignore_index=True)


@pytest.mark.parametrize("freq", KINDS)
@pytest.mark.parametrize("factor", [6, 0.1])
def test_an_outlier_before_the_last_value_has_no_echo(freq, factor):
    season, n, h = KINDS[freq]
    mean, ages = np.resize(season, n + h), [2, 3, 4, 7]
    y = side_by_side([noisy(mean, freq, seed=age) for age in ages])
    for column, age in enumerate(ages):
        y.iloc[n - age, column] *= factor
    model = (
        MultistepAverager().fit(y[: n - 8]).update(y[n - 8 : n], update_params=False)
    )
    for found in (*forecast(y, h).T, *model.predict(h).to_numpy().T):
        assert_near(found, mean, rtol=0.1)


@pytest.mark.parametrize(
    "lift", [[4, 4, 4], [7, 5, 3, 2], [0.3] * 9], ids=["flat", "receding", "a dip"]
)
def test_a_spike_of_several_days_has_no_echo(lift):
    mean = np.resize(WEEK, 314)
    y = noisy(mean)
    for start in (70, 190, 298 - len(lift)):
        y.iloc[start : start + len(lift)] *= lift
    assert_near(forecast(y, 14), mean, rtol=0.08)


@pytest.mark.parametrize(("freq", "year"), [("D", 365), ("W", 52)])
def test_last_years_lockdown_is_no_season(freq, year):
    dates = np.arange(4 * year)
    mean = 100 + 15 * np.sin(2 * np.pi * dates / year)
    is_shut = (dates > 2.75 * year) & (dates < 2.95 * year)
    y = noisy(np.where(is_shut, 0.15, 1) * mean, freq)
    assert_near(forecast(y, year // 3), mean, rtol=0.12)


def test_a_peak_that_grows_each_year_is_no_outlier():
    mean = np.resize(YEAR, 108)
    mean[11::12] *= np.r_[np.ones(5), 1.5, 1.6, 1.7, 1.7]
    model, _ = held_out(noisy(mean, "MS", 0.01), 12)
    assert model.summary().anomalies.empty


@pytest.mark.parametrize("seed", range(3))
def test_a_live_model_follows_a_level_that_has_lasted_a_week(seed):
    mean = np.resize(HOURS, 24 * 60) + np.where(np.arange(24 * 60) < 24 * 50, 200, 260)
    y = noisy(mean, "h", 0.01, seed)
    model = MultistepAverager().fit(y[: 24 * 45])
    model.update(y[24 * 45 : -24], update_params=False)
    assert_near(model.predict(24), mean, atol=12)


def test_floods_that_recede_are_no_level_shifts():
    rain = np.where(uniform(900) < 0.02, 200.0, 0.0)
    rain[-40] = 300
    mean = 50 + lfilter([1], [1, -0.97], rain)
    model, _ = held_out(noisy(mean), 30)
    assert "level shift" not in set(model.summary().anomalies["kind"])


def test_holidays_among_trading_days_are_no_jumps():
    index = pd.bdate_range("2021-01-04", periods=600)
    index = index[(np.arange(600) % 37 != 20) | (np.arange(600) > 580)]
    mean = np.array([200, 120, 100, 100, 60.0])[index.day_of_week]
    model, _ = held_out(noisy(mean, index, 0.02), 10)
    assert model.summary().anomalies.empty
    assert_near(model.predict(), mean, rtol=0.04)


def test_last_years_noise_does_not_make_an_outlier_a_yearly_event():
    mean = np.resize(WEEK, 511)
    y = side_by_side([noisy(mean, seed=seed) for seed in range(20)])
    y.iloc[-9] *= 6
    for found in forecast(y, 7).T:
        assert_near(found, mean, rtol=0.1)


@pytest.mark.parametrize("freq", KINDS)
@pytest.mark.parametrize("factor", [3, 0.3])
def test_after_a_last_jump_the_interval_shows_both_outcomes(freq, factor):
    season, n, h = KINDS[freq]
    mean = np.resize(season, n + h)
    y = noisy(mean, freq)
    y.iloc[n - 1] *= factor
    lower, upper = interval(y, h)[:, 0]
    low, high = sorted([mean[n], mean[n] * factor])
    assert lower < 1.1 * low
    assert upper > 0.9 * high
    assert abs(forecast(y, h)[0] / mean[n] - 1) < abs(factor - 1) / 2


@pytest.mark.parametrize("freq", ["MS", "W", "D"])
@pytest.mark.parametrize(("factor", "shift"), [(1, 200), (2, 0), (0.4, 0)])
def test_a_level_shift_is_followed_and_leaves_the_season_alone(freq, factor, shift):
    season, n, h = KINDS[freq]
    old, dates = np.resize(season, n + h), np.arange(n + h)
    new = factor * old + shift
    means = [np.where(dates < n - age, old, new) for age in (14, 30, n // 2)]
    y = side_by_side([noisy(mean, freq, 0.02) for mean in means])
    for found in forecast(y, h).T:
        assert_near(found, new, rtol=0.1)


@pytest.mark.parametrize(
    ("season", "freq", "n", "h", "rate"),
    [
        (YEAR, "MS", 72, 24, 1.03),
        (YEAR, "MS", 72, 24, 0.97),
        (WEEK, "D", 300, 60, 1.01),
        ([100.0], "YS", 25, 6, 1.15),
    ],
)
def test_steady_growth_goes_on(season, freq, n, h, rate):
    mean = np.resize(season, n + h) * rate ** np.arange(n + h)
    assert_near(forecast(noisy(mean, freq, 0.02), h), mean, rtol=0.1)


@pytest.mark.parametrize(
    "trend", [50 + 5 * np.arange(96), 1000 / (1 + np.exp(5 - np.arange(96) / 8))]
)
def test_growth_that_is_straight_or_has_ended_is_not_compounded(trend):
    mean = trend * np.resize(YEAR, 96)
    assert_near(forecast(noisy(mean, "MS", 0.02), 18), mean, rtol=0.2)


@pytest.mark.parametrize(
    ("season", "freq", "n", "n_zeros", "h"),
    [(WEEK, "D", 900, 60, 200), (np.repeat(YEAR, 5)[:52], "W", 200, 20, 52)],
)
def test_a_series_that_has_stopped_stays_stopped(season, freq, n, n_zeros, h):
    y = noisy(np.r_[np.resize(season, n), np.zeros(n_zeros + h)], freq, 0.08)
    assert forecast(y, h).max() < 3


@pytest.mark.parametrize(("freq", "h"), [("D", 120), ("W", 17)])
def test_a_product_that_is_out_of_season_comes_back(freq, h):
    index = pd.date_range("2020-01-01", "2023-08-25", freq=freq)
    y = noisy(100.0 * index.month.isin([6, 7, 8]), index)
    assert forecast(y, h)[-h // 2 :].mean() > 50


def test_a_pause_in_rare_sales_is_no_end():
    y = noisy(np.r_[4.0 * (uniform(400) < 0.1), np.zeros(20 + 28)])
    assert forecast(y, 28).mean() > 0.1


def test_nothing_passes_the_ceiling():
    y = noisy(np.linspace(0.6, 1.15, 60), "MS").clip(upper=1)
    model, _ = held_out(y, 12, ceiling=1)
    quantiles = model.predict_quantiles(alpha=[0.01, 0.999])
    assert quantiles.iloc[0, 0] < 1
    for found in (
        quantiles,
        model.predict(),
        model.predict_paths(n_paths=50, random_state=0),
    ):
        assert found.to_numpy().max() == 1
    assert forecast(y, 12).max() > 1


@pytest.mark.parametrize(
    "params",
    [{"ceiling": "auto"}, {"ceiling": np.nan}, {"ceiling": 1, "floor": 2}],
    ids=str,
)
def test_a_bad_ceiling_is_named(params):
    with pytest.raises(ValueError, match="ceiling must be"):
        MultistepAverager(**params).fit(noisy(YEAR))
