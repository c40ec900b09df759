"""The error variance of each candidate's forecast, with the error of estimation."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from skur._algebra.arrays import Floats, Ints, weighted_sum
from skur._algebra.linalg import product, whiten
from skur._algebra.polynomial import ar_filter, ma_weights
from skur._ar.iteration import iterate
from skur._ar.least_squares import Regression
from skur._ar.lengths import scorable
from skur._ar.nested_orders import step_chunks
from skur._ar.origin import Origin
from skur._ar.overlap import overlapping_regressions, reference_weights
from skur._ar.paper import Candidates
from skur._ar.rows import lag_coefficients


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
