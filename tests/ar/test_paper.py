"""Small seeded parts of the simulations behind docs/paper.md and docs/accuracy.md.

Each result must lie within 3.5 Monte Carlo standard errors of its target.
"""

import numpy as np
import pytest

from skur import MultistepSelector
from tests.benchmarks import intervals, study, theorems
from tests.benchmarks.common import forecast_arrays

ERRORS = 3.5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "n"), [("I", 150), ("IV", 300), ("VI", 150), ("VIII", 150), ("X", 500)]
)
def test_selection_rates(name, n):
    row = study.REFERENCE.query("process == @name and n == @n").iloc[0]
    for procedure, rate in study.selection_rates(name, n, 400, "ABC").items():
        assert abs(study.z_score(rate, 400, row, procedure)) < ERRORS


@pytest.mark.slow
@pytest.mark.parametrize("predictor", theorems.PREDICTORS, ids=str)
def test_n_times_the_excess_error_is_the_loss(predictor):
    mean, error = theorems.scaled_excess(*predictor, n=500, n_series=5000)
    assert abs(mean - theorems.true_loss(*predictor)) < ERRORS * error < 0.15 * mean


@pytest.mark.slow
@pytest.mark.parametrize(("drift", "extra"), [(0.0, 2), (1.0, 3)])
def test_one_step_loss_with_an_intercept(drift, extra):
    mean, error = theorems.scaled_excess_with_intercept(2, drift, n=500, n_series=8000)
    assert abs(mean - (2 + extra)) < ERRORS * error < 0.5


@pytest.mark.slow
@pytest.mark.parametrize(
    "predictor", [("VI", 2, "direct"), ("VII", 2, "direct")], ids=str
)
def test_ape_grows_by_the_loss_for_each_unit_of_log_n(predictor):
    mean, error = theorems.ape_growth(*predictor, lengths=(300, 1500), n_series=1500)
    assert abs(mean - theorems.true_loss(*predictor)) < ERRORS * error < 0.35 * mean


@pytest.mark.slow
@pytest.mark.parametrize("name", ["VI", "VIII", "X"])
def test_intervals_cover_at_step_six(name):
    past, future = intervals.simulate(name, 150, 2000)
    _, lower, upper = forecast_arrays(MultistepSelector(), past, [6], coverage=0.95)
    actual = future[:, [5]]
    assert 0.92 <= np.mean((lower <= actual) & (actual <= upper)) <= 0.97
