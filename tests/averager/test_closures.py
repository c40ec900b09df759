"""Dates on which nothing is ever sold, by the calendar or by X."""

import numpy as np
import pandas as pd
import pytest

from skur import MultistepAverager
from tests.averager.samples import (
    HOURS,
    WEEK,
    assert_near,
    dates,
    flag,
    forecast,
    held_out,
    interval,
    noisy,
    uniform,
)
from tests.helpers import assert_close

N = 203
SEASON, SHUT, OTHER = np.resize(WEEK, N), flag(N, 0.08), uniform(N, 2)
STATES = {
    "a flag at 1": (SHUT, {}),
    "a flag at 0": (~SHUT, {}),
    "no floor": (SHUT, {"floor": None}),
    "lags": (SHUT, {"exog_lags": 2}),
    "a stock of 0": (np.where(SHUT, 0, 5 + 90 * OTHER), {}),
    "a first level": (np.where(SHUT, "a", np.where(OTHER < 0.5, "b", "c")), {}),
    "a later level": (np.where(SHUT, "b", np.where(OTHER < 0.5, "a", "c")), {}),
}


@pytest.mark.slow
@pytest.mark.parametrize("state", STATES)
def test_a_closure_is_exactly_zero_and_teaches_no_level(state):
    X, params = STATES[state]
    model, ahead = held_out(noisy(SEASON * ~SHUT), 7, X, **params)
    assert_near(model.predict(X=ahead), SEASON * ~SHUT, rtol=0.05)
    for found in (
        model.predict_quantiles(X=ahead, alpha=[0.001, 0.999]),
        model.predict_var(X=ahead),
        model.predict_paths(X=ahead, n_paths=20, random_state=0),
    ):
        assert ((found.to_numpy() == 0) == SHUT[-7:, None]).all()
    effects = model.get_effects(X=ahead)[SHUT[-7:]]
    assert_near(effects["baseline"], SEASON[-7:][SHUT[-7:]], rtol=0.05)


@pytest.mark.parametrize("n_shut", [3, 60])
def test_a_shop_that_was_closed_until_now_opens_at_its_old_level(n_shut):
    shut = np.isin(np.arange(N), range(N - 7 - n_shut, N - 7))
    assert_near(forecast(noisy(SEASON * ~shut), 7, shut), SEASON, rtol=0.05)


def test_a_few_zeros_among_many_are_no_closure():
    x, y = np.isin(np.arange(N), [20, 90, 150, N - 1]), noisy(5.0 * (OTHER < 0.4))
    assert forecast(y * ~x, 1, x) > 0.5


def opening_times(kind):
    """Return a true mean, and where the shop is open."""
    if kind == "nights":
        index = dates(24 * 30, "h")
        is_open = (index.hour >= 8) & (index.hour < 19)
        return pd.Series(np.resize(HOURS, len(index)) * is_open, index), is_open
    index = dates(35 if kind == "weekends" else 350)
    is_open = index.day_of_week < (5 if kind == "weekends" else 6)
    return pd.Series(np.resize(WEEK, len(index)) * is_open, index), is_open


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["Sundays", "weekends", "nights"])
@pytest.mark.parametrize("with_promotions", [False, True])
def test_a_flag_that_the_calendar_shows_changes_nothing(kind, with_promotions):
    mean, is_open = opening_times(kind)
    others = {"promo": flag(len(mean))} if with_promotions else {}
    mean *= 1 + 0.5 * others.get("promo", 0)
    y, h = noisy(mean, mean.index, 0.05), 24 if kind == "nights" else 7
    bounds = interval(y, h, others or None)
    assert_close(interval(y, h, others | {"open": is_open}), bounds, rtol=1e-6)
    assert not bounds[:, ~is_open[-h:]].any()
    true_width = 2 * 1.645 * 0.05 * mean[-h:].sum()
    assert 0.7 < np.diff(bounds, axis=0).sum() / true_width < 2


