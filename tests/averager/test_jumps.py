"""Open jumps: their chance of lasting, their intervals, and what the user is told."""

import warnings

import numpy as np
import pandas as pd
import pytest

from skur import MultistepAverager, SeriesWarning, backtest_table, forecast_table
from tests.averager.samples import HOURS, WEEK, assert_near, dates, noisy, uniform
from tests.helpers import assert_close, without_part

pytestmark = pytest.mark.filterwarnings("ignore::skur.SeriesWarning")


def with_jump(size, age, n=210, season=WEEK, freq="D", relative=0.03):
    """A series whose last `age` values are `size` times the usual ones."""
    factors = np.where(np.arange(n) < n - age, 1.0, size)
    return noisy(np.resize(season, n) * factors, freq, relative)


def by_age(size, ages, **options):
    return pd.DataFrame({age: with_jump(size, age, **options) for age in ages})


def warned_of(call):
    with warnings.catch_warnings(record=True, action="always") as caught:
        call()
    return [
        w.message for w in caught if getattr(w.message, "code", "") == "recent_jump"
    ]


@pytest.mark.parametrize("size", [0.3, 3])
def test_the_share_put_back_rises_with_the_age_and_falls_with_the_step(size):
    y = by_age(size, range(1, 22), relative=0.002)
    forecasts = MultistepAverager().fit(y).predict(28).to_numpy()
    shares = (forecasts / np.resize(WEEK, 28)[:, None] - 1) / (size - 1)
    noise = 0.04  # the offset of the logarithm bends the season a little
    assert np.diff(shares, axis=1).min() > -noise
    assert np.diff(shares, axis=0).max() < noise
    assert np.diff(shares, axis=1)[:, 1:].max() < 0.25  # no cliff at any age
    assert shares[0, 0] < 0.3
    assert shares[-1, -1] > 0.93


@pytest.mark.parametrize("age", [1, 2, 3, 4])
def test_the_interval_reaches_both_outcomes_and_goes_no_further(age):
    model = MultistepAverager().fit(with_jump(3, age, season=[100.0]))
    lower, upper = model.predict_interval([3], coverage=0.95).iloc[0]
    assert 75 < lower < 110
    assert 280 < upper < 370


def test_paths_keep_to_one_outcome_and_average_to_the_forecast():
    model = MultistepAverager().fit(with_jump(3, 3, season=[100.0]), fh=range(8, 15))
    paths = model.predict_paths(n_paths=2000, random_state=0)
    assert_close(paths.mean(axis=1), model.predict(), rtol=0.04)
    is_high = paths.to_numpy() > 200
    assert 0.2 < is_high.mean() < 0.8
    assert (is_high.all(axis=0) | ~is_high.any(axis=0)).mean() > 0.7


@pytest.mark.parametrize("length", [1, 4, 15, 40, 70, 95])
def test_a_stock_out_that_has_ended_is_set_aside_however_long(length):
    mean = np.resize(WEEK, 224)
    y = noisy(mean[:210])
    y.iloc[-14 - length : -14] = 0
    model = MultistepAverager().fit(y)
    assert_near(model.predict(14), mean, rtol=0.08)
    anomalies = model.summary().anomalies
    assert anomalies.index.equals(y.index[y == 0])
    assert (anomalies["actual"] == 0).all()
    assert_close(anomalies["expected"], mean[:210][y == 0], rtol=0.12)


def test_one_odd_date_does_not_end_a_level_of_months():
    y = with_jump(3, 180, season=[100.0])
    y.iloc[-1] = 100
    assert MultistepAverager().fit(y).predict(14).min() > 230


@pytest.mark.parametrize("age", [1, 2, 3, 9, 60])
@pytest.mark.parametrize("wild", [60, 500, 1e6])
def test_a_mistyped_sale_of_a_slow_mover_is_a_wild_value(wild, age):
    y = pd.Series(np.random.default_rng(age).poisson(0.8, 300), dates(300), float)
    y.iloc[-age] = wild
    assert 5 < MultistepAverager().fit(y).predict(14).sum() < (30 if age == 1 else 18)


