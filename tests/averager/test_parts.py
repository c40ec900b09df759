"""The averager's parts are independent, and do no work that nobody asked for."""

import numpy as np
import pandas as pd
import pytest

from skur import MultistepAverager
from skur._algebra.ridge import huber_weights, ridge_inverse, solve_ridge
from skur._averager.adjust.effects import regression
from skur._averager.members.smoother_rows import SmootherRows
from skur._averager.method import Parts
from skur.forecasters._inputs import request_of
from tests.helpers import assert_close, panel, without_part

HORIZON = 7


def shops(n_days=330):
    """Two shops with a week, a promotion, a closure and an outlier, and X ahead."""
    rng = np.random.default_rng(0)
    days = pd.date_range("2023-01-02", periods=n_days + HORIZON, name="day")
    X = pd.DataFrame(
        {"promo": rng.random(len(days)) < 0.2, "open": np.arange(len(days)) % 50 != 9},
        days,
    ).astype(float)
    mean = (100 + 20 * (days.day_of_week > 4) + 30 * X["promo"]) * X["open"]
    ys = {key: (mean * rng.normal(1, 0.03, len(days))).rename("y") for key in "ab"}
    ys["a"].iloc[100] *= 3
    y = panel({key: each[:n_days] for key, each in ys.items()})
    return y, panel(dict.fromkeys(ys, X)), np.tile(mean[n_days:], 2)


@pytest.mark.slow
@pytest.mark.parametrize(
    "part", [kind.__name__ for kind in (*Parts().adjustments, *Parts().members)]
)
def test_every_answer_survives_the_removal_of_any_part(part):
    y, X, truth = shops()
    with without_part(part):
        model = MultistepAverager(pool=True, holidays={"2023-05-01": "May Day"})
        model.fit(y, X, fh=HORIZON)
    forecast = model.predict(X=X).to_numpy()[:, 0]
    assert np.abs(forecast - truth).mean() < (15 if part == "Effects" else 5)
    lower, upper = model.predict_interval(X=X).to_numpy().T
    assert ((lower < forecast) & (forecast < upper)).all()
    assert_close(model.get_effects(X=X).sum(axis=1), forecast)
    assert_close(model.get_weights()["weight"].sum(), 2 * HORIZON)
    assert np.isfinite(model.get_coefficients(X=X)["const"]).all()
    assert np.isfinite(model.predict([-1, 0], X=X)).all(axis=None)
    assert str(model.summary())


def forbidden(*args, **kwargs):
    raise AssertionError("work that was not asked for")


def test_the_periodic_regression_needs_no_rows_of_the_smoother(monkeypatch):
    y, _, _ = shops(600)
    monkeypatch.setattr(SmootherRows, "of", forbidden)
    with without_part("Smoother"):
        weights = MultistepAverager().fit(y, fh=1).get_weights()["weight"]
    assert (weights.xs("smoother", level="family") > 0).all()


def test_point_forecasts_build_no_pooled_sums_and_no_standard_errors(monkeypatch):
    y, X, _ = shops(100)
    monkeypatch.setattr(regression, "_pooled_sums", forbidden)
    monkeypatch.setattr(regression.Posterior, "covariance", property(forbidden))
    model = MultistepAverager().fit(y, X, fh=HORIZON)
    model.predict(X=X)
    model.get_effects(X=X)
    with pytest.raises(AssertionError, match="not asked for"):
        model.predict_interval(X=X)
    with pytest.raises(AssertionError, match="not asked for"):
        MultistepAverager(pool=True).fit(y, X, fh=1)


@pytest.mark.parametrize("n_missing", [0, 2])
def test_point_forecasts_equal_the_means_that_come_with_a_spread(n_missing):
    y, _, _ = shops(100)
    y.iloc[-1 - n_missing : -1] = np.nan
    model = MultistepAverager().fit(y, fh=HORIZON)
    (solved,) = model._fitted.solve(request_of(model._fitted.history, model.fh))
    quick, full = (
        solved.model.forecast(solved.history, solved.future, spread).mean
        for spread in (False, True)
    )
    assert_close(quick, full, rtol=1e-12)


def test_the_ridge_solver_is_least_squares_on_rows_that_hold_the_penalty():
    rng, penalty = np.random.default_rng(0), np.array([0.0, 2.0, 30.0, 0.0])
    x, y = rng.normal(size=(20, 4)) * [1, 1, 1, 0], rng.normal(size=20)
    rows = np.vstack([x, np.diag(np.sqrt(penalty))])
    expected = np.linalg.lstsq(rows, np.r_[y, np.zeros(4)])[0]
    assert_close(solve_ridge(x.T @ x, x.T @ y, penalty), expected)
    assert_close(ridge_inverse(x.T @ x, penalty) @ x.T @ y, expected)


def test_huber_weights_winsorize():
    errors = np.array([-9.0, -1.0, 0.0, 2.0, 5.0])
    for bound in (0.0, 2.0, np.inf):
        assert_close(errors * huber_weights(errors, bound), errors.clip(-bound, bound))
