"""The averager on the data that businesses have. Truth is the formula that made it."""

import numpy as np
import pandas as pd
import pytest

from skur import MultistepAverager
from tests.benchmarks.regular import error_ratio
from tests.helpers import assert_close, assert_same, months, panel, series

YEAR = np.array([60, 55, 70, 90, 130, 170, 190, 175, 120, 85, 70, 95.0])
WEEK = np.array([90, 80, 85, 100, 140, 210, 60.0])


def noise(n, seed=7):
    return np.random.default_rng(seed).normal(size=n)


def days(n):
    return pd.date_range("2019-04-01", periods=n)  # a Monday


def error(y, truth, X=None, **settings):
    """The mean absolute error at the dates of `truth` beyond y."""
    ahead = truth[len(y) :]
    forecasts = MultistepAverager(**settings).fit(y, X).predict(len(ahead), X)
    return np.abs(forecasts.to_numpy() - np.asarray(ahead)).mean()


@pytest.mark.slow
def test_days_have_a_week_and_a_year():
    t = days(1200)
    truth = (
        WEEK[t.day_of_week] + 40 * np.sin(2 * np.pi * t.day_of_year / 365).to_numpy()
    )
    y = pd.Series(truth + 5 * noise(1200), t)[:1100]
    assert error(y, truth) < 5 < 8 < error(y, truth, sp=7)
    fitted = MultistepAverager().fit(y)
    assert fitted.get_fitted_params()["sp"] == 7
    assert "Seasons: 7 and 365" in str(fitted.summary())


def test_a_list_of_periods_on_integers_and_through_gaps():
    t = np.arange(700)
    truth = 30 + 5 * np.sin(t * np.pi / 3) + 8 * (t % 42 >= 30)
    y = pd.Series(truth + noise(700) / 2)[:640].mask(np.arange(640) % 37 == 11)
    assert error(y, truth, sp=[42, 6]) < 0.3 < 0.9 < error(y, truth, sp=6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("periods", "n_cycles", "drifts", "limit"),
    [
        ((12,), 8, False, 0.9),
        ((52,), 2, False, 1.0),
        ((24, 168), 4, True, 1.2),
        ((7, 364), 2, False, 1.1),
    ],
)
def test_very_regular_series(periods, n_cycles, drifts, limit):
    assert (
        error_ratio(periods, n_cycles, 0.01, drifts, np.random.default_rng(0)) < limit
    )


def test_two_cycles_are_enough():
    truth = np.resize(YEAR, 36)
    assert error(pd.Series(truth + 2 * noise(36), months(36))[:24], truth) < 2.5


@pytest.mark.parametrize("left", [0.0, 0.1])
def test_a_lockdown_is_not_repeated(left):
    truth = np.resize(YEAR, 96)
    y = pd.Series(truth * (1 + 0.02 * noise(96)), months(96))[:84]
    y.iloc[40:44] *= left
    assert error(y, truth) < 4


@pytest.mark.parametrize(
    ("pattern", "index", "n_dead"), [(YEAR, months(75), 14), (WEEK, days(1500), 430)]
)
def test_a_product_that_stopped_selling_stays_near_zero(pattern, index, n_dead):
    y = pd.Series(np.resize(pattern, len(index)) + 4 * noise(len(index)), index)
    y.iloc[-n_dead:] = 0
    assert MultistepAverager().fit(y).predict(24).max() < 0.1 * pattern.mean()


@pytest.mark.parametrize("n", [12, 30, 61, 200])
def test_zeros_and_a_last_spike(n):
    y = pd.Series(np.r_[np.zeros(n - 1), 9.0], months(n))
    assert MultistepAverager().fit(y).predict(36).max() <= 9


def test_a_recent_launch_is_not_extrapolated_wildly():
    demand = np.resize(WEEK / 3, 90) * np.clip((np.arange(90) - 56) / 5, 0, 1)
    sales = np.random.default_rng(0).poisson(demand[:, None], (90, 40))
    y = pd.DataFrame(sales, days(90))
    forecasts = MultistepAverager().fit(y).predict(np.arange(1, 29))
    assert forecasts.to_numpy().max() < 1.5 * sales.max()