def test_the_large_orders_of_a_lumpy_item_are_no_outliers():
    rng = np.random.default_rng(3)
    sales = (rng.random((400, 30)) < 0.15) * rng.geometric(0.2, (400, 30))
    forecasts = MultistepAverager().fit(pd.DataFrame(sales, dates(400))).predict(14)
    assert_close(forecasts.mean(axis=None), 0.75, rtol=0.12)


@pytest.mark.parametrize("age_at_fit", [0, 1, 3, 10])
@pytest.mark.parametrize("lasts", [False, True])
def test_an_update_without_a_refit_learns_how_a_jump_turned_out(age_at_fit, lasts):
    mean, start = np.resize(WEEK, 244), 200 - age_at_fit
    mean[start : None if lasts else 202] *= 3
    y = noisy(mean)
    model = MultistepAverager().fit(y[:200]).update(y[200:230], update_params=False)
    assert_near(model.predict(14), mean, rtol=0.1)


@pytest.mark.parametrize("age", [2, 5, 20])
def test_a_jump_beside_promotions_leaves_their_effect(age):
    promo = uniform(224) < 0.15
    usual = np.resize(WEEK, 224) * (1 + 0.5 * promo)
    y = noisy(usual[:210] * np.where(np.arange(210) < 210 - age, 1, 3))
    X = pd.DataFrame({"promo": promo}, dates(224))
    model = MultistepAverager().fit(y, X)
    relative = model.predict(14, X) / usual[210:]
    assert 0.9 < relative.min() < relative.max() < 3.4
    assert np.diff(relative).max() < 0.3
    assert_close(model.get_effects(14, X).sum(axis=1), model.predict(14, X))


def test_a_sawtooth_is_no_trend():
    y = noisy(np.resize([130.0, 124, 118, 112, 106, 100], 47), "W", 0.001)
    assert MultistepAverager().fit(y).predict(13).between(90, 140).all()


def test_a_price_that_moves_in_rare_steps_has_intervals_with_width():
    prices = 100 + np.repeat([0, 6, 13, 9, 17], [60, 70, 50, 80, 40])
    model = MultistepAverager().fit(pd.Series(prices, dates(300), float))
    lower, upper = model.predict_interval([40], coverage=0.95).iloc[0]
    assert lower < 117 < upper
    assert upper - lower > 6


def test_a_change_that_the_members_see_does_not_make_the_smoother_zigzag():
    y = by_age(2, [3, 4, 5, 6, 8, 10, 15, 20], relative=0.1)
    with without_part("Outliers"):
        forecasts = MultistepAverager().fit(y).predict(28)
    relative = forecasts.to_numpy() / np.resize(WEEK, 28)[:, None]
    assert 0.75 < relative.min() < relative.max() < 2.5


@pytest.mark.parametrize(("season", "freq"), [(WEEK, "D"), (HOURS, "h"), ([9.0], "MS")])
@pytest.mark.parametrize("size", [0, 0.4, 2, 100])
def test_a_doubtful_last_value_is_named_with_its_date(season, freq, size):
    y = pd.DataFrame(
        {
            "sound": with_jump(1, 1, season=season, freq=freq),
            "settled": with_jump(size or 0.1, 50, season=season, freq=freq),
            "doubtful": with_jump(size, 1, season=season, freq=freq),
        }
    )
    (warning,) = warned_of(lambda: MultistepAverager().fit(y).predict(3))
    assert isinstance(warning, SeriesWarning)
    assert warning.keys == ["doubtful"]
    assert str(y.index[-1].date()) in str(warning)


