"""The origin that forecasts start from, and each candidate's variance from there."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from skur._algebra.arrays import Floats, Ints, last_true, weighted_sum
from skur._algebra.linalg import product, whiten
from skur._algebra.polynomial import ar_filter, ma_weights
from skur._ar.least_squares import (
    Regression,
    overlapping_regressions,
    reference_weights,
)
from skur._ar.paper import Candidates
from skur._ar.plugin import iterate
from skur._ar.products import step_chunks
from skur._ar.rows import lag_coefficients, regressor_vector, scorable
from skur._ar.sample import Sample
from skur._series.batch import Future


@dataclass(frozen=True)
class Origin:
    """The end of each series, in the sample's units."""

    level: Floats  # (B,): x_n
    regressors: Floats  # (B, m): w_n, with the exogenous columns of step 1
    moving: Floats  # (B, H, c): see `Sample.moving_columns`; NaN where X is unknown
    direct: Floats  # (B, S, m): w_n, with the columns of each target date
    n_filled: Ints  # (B,): dates since the last observation

    @classmethod
    def of(
        cls, history: Sample, future: Future, steps: Ints, model: Floats
    ) -> "Origin":
        """Read the end of `history`; the (B, m) one-step `model` fills its gaps."""
        batch, terms = history.batch, history.terms
        newest_first = _with_gaps_filled(history, model)[:, ::-1]
        lags = newest_first[:, : history.max_order]
        exog = history.units.standardize_exog(future.exog).mT
        slip, end = batch.slip(terms.sp, future), batch.end[:, None]
        deterministic = terms.columns(end + np.arange(1, exog.shape[1] + 1), slip).mT
        regressors = regressor_vector(exog[:, 0], deterministic[:, 0], lags)
        moving = np.concatenate([exog[..., batch.n_held :], deterministic], axis=2)

        direct = np.repeat(regressors[:, None], len(steps), axis=1)
        direct[..., : history.n_exog] = exog[:, steps - 1]
        moved_back = terms.columns(end + 1, slip[:, steps - 1]).mT
        direct[..., history.n_exog : history.width(0)] = moved_back
        n_filled = batch.observed[:, ::-1].argmax(axis=1)
        return cls(lags[:, 0], regressors, moving, direct, n_filled)


def _with_gaps_filled(history: Sample, model: Floats) -> Floats:
    """Return the series with one-step forecasts in the gaps that the last lags need."""
    order, observed = history.max_order, history.batch.observed
    if (history.depth[:, -1] >= order).all():
        return history.level

    series, dates = np.arange(len(model)), np.arange(observed.shape[1])
    first = observed.argmax(axis=1)
    last_complete = np.maximum(last_true(history.depth >= order)[:, -1], first)
    to_fill = ~observed & (dates > last_complete[:, None])
    # A regressor that is missing at such a date keeps its last known value.
    known = history.exog_known & np.roll(history.held_known, 1, axis=1)
    exog_dates = np.maximum(last_true(known), 0)

    level = history.level.copy()
    for date in np.flatnonzero(to_fill.any(axis=0)):
        lag_dates = np.maximum(date - 1 - np.arange(order), first[:, None])
        regressors = regressor_vector(
            history.exog[series, :, exog_dates[:, date]],
            history.deterministic[..., date - 1],
            level[series[:, None], lag_dates],
        )
        forecast = level[:, date - 1] + np.einsum("bm,bm->b", model, regressors)
        level[:, date] = np.where(to_fill[:, date], forecast, level[:, date])
    return level


def plugin_variance(candidates: Candidates, origin: Origin) -> Floats:
    """Return the variance of each order's plug-in forecast: (B, S, K).

    The formula is ``sigma^2 (sum_{i<h} b_i^2 + g' S^-1 g)``, all from that order.
    ``g = sum_{i<h} b_i (the regressors of step h - i)`` is the forecast's gradient.
    """
    sample, steps, one_step = candidates.sample, candidates.steps, candidates.one_step
    lags = lag_coefficients(one_step.coefficients, sample.max_order)
    reach = steps + origin.n_filled[:, None]
    noise = _squares_before(ma_weights(lags, reach.max()), reach)

    estimation = np.empty_like(noise)
    for fit in one_step.fits:
        models = fit.coefficients[:, 0].mT
        first = origin.regressors[:, : models.shape[1], None].repeat(models.shape[2], 2)
        path = iterate(models, first, origin.moving[..., None], sample.batch.n_held)
        regressors = np.stack([regressors for regressors, _ in path])
        gradient = ar_filter(lags[:, None, fit.places], regressors)[steps - 1]
        whitened = fit.factor[:, 0] @ gradient.transpose(1, 3, 2, 0)
        estimation[..., fit.places] = (whitened**2).sum(axis=2).mT
    return one_step.variance[:, None] * (noise + estimation)