def test_a_promotion_on_one_weekday_counts_once():
    t = days(294)
    X = pd.DataFrame({"promo": (t.day_of_week == 5) & (noise(294, 1) > -0.3)}, t)
    truth = WEEK[t.day_of_week] + 60 * X["promo"]
    y = (truth + 3 * noise(294))[:266]
    assert error(y, truth, X) < 1.5
    equations = MultistepAverager().fit(y, X).get_coefficients(2)
    assert_close(equations.filter(like="promo"), 60 * np.eye(2), atol=3)


def test_a_holiday_leaves_no_echo():
    t = days(421)
    X = pd.DataFrame({"holiday": np.arange(421) % 59 == 0}, t)
    truth = WEEK[t.day_of_week] - 50 * X["holiday"]
    assert X["holiday"].iloc[413]
    assert error((truth + 2 * noise(421))[:414], truth, X) < 1.5


@pytest.mark.slow
@pytest.mark.parametrize("freq", ["h", "15min"])
def test_the_regressors_filter_counts_days_and_not_steps(freq):
    """A filter of a few steps would leave of this slow regressor only its jitter."""
    t = pd.date_range("2024-01-01", "2024-03-20", freq=freq)
    day = np.asarray((t - t[0]) / pd.Timedelta(days=1))
    heat = np.sin(2 * day)
    X = pd.DataFrame({"heat": heat + 0.2 * noise(len(t), 1)}, t)
    y = 200 + 30 * np.sin(2 * np.pi * day) + 20 * heat + noise(len(t))
    fitted = MultistepAverager().fit(pd.Series(y, t), X)
    effects = fitted.summary().effects.loc["heat"]
    slope = effects["effect"].diff()["high"] / effects["value"].diff()["high"]
    assert_close(slope, 20, rtol=0.1)


def test_a_regressor_that_is_all_season_adds_nothing():
    t = days(147)
    X = pd.DataFrame({"saturday": t.day_of_week == 5}, t)
    y = pd.Series(WEEK[t.day_of_week] + 3 * noise(147), t)[:140]
    with_x = MultistepAverager().fit(y, X).predict(7, X)
    assert_close(with_x, MultistepAverager().fit(y).predict(7))


def sparse_demand():
    rng = np.random.default_rng(3)
    sales = rng.poisson(4, (40, 60)) * (rng.random((40, 60)) < 0.25)
    return panel({k: pd.Series(x, months(60), name="y") for k, x in enumerate(sales)})


@pytest.mark.slow
def test_nothing_goes_below_the_floor():
    y = sparse_demand()
    for floor, least in (("auto", 0), (1.5, 1.5)):
        fitted = MultistepAverager(floor=floor).fit(y, fh=12)
        for answer in (fitted.predict_quantiles(alpha=1e-6), fitted.predict_paths()):
            assert answer.min(axis=None) == least
        assert fitted.predict().min(axis=None) >= least
    unfloored = MultistepAverager(floor=None).fit(y)
    assert unfloored.predict_quantiles(3, alpha=0.001).min(axis=None) < 0
    assert MultistepAverager().fit(y - 1).predict_interval(3).min(axis=None) < -0.5


@pytest.mark.parametrize(
    "settings",
    [{"floor": "zero"}, {"floor": np.nan}, {"sp": [7, 0]}, {"sp": 2.5}, {"pool": 2}],
    ids=str,
)
def test_bad_settings_are_named(settings):
    with pytest.raises(
        (ValueError, TypeError), match=f"{next(iter(settings))} must be"
    ):
        MultistepAverager(**settings).fit(series())


