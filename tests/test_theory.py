from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.arima_process import arma2ma, arma_acovf

from skur.simulation import PROCESSES, simulate_ar
from skur.theory import (
    _autocovariances,
    best_predictor,
    error_variance,
    loss,
    minimal_order,
)
from tests.helpers import assert_close


def rows(name):
    return list(pd.read_csv(Path(__file__).parent / "reference" / name).itertuples())


def integrated(*factors):
    """The coefficients of (1 - B) times the given polynomials in B."""
    polynomial = [1, -1]
    for factor in factors:
        polynomial = np.convolve(polynomial, factor)
    return -polynomial[1:]


@pytest.mark.parametrize(
    "row",
    rows("processes.csv"),
    ids=lambda r: r.process,
)
def test_the_ten_processes(row):
    process = PROCESSES[row.process]
    assert process.coefficients == tuple(map(float, row.coefficients.split()))
    assert (process.step, process.max_order) == (row.step, row.max_order)
    best = best_predictor(process.coefficients, row.step, row.max_order)
    assert best == (row.best_order, row.best_method)
    assert_close(loss(process.coefficients, row.step, *best), row.best_loss, atol=5e-7)


@pytest.mark.parametrize("row", rows("table1.csv"), ids=lambda r: r.a)
def test_table_one(row):
    model = integrated([1, row.a], [1, 0, row.a**2 - row.a + 1])
    difference = loss(model, 3, 3, "direct") - loss(model, 3, 4, "plugin")
    assert_close(difference, row.from_theorems, atol=5e-7)


def test_a_random_walk_ties_at_every_step():
    for step in (1, 2, 7):
        assert (
            loss([1], step, 1, "plugin") == loss([1], step, 1, "direct") == 2 * step**2
        )
        assert best_predictor([1.0, 0.0], step, 5) == (1, "plugin")


@pytest.mark.parametrize("alpha", [[0.5], [0.3, -0.4], [-0.2, 0.1, 0.3]])
@pytest.mark.parametrize("spare", [0, 2])
def test_two_step_closed_form(alpha, spare):
    model = integrated(np.r_[1, -np.array(alpha)])
    k, b1, last = len(model) + spare, model[0], 0 if spare else alpha[-1]
    plugin = 2 * (1 + b1) ** 2 + k - 2 + last**2 + 2 * alpha[0] * b1 + (k - 1) * b1**2
    assert_close(loss(model, 2, k, "plugin"), plugin)
    assert_close(loss(model, 2, k, "direct"), plugin + 1 - last**2)
    assert all(
        loss(model, h, k, "plugin") < loss(model, h, k, "direct") for h in range(2, 9)
    )


@pytest.mark.parametrize("factor", [[1, 1, 0.5], [1, 1, 0.7, 0.3]])
def test_direct_wins_with_one_lag_fewer(factor):
    model = integrated(factor)
    p = len(model)
    assert minimal_order(model, 2) == p - 1
    assert_close(
        loss(model, 2, p, "plugin") - loss(model, 2, p - 1, "direct"), factor[-1] ** 2
    )


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_decimals_are_read_as_meant(dtype):
    model = np.array([0.9, -0.81, 0.91], dtype)
    assert minimal_order(model, 3) == 2
    assert loss(model, 3, 1, "direct") == loss(model, 3, 2, "plugin") == np.inf
    assert_close(loss([0.1] * 10, 1, 10, "plugin"), 11)  # a unit root costs one more


def test_small_coefficients_are_not_rounding():
    assert minimal_order([0.5, 1e-9], 3) == 2
    assert minimal_order([0.5, 0.2], 5000) == 2
    assert_close(loss([0.999999], 1, 3, "direct"), 3, rtol=1e-6)


def test_white_noise():
    assert best_predictor([0.0], 1, 3) == (1, "plugin")
    assert loss([0.0], 2, 1, "plugin") == 0


def test_variances_match_statsmodels():
    model = np.array([0.6, -0.36, 0.2])
    assert_close(_autocovariances(model, 9), arma_acovf(np.r_[1, -model], [1], 9))
    assert_close(
        error_variance(model, 6), (arma2ma(np.r_[1, -model], [1], 6) ** 2).sum()
    )


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ([1.01], "explosive"),
        ([1.000001], "explosive"),
        (integrated([1, -1.2]), "explosive"),
        ([2, -1], "repeated unit root"),
        ([3, -3, 1], "repeated unit root"),
        ([-1], "other than 1"),
        ([0, 0, 0, 1], "other than 1"),
        ([], "must be a list"),
        ([np.nan], "must be a list"),
        ("abc", "must be a list"),
    ],
)
def test_models_outside_the_theory(model, message):
    for function in (minimal_order, error_variance):
        with pytest.raises(ValueError, match=message):
            function(model, 2)


def test_bad_arguments():
    with pytest.raises(ValueError, match="at least 2"):
        best_predictor([0.9, -0.81, 0.91], 3, 1)
    with pytest.raises(ValueError, match="'plugin', 'direct'"):
        loss([0.5], 1, 1, "auto")
    with pytest.raises(ValueError, match="step must be"):
        loss([0.5], 0, 1, "direct")


def test_simulation_follows_the_recursion():
    x = simulate_ar([0.5, -0.2], 50, sigma=3, random_state=4)
    padded = np.r_[0, 0, x]
    noise = x - 0.5 * padded[1:-1] + 0.2 * padded[:-2]
    assert_close(noise, np.random.default_rng(4).normal(0, 3, 50))
    assert_close(
        simulate_ar([0.5, -0.2], 20, sigma=3, burn_in=30, random_state=4), x[30:]
    )
    assert_close(
        simulate_ar("X", 9, random_state=1), simulate_ar([1.5, -0.5], 9, random_state=1)
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("XI", 5), "one of 'I'"),
        (([0.5], 0), "n must be"),
        (([3.0], 5000), "explosive"),
    ],
)
def test_simulation_refuses(arguments, message):
    with pytest.raises(ValueError, match=message):
        simulate_ar(*arguments)