@dataclass(frozen=True)
class DirectVariance:
    """The direct candidates' variances, weighted and summed, for any origin w.

    Each is its h-step residual variance plus ``sigma^2 w' S^-1 Z S^-1 w``.
    """

    candidates: Candidates
    total_weight: Floats  # (B, S)
    residual: Floats  # (B, S)
    estimation: Floats  # (B, S', m, m): the sum of weight times S^-1 Z S^-1
    dof: Floats  # (B, S, K)

    @classmethod
    def of(cls, candidates: Candidates, weights: Floats) -> "DirectVariance":
        """Sum over the orders by (B, S, K) weights."""
        n_series, n_fitted, _, width = candidates.direct.shape
        last_used = np.flatnonzero(weights.any(axis=(0, 2))).max(initial=-1)
        n_used = min(int(last_used) + 1, n_fitted)
        variance, dof = np.full((2, *weights.shape), np.nan)
        estimation = np.zeros((n_series, n_used, width, width))

        for chunk, fit, middle in whitened_overlaps(candidates, n_used):
            size = fit.factor.shape[-1]
            matrices = product(fit.factor.mT, product(middle, fit.factor))
            of_group = weights[:, chunk, fit.places, None, None]
            estimation[:, chunk, :size, :size] += weighted_sum(of_group, matrices, 2)
            variance[:, chunk, fit.places] = fit.variance
            dof[:, chunk, fit.places] = fit.dof
        residual = weighted_sum(weights, variance, axis=2)
        return cls(candidates, weights.sum(axis=2), residual, estimation, dof)

    def at(self, origin: Origin) -> Floats:
        """Return the weighted variance of forecasts from `origin`: (B, S)."""
        sample, steps = self.candidates.sample, self.candidates.steps
        one_step, n_used = self.candidates.one_step, self.estimation.shape[1]
        extra, regressors = np.zeros_like(self.residual), origin.direct[:, :n_used]
        extra[:, :n_used] = np.vecdot(
            regressors, (self.estimation @ regressors[..., None])[..., 0]
        )
        if origin.n_filled.any():
            reach = steps + origin.n_filled[:, None]
            # Each date that was filled in after the last value adds one more shock.
            weights = reference_weights(sample, one_step, reach.max())
            squares = np.cumsum(weights**2, axis=1)
            filled = np.take_along_axis(squares, reach - 1, 1) - squares[:, steps - 1]
            extra += self.total_weight * filled
        variance = np.maximum(self.residual + one_step.variance[:, -1:] * extra, 0.0)
        return np.where(self.total_weight > 0, variance, 0.0)


def whitened_overlaps(
    candidates: Candidates, n_steps: int
) -> Iterator[tuple[slice, Regression, Floats]]:
    """Yield the first `n_steps` in chunks, with their direct fits and ``F Z F'``.

    With ``F'F = S^-1``, that is the middle of ``S^-1 Z S^-1``. At steps too long to
    score Z has too few rows, and its bound ``(sum |b_i|)^2 S`` stands in.
    """
    sample = candidates.sample
    for chunk in step_chunks(sample, 0, n_steps):
        steps = candidates.steps[chunk]
        ma = reference_weights(sample, candidates.one_step, int(steps[-1]))
        bound = np.cumsum(np.abs(ma), axis=1)[:, steps - 1, None] ** 2
        unscored = ~scorable(sample, steps)
        for fit, overlap in overlapping_regressions(sample, steps, ma):
            identity = np.eye(fit.factor.shape[-1])
            middle = whiten(fit.factor, whiten(fit.factor, overlap.gram).mT)
            middle *= overlap.correction[..., None, None]
            middle[unscored] = bound[unscored][..., None, None] * identity
            yield chunk, fit, middle


def _squares_before(weights: Floats, reach: Ints) -> Floats:
    """Return ``sum_{i<reach} b_i^2``: (B, K, H) and (B, S) -> (B, S, K)."""
    totals = np.cumsum(weights**2, axis=-1).mT
    return np.take_along_axis(totals, reach[..., None] - 1, axis=1)
