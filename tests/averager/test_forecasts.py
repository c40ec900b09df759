import numpy as np
import pandas as pd
import pytest

from skur import DirectAR, MultistepAverager, PlugInAR
from tests.ar.literal import Literal
from tests.helpers import assert_close, months, regressors, series

FAMILIES = {
    "levels": {"trend": "c"},
    "unit_root": {"trend": "n", "unit_root": True},
    "drift": {"trend": "c", "unit_root": True},
}


def literal_weights(x, max_order, step):
    """The formulas of docs/method.md, for a series without explosive fits."""
    n, within, between = len(x), [], []
    line = np.polyval(np.polyfit(range(n), x, 1), range(n))
    r = max(np.dot(x[1:] - x.mean(), x[:-1] - x.mean()) / (n * x.var()), 0)
    explained = max(line.var() / x.var(), r**2)
    f = n * explained / (1 - explained)
    priors = {"levels": 1.5, "unit_root": 1, "drift": (1 + 150 / n) * f / (f + 20)}
    for name, terms in FAMILIES.items():
        literal, orders = Literal(x, max_order, **terms), range(1, max_order + 1)
        first, scores = (
            np.array([literal.mic("plugin", h, k, 1) for k in orders])
            for h in (1, step)
        )
        weights = np.exp(-n * (scores / scores.min() - 1) / (4 * step))
        within.append([weights / weights.sum(), 0 * weights])
        between.append(priors[name] / first.min() ** 4)
    return np.array(within) * np.reshape(between, (3, 1, 1)) / sum(between)


@pytest.mark.parametrize("step", [1, 4])
def test_the_lag_families_weights_follow_the_method(step):
    y = series(90, process="VI")
    weights = MultistepAverager(3).fit(y).get_weights([step])["weight"].loc[step]
    assert weights.index[-1] == ("smoother", "direct", 0)
    expected = literal_weights(y.to_numpy(), 3, step).ravel()
    assert_close(weights[:-1], expected * (1 - weights.iloc[-1]))
    assert 0 < weights.iloc[-1] < 1


def test_the_equation_weights_the_lag_candidates():
    x, last = series(90, process="VI").to_numpy(), np.eye(90)[-1]
    averager = MultistepAverager(3).fit(pd.Series(x))
    weights, expected = averager.get_weights([4])["weight"].loc[4][:-1], 0.0
    for (family, method, order), weight in weights.items():
        literal = Literal(x, 3, **FAMILIES[family])
        fit = literal.d(1 if method == "plugin" else 4, order)
        moved = Literal(x + last, 3, **FAMILIES[family])
        low, high = (
            each.iterate(fit, 90, order, 4)[0]
            if method == "plugin"
            else each.direct(fit, 90, order, 4)
            for each in (literal, moved)
        )
        expected += weight * (high - low)
    assert_close(averager.get_coefficients([4])["lag1"], expected)


def test_long_steps_weight_the_plug_in_orders_as_step_one_does():
    weights = MultistepAverager().fit(series(40)).get_weights([1, 60])["weight"]
    assert_close(weights.groupby("step").sum(), 1)
    assert weights.loc[60, :, "direct"].sum() == 0
    first = weights.loc[1].groupby(["family", "order"], sort=False).sum()[:-1]
    assert_close(weights.loc[60, :, "plugin"], first / first.sum())


def test_explosive_fits_get_no_weight():
    y = 1.1 ** np.arange(40) + series(40, process="I") / 100 - 5  # so not growth
    averager = MultistepAverager().fit(y)
    assert averager.get_weights(1)["weight"].xs("levels", level="family").sum() == 0
    assert (
        averager.predict([200]).item()
        < PlugInAR(1, unit_root=True).fit(y).predict([200]).item()
    )


@pytest.mark.parametrize(
    "values", [[4], [1, 4], [np.nan, 4, np.nan], [1, np.nan, 2, np.nan, 4]]
)
def test_too_little_to_score_gives_the_last_value(values):
    assert_close(MultistepAverager().fit(pd.Series(values, dtype=float)).predict(3), 4)


@pytest.mark.parametrize(
    ("freq", "sp"),
    [
        ("MS", 12),
        ("QE", 4),
        ("YS", 1),
        ("W", 52),
        ("D", 7),
        ("B", 5),
        ("h", 24),
        ("30min", 48),
    ],
)
def test_the_period_is_read_from_the_index(freq, sp):
    dates = pd.date_range("1900", periods=120, freq=freq)
    indexes = [dates, pd.DatetimeIndex(dates, freq=None)]
    if freq != "B":
        indexes.append(dates.to_period(freq.rstrip("SE")))
    for index in indexes:
        assert (
            MultistepAverager().fit(series(index=index)).get_fitted_params()["sp"] == sp
        )


@pytest.mark.parametrize("pattern", [[5.0, 9, 1, 4], [-5.0, 9, 0, 4]])
def test_a_season_longer_than_the_order_is_continued(pattern):
    x = np.resize(np.repeat(pattern, 3), 50)
    assert_close(
        MultistepAverager(1).fit(pd.Series(x[:38], months(38))).predict(12), x[38:]
    )


@pytest.mark.parametrize("seed", range(6))
def test_a_steady_cycle_is_not_taken_for_an_explosion(seed):
    truth = 10 * np.sin(np.arange(110) / 1.2)
    y = truth[:100] + series(100, seed, process="I") / 100
    assert_close(MultistepAverager().fit(y).predict(10), truth[100:], atol=0.3)


def test_a_season_is_found_through_gaps():
    truth = 100 + 20 * np.sin(np.arange(132) * np.pi / 6)
    y = (truth[:120] + series(index=months(120), process="I")).mask(
        np.arange(120) % 11 == 5
    )
    assert np.abs(MultistepAverager(1).fit(y).predict(12) - truth[120:]).max() < 4


def test_a_strong_regressor_moves_the_weight_to_the_levels():
    """X wanders like a random walk, and what is left of y is stationary."""
    X = regressors(pd.RangeIndex(84)).cumsum()
    y = series(process="I") + 40 * X["price"][:80]

    def on_levels(*data):
        weights = MultistepAverager().fit(*data).get_weights(1)["weight"]
        by_family = weights.groupby("family").sum().drop("smoother")
        return by_family["levels"] / by_family.sum()

    assert on_levels(y, X[:80]) > 0.5 > 0.25 > on_levels(y)


def test_a_strong_regressor_is_forecast_as_least_squares_does():
    X = regressors(pd.RangeIndex(84))
    y = series(process="VI") + 20 * X["price"][:80]
    forecasts = MultistepAverager().fit(y, X[:80]).predict(4, X)
    assert_close(forecasts, DirectAR().fit(y, X[:80]).predict(4, X), atol=2)
