"""The small numerical kernels against NumPy, SciPy and statsmodels."""

import statistics
from itertools import combinations

import numpy as np
import pytest
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa.arima_process import arma2ma
from statsmodels.tsa.seasonal import seasonal_decompose

from skur._core.algebra.linalg import (
    independent,
    inverse_factor,
    packed,
    product,
    whiten,
)
from skur._core.algebra.polynomial import (
    is_stationary,
    largest_root,
    ma_weights,
    with_roots_divided,
)
from skur._core.algebra.running_fits import running_coefficients
from skur._core.averager.adjust.jumps import _slot_medians
from skur._core.averager.inputs.training import Pool, Sums
from skur._core.averager.inputs.window import SeriesType
from skur._core.averager.intervals.past_errors import _correlation
from skur._core.averager.members.lags.season import (
    Decomposition,
    Season,
    moving_average,
)
from skur._core.data.batch import Batch
from skur._core.forecasts.ljung_box import ljung_box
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


class ClassicalSeason(Season):
    class decomposition(Decomposition):
        outlier, few_cycles = np.inf, 0.0
        _trend = staticmethod(moving_average)


@pytest.mark.parametrize("sp", [4, 7])
@pytest.mark.parametrize(("mean", "model"), [(50, "multiplicative"), (0, "additive")])
def test_season_is_the_classical_one_shrunk(sp, mean, model):
    noise = np.random.default_rng(4).normal(size=9 * sp + 2)
    x = mean + noise + np.resize(np.arange(sp) - sp / 2, len(noise))
    trend = seasonal_decompose(x, model, period=sp).trend
    deviations = x / trend - 1 if mean else x - trend
    groups = [deviations[s::sp][~np.isnan(deviations[s::sp])] for s in range(sp)]
    means, counts = np.array([g.mean() for g in groups]), np.array([*map(len, groups)])
    within = sum(((g - g.mean()) ** 2).sum() for g in groups) / (counts.sum() - sp)
    index = means * (1 - 1.5 * within * np.mean(1 / counts) / means.var(ddof=1))
    if mean:
        expected = x / np.resize((1 + index) / (1 + index).mean(), len(x))
    else:
        expected = x - np.resize(index - index.mean(), len(x))
    batch = Batch.of(x[None], (sp,))
    season = ClassicalSeason.of(batch, 0, SeriesType.of(batch), Pool(Sums(), (0, ())))
    assert_close(season.remove(batch).values[0], expected)


@pytest.mark.parametrize("period", [1, 4, 7])
def test_slot_medians_skip_gaps_and_follow_the_calendar(period):
    rng = np.random.default_rng(period)
    values = np.where(rng.random((2, 2, 50)) < 0.2, np.nan, rng.normal(size=(2, 2, 50)))
    phases = 11 + rng.choice([1, 1, 1, 2], (2, 1, 50)).cumsum(axis=2)
    found = _slot_medians(values, phases, period)
    for series, kind, date in np.ndindex(values.shape):
        slots = phases[series, 0] % period
        own = values[series, kind, slots == slots[date]]
        expected = statistics.median_high(own[~np.isnan(own)])
        assert found[series, kind, date] == expected


def test_the_correlation_of_errors_is_the_mean_over_pairs_in_a_run():
    steps, rng = np.array([1, 2, 5]), np.random.default_rng(0)
    errors = 1 + rng.normal(size=(1, 3, 4000))
    found = _correlation(errors, steps)[0]
    assert found[0] == 0
    for place in (1, 2):
        own, pairs = errors[0, place], combinations(range(steps[place]), 2)
        each = [own[j - i :] @ own[: i - j] / (own @ own) for i, j in pairs]
        # Only the runs that the end of the sample cuts short are left out.
        assert found[place] == pytest.approx(np.mean(each), abs=0.002)
