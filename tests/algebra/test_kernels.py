"""The small numerical kernels against NumPy, SciPy and statsmodels."""

import numpy as np
import pytest
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa.arima_process import arma2ma

from skur._algebra.linalg import (
    independent,
    inverse_factor,
    is_stationary,
    largest_root,
    ma_weights,
    packed,
    product,
    whiten,
    with_roots_divided,
)
from skur._algebra.ljung_box import ljung_box
from skur._ar.ape import running_coefficients
from tests.helpers import assert_close


@pytest.mark.parametrize("count", [1, 30, 200])
def test_inverse_factor_inverts_and_drops_dependent_columns(count):
    design = np.random.default_rng(0).normal(size=(count, 20, 5))
    factor = inverse_factor(packed(design.mT @ design))
    assert_close(factor.mT @ factor, np.linalg.inv(design.mT @ design))
    others = packed(design[:, :5].copy())
    assert_close(whiten(factor, others), factor @ others)
    assert_close(product(others, factor), others @ factor)

    design[..., 3] = design[..., 0] - 2 * design[..., 1]
    factor, kept = inverse_factor(design.mT @ design), [0, 1, 2, 4]
    assert (independent(factor) == [True, True, True, False, True]).all()
    expected = np.linalg.inv(design[..., kept].mT @ design[..., kept])
    assert_close((factor.mT @ factor)[:, kept][:, :, kept], expected)


def test_running_coefficients_equal_a_fit_after_every_row():
    data = np.random.default_rng(1).normal(size=(5, 60))
    targets, design = data[:2], data[2:]
    early = (design[:, :4] @ data[:, :4].T)[None]
    path, _ = running_coefficients(early, design[None, :, 4:], targets[None, :, 4:])
    for stop in range(5, 61):
        expected = np.linalg.lstsq(design[:, :stop].T, targets[:, :stop].T)[0]
        assert_close(path[0, :, :, stop - 5], expected.T)


def test_roots_and_weights():
    lags = np.random.default_rng(2).normal(scale=0.4, size=(300, 5))
    moduli = np.array([np.abs(np.roots(np.r_[1, -row])).max() for row in lags])
    assert_close(largest_root(lags), moduli)
    assert (
        is_stationary(with_roots_divided(lags, np.array([0.9]))) == (moduli < 0.9)
    ).all()
    assert_close(ma_weights(lags, 9)[0], arma2ma(np.r_[1, -lags[0]], [1], 9))


def test_ljung_box_matches_statsmodels():
    residuals = np.random.default_rng(3).normal(size=(2, 90))
    residuals[1, :10] = np.nan
    expected = [
        acorr_ljungbox(residuals[0], [12], model_df=2)["lb_pvalue"].item(),
        acorr_ljungbox(residuals[1, 10:], [11], model_df=1)["lb_pvalue"].item(),
    ]
    assert_close(ljung_box(residuals, np.array([12, 11]), np.array([2, 1])), expected)
