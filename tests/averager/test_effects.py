"""What X adds to the averager's forecasts."""

import numpy as np
import pandas as pd
import pytest

from skur import MultistepAverager
from tests.averager.samples import (
    WEEK,
    YEAR,
    assert_near,
    dates,
    flag,
    forecast,
    held_out,
    interval,
    noisy,
    uniform,
)
from tests.helpers import assert_close, no_warnings, panel

N = 399
SEASON, LEVEL = np.resize(WEEK, N), np.interp(np.arange(N), [100, 300], [1, 4])
PROMO, NUMBER = flag(N), uniform(N)
KIND = (3 * NUMBER).astype(int)
FORMS = {
    "multiplies": (LEVEL * SEASON * (1 + 1.5 * PROMO), PROMO),
    "cuts": (LEVEL * SEASON * (1 - 0.6 * PROMO), PROMO),
    "adds": (LEVEL * SEASON + 90 * PROMO, PROMO),
    "adds below zero": (SEASON - 300 + 50 * PROMO, PROMO),
    "at weekends": (SEASON * (1 + PROMO * (dates(N).day_of_week > 4)), PROMO),
    "saturates": (SEASON + 200 * (1 - np.exp(-5 * NUMBER)), NUMBER),
    "from a threshold": (SEASON + 300 * (NUMBER - 0.6).clip(0), NUMBER),
    "elasticity": (LEVEL * SEASON * (1 + NUMBER) ** -2.5, 1 + NUMBER),
    "two multiply": (SEASON * (1 + PROMO) / (1 + NUMBER), {"p": PROMO, "x": NUMBER}),
    "text": (SEASON * np.array([1, 1.5, 2.5])[KIND], np.array([*"abc"])[KIND]),
}
MEAN, DRIVERS = FORMS["two multiply"]


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_the_data_give_an_effect_its_form(form):
    mean, X = FORMS[form]
    assert_near(forecast(noisy(mean), 14, X), mean, rtol=0.1)


def test_an_effect_differs_by_the_hour():
    hours, x = dates(24 * 30, "h").hour, uniform(24 * 30)
    mean = 100 + 80 * x * np.exp(-((hours - 13.0) ** 2) / 18)
    assert_near(forecast(noisy(mean, "h", 0.02), 24, x), mean, rtol=0.07)


