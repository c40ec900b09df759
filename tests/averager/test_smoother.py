"""The smoother family and the weights against slow, literal versions."""

import numpy as np
import pandas as pd
import pytest

from skur._algebra.smoothing import exponential_mean, trailing_mean
from skur._averager.combine import Errors
from skur._averager.inputs.calendar import Year
from skur._averager.inputs.features import Profiles, SmoothedFeatures
from skur._averager.inputs.window import (
    Scaler,
    SeriesType,
    Window,
    from_roots,
    root_slope,
    to_roots,
)
from skur._averager.members.smoother import Smoother
from skur._averager.members.smoother_rows import SmootherRows
from skur._series.batch import Batch
from tests.helpers import assert_close


def gappy(n, seed=0):
    rng = np.random.default_rng(seed)
    x = 20 + np.resize([4, 0, -3, 1, 2], n) + rng.normal(size=n).cumsum() / 3
    x[[17, 40, 41]] = np.nan
    return x


def summarized(x, periods, scaler=None):
    batch = Batch.of(x[None], periods)
    scaler = scaler or Scaler.of(batch, SeriesType.of(batch), len(x))
    return SmoothedFeatures.of(Window.of(batch, scaler)), scaler


@pytest.mark.parametrize("memory", [0.3, 0.95])
def test_means_match_pandas(memory):
    for x in (np.r_[np.nan, gappy(60)], np.arange(9.0) ** 2):
        assert_close(
            exponential_mean(x, memory),
            pd.Series(x).ewm(alpha=1 - memory).mean(),
            equal_nan=True,
        )
    expected = pd.Series(gappy(60)).rolling(5, min_periods=3).mean()
    found = trailing_mean(gappy(60)[None], 5)[0]
    assert_close(found[4:], expected[4:])
    assert_close(found[:4], expected[4])


def test_a_profile_smooths_what_the_origin_has_seen_of_the_position():
    x, phases = gappy(60), np.delete(np.arange(3, 65), [20, 33])
    profiles = Profiles.of(x[None], phases[None], 5, (0.5,))
    for step in (1, 5, 7):
        found = profiles.known_at(slice(None), phases[None, None] + step)[0, 0, 0]
        for origin in range(60):
            seen = (phases <= phases[origin]) & (
                (phases - phases[origin] - step) % 5 == 0
            )
            seen &= ~np.isnan(x)
            expected = 0.0
            if seen.any():
                expected = np.average(x[seen], weights=0.5 ** (-phases[seen] / 5))
            assert_close(found[origin], expected)


@pytest.mark.parametrize("periods", [(), (5,), (5, 15), (Year(52),)])
def test_no_column_sees_past_its_origin(periods):
    x, steps = gappy(160), np.array([1, 3, 20])
    features, scaler = summarized(x, periods)
    changed, _ = summarized(x + 9 * (np.arange(160) > 120), periods, scaler)
    before, after = (SmootherRows.of(each, steps) for each in (features, changed))
    assert_close(after.shared[..., :121], before.shared[..., :121])
    assert_close(after.by_step[:, :, 1:, :121], before.by_step[:, :, 1:, :121])
    assert not np.allclose(after.shared[..., 121], before.shared[..., 121])


@pytest.mark.parametrize("step", [1, 6])
def test_the_regression_and_its_folds(step, monkeypatch):
    monkeypatch.setattr(Smoother, "ordinary_leverage", 2.0)  # so that some pass it
    features, _ = summarized(gappy(120), (5,))
    rows = SmootherRows.of(features, np.array([1, 2, 6]))
    _, penalty = rows.pilot_fit()
    (coefficients,), (past,) = rows.solve(penalty, 120)
    index, z, level = [1, 2, 6].index(step), features.window.z[0], features.level[0]

    dates = np.array(
        [t for t in range(max(2, 5 - step), 120 - step) if np.isfinite(z[t + step])]
    )
    profiles = features.at_targets(
        slice(None), features.window.clocks[:, :, None] + step
    )
    design = np.vstack([profiles[0, 0], features.at_origin[0, :-1]]).T[dates]
    target, n = z[dates + step] - level[dates], len(dates)
    weights = 0.2 ** np.minimum((119 - dates) / 117, 1)

    def solve(target, ridge, used=slice(None)):
        weighted = design[used].T * weights[used]
        return np.linalg.solve(
            weighted @ design[used] + np.diag(ridge), weighted @ target[used]
        )

    ridge = (8 + 2 * step) / (n + 1) * (weights @ design**2 + 0.05 * weights.sum())
    residuals = target - design @ solve(target, 0.075 * ridge)
    ridge *= min(
        weights @ residuals**2 / (weights @ target**2) * (1 + design.shape[1] / n), 1
    )
    assert_close(coefficients[index], [*solve(target, ridge), 0], atol=1e-6)
    for fold in range(4):
        inside = dates // 30 == fold
        expected = level[dates[inside]] + design[inside] @ solve(target, ridge, ~inside)
        assert_close(past[index, dates[inside]], expected, atol=1e-6)

    noise = weights @ residuals**2 / weights.sum()
    inverse = np.linalg.inv(design.T * weights @ design + np.diag(ridge))
    smoother = Smoother(coefficients[None], *rows.covariance(*rows.pilot_fit()))
    targets = features.window.clocks[:, :, None] + rows.steps[:, None]
    found = smoother.extrapolation_variance(features, slice(None), targets)[0, index]
    variances = np.array([noise * x @ inverse @ x for x in design])
    excess = variances - 2 * np.average(variances, weights=weights)
    assert excess.max() > 0
    assert_close(found[dates], excess.clip(0), rtol=1e-5)


def test_a_weight_goes_from_its_prior_to_the_best_one():
    rng, weights = np.random.default_rng(1), {}
    for n in (3, 20_000):
        own, other = rng.normal(size=(2, 1, 1, n)) * np.reshape([1, 2], (2, 1, 1, 1))
        errors = Errors.of(own, np.array([1]))
        weight, combined = errors.combined_with(other, 0.7, 0.03, 99)
        assert_close(combined.values, (1 - weight) * own + weight * other)
        weights[n] = weight.item()
    assert weights == pytest.approx({3: 0.7, 20_000: 1 / (1 + 2**2)}, abs=0.03)


def test_roots_join_the_line_at_zero():
    x, offset = np.array([-3.0, 0, 0.5, 40]), np.array(2.0)
    expected = np.where(x < 0, x, 2 * np.sqrt(2 * np.abs(x + 2)) - 4)
    assert_close(to_roots(x, offset), expected)
    assert_close(from_roots(expected, offset), x)
    rise = to_roots(x + 2, offset) - expected
    assert_close(root_slope(x, x + 2, offset), rise / 2)
    assert_close(to_roots(x, 0 * offset), x)


def test_one_error_leaves_a_weight_at_its_prior():
    errors = Errors.of(np.array([[[1.0, np.nan]]]), np.array([1]))
    weight, _ = errors.combined_with(np.array([[[-9.0, 2.0]]]), 0.7, 0.03, 2)
    assert weight.item() == 0.7