def test_a_flag_that_is_all_season_leaves_the_intervals_alone():
    y, saturdays = noisy(SEASON), np.arange(N) % 7 == 5
    assert_close(interval(y, 7, saturdays), interval(y, 7), rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("open_sundays", [[], [20, 104, 153]], ids=["never", "seldom"])
@pytest.mark.parametrize("max_order", [None, 8])
def test_a_sunday_opening_gets_sales_and_an_interval(open_sundays, max_order):
    is_open = (np.arange(N) % 7 < 6) | np.isin(np.arange(N), [*open_sundays, N - 1])
    mean = 100.0 * is_open
    model, ahead = held_out(noisy(mean), 14, is_open, max_order=max_order)
    assert_near(model.predict(X=ahead), mean, rtol=0.06)
    lower, upper = model.predict_interval(X=ahead, coverage=0.9).to_numpy().T
    assert_near(lower[:-1], mean[:-1], rtol=0.12)
    assert_near(upper[:-1], mean[:-1], rtol=0.12)
    assert lower[-1] < 100 < upper[-1]


def test_one_sale_opens_a_closed_position_in_an_update():
    y = noisy(SEASON * ((np.arange(N) % 7 < 6) | (np.arange(N) > N - 30)))
    model = MultistepAverager().fit(y[:-35])
    assert model.predict_interval(7).iloc[6, 1] == 0
    model.update(y[-35:], update_params=False)
    assert model.predict_interval(7).iloc[6, 1] > 0


@pytest.mark.slow
def test_the_zeros_of_slow_sales_close_no_weekday():
    y = pd.DataFrame(np.random.default_rng(0).poisson(0.4, (35, 300)), dates(35))
    upper = MultistepAverager().fit(y).predict_quantiles(7, alpha=0.99)
    assert (upper == 0).mean(axis=None) < 0.005


@pytest.mark.parametrize("n_weeks", [6, 20])
@pytest.mark.parametrize("given_as", ["flag", "gaps"])
def test_a_shop_that_closes_on_sundays_reopens_after_a_refit(n_weeks, given_as):
    index = dates(420)
    is_sunday = index.day_of_week == 6
    in_refit = (index >= index[-7 * n_weeks - 7]) & (index < index[-7])
    mean = np.resize(WEEK, 420) * ~is_sunday
    y = noisy(mean * ~in_refit)
    if given_as == "flag":
        found = forecast(y, 7, ~is_sunday & ~in_refit)
    else:
        found = forecast(y.mask(in_refit), 7)
    assert_near(found, mean, rtol=0.08)


def test_a_number_that_was_1_on_a_closed_day_closes_nothing():
    degrees = 2.0 * (np.arange(400) % 9) - 8
    degrees[[200, -1]] = 1
    mean = np.where(np.arange(400) == 200, 0.0, 100.0)
    assert_near(forecast(noisy(mean), 3, degrees), mean, rtol=0.05)


def test_a_sunday_without_its_flag_stays_closed():
    is_open = np.where(np.arange(N) % 7 < 6, 1.0, 0.0)
    y = noisy(SEASON * is_open)
    is_open[-1] = np.nan
    assert forecast(y, 7, is_open)[-1] == 0


@pytest.mark.slow
@pytest.mark.parametrize("params", [{}, {"pool": True}, {"exog_lags": 1}])
def test_an_item_that_never_sold_is_forecast_at_zero(params):
    X = {"deal": np.arange(90) == 11, "fair": np.arange(90) == 47}
    model, ahead = held_out(pd.Series(0.0, dates(90)), 6, X, **params)
    assert (model.predict(X=ahead) == 0).all()
    assert (model.predict_interval(X=ahead) == 0).all(axis=None)
    assert (model.get_effects(X=ahead) == 0).all(axis=None)
    assert "MultistepAverager" in str(model.summary())


def test_no_flag_closes_an_item_that_never_sold():
    X = pd.DataFrame({"deal": np.arange(120) % 17 == 3}, dates(120))
    model = MultistepAverager().fit(pd.Series(0.0, dates(75)), X)
    assert (model.predict_interval(4, X) == 0).all(axis=None)
    model.update(pd.Series(8.0, dates(116)[75:]), X, update_params=False)
    assert_near(model.predict(4, X), [8] * 4, rtol=0.1)


def test_a_series_whose_every_value_meets_a_hole_in_x_is_forecast():
    is_known = np.arange(40) % 9 == 4
    y = pd.Series(np.where(is_known, 7.0, np.nan), dates(40))
    price = np.where(is_known, np.nan, 2 + uniform(40))
    assert_close(forecast(y, 3, price), [7, 7, 7])