def test_exog_lags_find_a_late_effect():
    x = uniform(123)
    mean = 50 + 40 * x[:-3] + 20 * x[2:-1]
    assert_near(forecast(noisy(mean, "W"), 8, x[3:], exog_lags=3), mean, rtol=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("scale", [1e-100, 1e100])
def test_the_units_of_y_and_x_change_nothing(scale):
    y, rescaled = noisy(MEAN), DRIVERS | {"x": NUMBER * scale}
    expected = interval(y, 7, DRIVERS)
    assert_close(interval(y * scale, 7, DRIVERS) / scale, expected, rtol=1e-5)
    assert_close(interval(y, 7, rescaled), expected, rtol=1e-5)


def test_holes_in_the_past_of_x_cost_little():
    holes = (uniform(N, 5) < 0.2) & (np.arange(N) < N - 7)
    X = DRIVERS | {"x": np.where(holes, np.nan, NUMBER)}
    assert_near(forecast(noisy(MEAN), 7, X), MEAN, rtol=0.1)


@pytest.mark.parametrize("exog_lags", [0, 1])
@pytest.mark.parametrize("n_missing", [1, 10])
def test_a_hole_in_the_last_rows_of_x_stays_out_of_the_level(n_missing, exog_lags):
    x = np.where(np.arange(N) > N - 30, 3, 0) + NUMBER
    mean = SEASON + 50 * x
    x[-7 - n_missing : -7] = np.nan
    found = forecast(noisy(mean, relative=0.01), 7, x, exog_lags=exog_lags)
    assert_near(found, mean, rtol=0.04)


def test_a_hole_in_a_useless_regressor_costs_no_value():
    mean = np.resize(WEEK, N) + 60 * np.sin(np.arange(N) / 40)
    y, x = noisy(mean + 100, relative=0.01), NUMBER.copy()
    x[-50:-7] = np.nan
    assert_near(forecast(y, 7, x), forecast(y, 7), rtol=0.01)


def test_a_column_that_began_lately_leaves_the_others_their_rows():
    late = np.where(np.arange(N) < N - 15, np.nan, uniform(N, 5))
    assert_near(forecast(noisy(MEAN), 7, DRIVERS | {"late": late}), MEAN, rtol=0.1)


def test_an_outlier_does_not_change_an_effects_form():
    y = noisy(MEAN)
    y.iloc[-20] *= 10
    assert_near(forecast(y, 7, DRIVERS), MEAN, rtol=0.1)


@pytest.mark.parametrize("age", [16, 25, 40])
def test_a_wild_value_in_a_short_series_hides_no_effect(age):
    y, X = noisy(MEAN)[-98:], {name: x[-98:] for name, x in DRIVERS.items()}
    y.iloc[-age] *= 50
    assert_near(forecast(y, 7, X), MEAN, rtol=0.1)


@pytest.mark.filterwarnings("ignore:.*far outside")
@pytest.mark.parametrize("n", [1, 2, 4, 9])
@pytest.mark.parametrize("level", [0.0, 7.0])
def test_a_short_constant_series_stays_constant(n, level):
    y, X = noisy(np.full(n + 3, level), relative=0), uniform(n + 3)
    found = forecast(y, 3, X, holidays={"2021-01-05": "fair"}, exog_lags=1)
    assert_close(found, y[-3:])


USELESS = {
    "noise": lambda rng, n: rng.random((n, 1)),
    "trend": lambda rng, n: np.c_[np.arange(n) ** 2.0],
    "walks": lambda rng, n: rng.normal(size=(n, 3)).cumsum(axis=0),
    "rare flags": lambda rng, n: rng.random((n, 20)) < 0.05,
    "more than rows": lambda rng, n: rng.random((n, 80)),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*far outside")
@pytest.mark.parametrize("kind", USELESS)
def test_useless_regressors_cost_next_to_nothing(kind):
    rng, mean = np.random.default_rng(0), np.resize(YEAR, 60) + np.arange(60) / 3
    y = panel({k: noisy(mean, "MS", 0.05, k) for k in range(40)})
    X = pd.DataFrame(np.vstack([USELESS[kind](rng, 60) for _ in range(40)]), y.index)
    ahead = np.tile(np.arange(60) >= 48, 40)

    def error(*X):
        found = MultistepAverager().fit(y[~ahead], *X).predict(12, *X)
        return np.sqrt(np.mean((found - y[ahead]) ** 2))

    assert error(X) < 1.05 * error()


def test_one_real_effect_is_found_among_more_columns_than_rows():
    X = np.random.default_rng(0).random((68, 120))
    mean, columns = 100 + 60 * X[:, 70], dict(enumerate(X.T))
    lower, upper = interval(noisy(mean, "W"), 8, columns)
    assert_near(lower, mean, rtol=0.12)
    assert_near(upper, mean, rtol=0.12)


def test_the_less_often_an_effect_was_seen_the_wider_its_interval():
    def widths(n_seen):
        x = np.zeros(200)
        x[[*range(5, 5 + 6 * n_seen, 6), -1]] = 1
        lower, upper = interval(noisy(100 + 30 * x, relative=0.05), 2, x)
        return upper - lower

    (off, never), (_, twice), (_, often) = map(widths, (0, 2, 30))
    assert twice > 1.2 * often
    assert never > 2 * off


def test_beyond_its_range_an_effect_is_at_most_a_line_and_warns():
    y = noisy(SEASON * np.exp(NUMBER))
    model, ahead = held_out(y, 1, {"heat": NUMBER, "other": uniform(N, 3)})
    with pytest.warns(UserWarning, match="'heat' far outside") as caught:
        found = [model.predict(X=ahead.assign(heat=x)).item() for x in (10, 20, 30)]
    assert len(caught) == 3
    assert 0 < found[2] - found[1] <= (found[1] - found[0]) * (1 + 1e-9)
    with no_warnings(UserWarning):
        model.predict(X=ahead.assign(heat=1.3))


def test_a_column_that_never_moved_warns_only_when_it_moves_far():
    model, ahead = held_out(noisy(SEASON), 1, {"price": np.full(N, 3.0), "flag": 0})
    with no_warnings(UserWarning):
        model.predict(X=ahead.assign(price=4.0, flag=1))
    with pytest.warns(UserWarning, match="'price' far outside"):
        model.predict(X=ahead.assign(price=300.0))


def test_get_effects_gives_the_uplift_and_none_for_a_flag_that_is_off():
    model, ahead = held_out(noisy(MEAN), 14, DRIVERS)
    found, is_on = model.get_effects(X=ahead), PROMO[-14:]
    assert list(found) == ["baseline", "p", "x"]
    assert found.index.equals(ahead.index)
    assert (found["p"][~is_on] == 0).all()
    assert_near(found["p"][is_on], (MEAN / 2)[PROMO], rtol=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("fh", [7, [-30, -2, 0, 3]], ids=["ahead", "in the sample"])
@pytest.mark.parametrize(
    "params",
    [{}, {"exog_lags": 2}, {"floor": 60, "ceiling": 130}, {"pool": True}],
    ids=str,
)
def test_the_effects_of_a_panel_sum_to_its_forecasts(fh, params):
    is_open = uniform(N, 2) > 0.1
    X = pd.DataFrame(DRIVERS | {"open": is_open, "kind": FORMS["text"][1]}, dates(N))
    y = pd.DataFrame({"tea": noisy(MEAN * is_open), "jam": noisy(SEASON + 50 * NUMBER)})
    y, X = panel({"a": y[-150:-7], "b": y[-90:-7] * 2}), panel({"a": X, "b": X})
    fairs = dict.fromkeys(dates(N)[4::30], "fair")
    model = MultistepAverager(holidays=fairs, **params).fit(y, X)
    found, expected = model.get_effects(fh, X), model.predict(fh, X)
    assert found.index.equals(expected.index)
    for name in y:
        assert list(found[name]) == ["baseline", "p", "x", "open", "kind", "holidays"]
        assert_close(found[name].sum(axis=1), expected[name])


def test_the_day_after_a_closure_has_its_effects():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.random((200, 2)) < [0.3, 0.1], columns=["promo", "shut"])
    y = (100 + 50 * X["promo"] + rng.normal(size=200)) * ~X["shut"]
    effects = MultistepAverager().fit(y, X).get_effects(range(-149, 1))
    assert effects["baseline"].notna().all()
    expected = 50 * (X["promo"] & ~X["shut"])[50:]
    assert_close(effects["promo"], expected, atol=2)