def test_a_table_warns_of_its_last_values_and_a_backtest_does_not():
    y = with_jump(1, 1).rename("y").rename_axis("ds").reset_index()
    odd = y.assign(y=y["y"].mask(y.index.isin([206, 209]), 900))
    table = pd.concat([y.assign(unique_id="a"), odd.assign(unique_id="b")])
    (warning,) = warned_of(lambda: forecast_table(MultistepAverager(), table, 3))
    assert warning.keys == ["b"]
    assert not warned_of(lambda: backtest_table(MultistepAverager(), table, 3))


def test_a_jump_is_listed_as_outliers_until_it_is_likely_to_last():
    anomalies = MultistepAverager().fit(by_age(3, [2, 30])).summary().anomalies
    assert anomalies.loc[2, "kind"].tolist() == ["outlier"] * 2
    assert anomalies.loc[30, "kind"].to_dict() == {dates(210)[-30]: "level shift"}
    assert_close(anomalies["actual"] / anomalies["expected"], [3] * 3, rtol=0.15)


@pytest.mark.parametrize("sunday", [0, 2, 10])
@pytest.mark.parametrize("age", [8, 15])
def test_a_quiet_last_day_does_not_end_a_jump(sunday, age):
    season = np.r_[WEEK[:6], sunday]
    y = with_jump(3, age, season=season)
    y.iloc[34] = 90  # the shop opened on one Sunday, long ago
    assert_near(MultistepAverager().fit(y).predict(3), 3 * WEEK[:3], rtol=0.15)


@pytest.mark.parametrize("sold", [3, 20, 100, 5000])
def test_a_stray_sale_on_a_closed_day_moves_no_other_forecast(sold):
    y = with_jump(1, 1, season=np.r_[WEEK[:6], 0])
    y.iloc[-1] = sold
    assert_near(MultistepAverager().fit(y).predict(6), WEEK[:6], rtol=0.1)


@pytest.mark.parametrize("age", [1, 2, 5])
@pytest.mark.parametrize("freq", ["h", "B", "MS"])
def test_a_jump_in_a_random_walk_is_expected_to_last(freq, age):
    walks = np.random.default_rng(age).normal(0, 0.01, (400, 20)).cumsum(axis=0)
    y = pd.DataFrame(100 * np.exp(walks), dates(400, freq))
    y.iloc[-age:] *= 0.8
    regained = MultistepAverager().fit(y).predict([10]).iloc[0] / y.iloc[-1] - 1
    assert regained.median() < 0.3 * 0.25


@pytest.mark.parametrize("n", [15, 19, 23])
def test_a_first_december_stays_in_the_series_and_a_typing_error_does_not(n):
    y = pd.DataFrame(dict.fromkeys([3, 100], noisy(np.full(n, 100.0), "MS")))
    y.iloc[11] *= y.columns
    anomalies = MultistepAverager().fit(y).summary().anomalies
    assert anomalies.index.tolist() == [(100, y.index[11])]


@pytest.mark.parametrize("returned", [-1, -8])
def test_an_update_with_a_negative_value_keeps_the_level(returned):
    mean = np.resize(WEEK, 224) * np.where(np.arange(224) < 120, 1, 0.5)
    y = noisy(mean[:217])
    y.iloc[205] = returned
    model = MultistepAverager().fit(y[:200]).update(y[200:], update_params=False)
    assert_close(model.predict(7).mean(), mean[-7:].mean(), rtol=0.1)


def test_a_jump_is_in_doubt_if_it_may_pass_within_the_horizon():
    model = MultistepAverager().fit(with_jump(3, 30, 500, season=HOURS, freq="h"))
    assert warned_of(lambda: model.predict(48))
    assert not warned_of(lambda: model.predict(1))


def test_after_a_first_day_without_sales_the_interval_allows_a_second():
    model = MultistepAverager().fit(with_jump(0, 1, season=[100.0]))
    lower, upper = model.predict_interval([1], coverage=0.95).iloc[0]
    assert lower < 10
    assert model.predict([1]).item() > 85
    assert upper > 100