def test_quantiles_are_skewed_where_the_data_are_and_never_cross():
    y = pd.Series(np.exp(0.7 * noise(1500)))
    alpha = np.linspace(0.001, 0.999, 200)
    fitted = MultistepAverager().fit(y, fh=3)
    quantiles = fitted.predict_quantiles(alpha=alpha.tolist()).to_numpy()
    assert (np.diff(quantiles) >= 0).all()
    found = fitted.predict_quantiles(alpha=[0.05, 0.5, 0.95]).iloc[0]
    assert_close(found, np.exp(0.7 * np.array([-1.645, 0, 1.645])), rtol=0.25)
    paths = fitted.predict_paths(n_paths=50_000, random_state=0)
    assert_close(fitted.predict_var().iloc[:, 0], paths.var(axis=1), rtol=0.1)


@pytest.mark.parametrize("level", [0, -500])
def test_quiet_slots_get_narrow_intervals(level):
    t = days(700)
    is_quiet = t.day_of_week == 2
    y = level + np.where(is_quiet, 6 + noise(700), 400 + 20 * noise(700))
    bounds = MultistepAverager().fit(pd.Series(y, t)).predict_interval(7).to_numpy()
    sd = np.diff(bounds)[:, 0] / (2 * 1.645)
    assert_close(np.delete(sd, 2), 20, rtol=0.35)
    assert sd[2] < 5


@pytest.mark.parametrize("n", [300, 700])  # the longer has a periodic regression
def test_in_sample_values_are_one_step_forecasts(n):
    t = days(n)
    y = pd.Series(WEEK[t.day_of_week] + 4 * noise(n), t)
    fitted = MultistepAverager().fit(y[:-10])
    ahead = fitted.predict(1)
    assert_same(fitted.update(y[-10:], update_params=False).predict([-9]), ahead)
    bounds = fitted.predict_interval(range(-250, 1)).to_numpy()
    assert 0.85 < np.mean((bounds[:, 0] < y[-251:]) & (y[-251:] < bounds[:, 1])) < 0.97


@pytest.mark.slow
def test_a_series_does_not_depend_on_its_batch():
    by_key = {n: 100 + series(seed=n, index=days(n)) for n in (400, 410, 420, 30)}
    together = MultistepAverager().fit(panel(by_key)).predict_interval([1, 9, 500])
    for key, y in by_key.items():
        alone = MultistepAverager().fit(y).predict_interval([1, 9, 500])
        assert_close(together.loc[key], alone)


@pytest.mark.slow
@pytest.mark.parametrize("n_missing", [5, 1500, 4000])
def test_a_long_silence_at_the_end(n_missing):
    y = pd.Series(np.r_[50 + noise(200), np.full(n_missing, np.nan)])
    refitted = MultistepAverager().fit(y)
    moved = MultistepAverager().fit(y[:200]).update(y[200:], update_params=False)
    for fitted in (refitted, moved):
        assert_close(fitted.predict(2), 50, atol=15)
        assert np.isfinite(fitted.predict_interval(2)).all(axis=None)


@pytest.mark.parametrize("counts", [False, True])
def test_no_interval_collapses_at_a_step_with_few_past_errors(counts):
    """A share can fit one error exactly, and a few counts can repeat by chance."""
    rng = np.random.default_rng(0)
    draw = rng.poisson if counts else rng.normal
    table = pd.DataFrame(1.0 * draw(6, size=(14, 200)), months(14))
    bounds = MultistepAverager().fit(table).predict_interval(14).to_numpy()
    widths = bounds[:, 1::2] - bounds[:, ::2]
    assert (widths > 0.2 * widths[0]).all()


def test_intervals_of_noise_stay_narrow_at_steps_with_no_past_errors():
    """The true upper bound is 14.2 at every step."""
    noise = np.random.default_rng(0).gamma(2, 3, size=(400, 30))
    fitted = MultistepAverager().fit(pd.DataFrame(noise))
    upper = fitted.predict_quantiles([200, 400, 800], alpha=0.95).median(axis=1)
    assert upper.between(13, 22).all()
