"""The error variance of each candidate's forecast, with the error of estimation."""

import numpy as np

from skur._core.algebra.arrays import Floats, Ints
from skur._core.algebra.polynomial import ar_filter, ma_weights
from skur._core.criteria.candidates import Candidates
from skur._core.data.lengths import scorable
from skur._core.data.origin import Origin
from skur._core.data.rows import lag_coefficients
from skur._core.predictors.iteration import iterate
from skur._core.predictors.nested_orders import step_chunks
from skur._core.predictors.overlap import overlapping_regressions, reference_weights


def candidate_variances(
    candidates: Candidates, origin: Origin
) -> tuple[Floats, Floats]:
    """Return the variances and their degrees of freedom, (B, S, 2, K) each."""
    plugin = _plugin_variance(candidates, origin)
    plugin_dof = np.broadcast_to(candidates.one_step.dof[:, None], plugin.shape)
    direct, direct_dof = _direct_variance(candidates, origin)
    variances = np.stack([plugin, direct], axis=2)
    return variances, np.stack([plugin_dof, direct_dof], axis=2)


def _plugin_variance(candidates: Candidates, origin: Origin) -> Floats:
    """``sigma^2 (sum_{i<h} b_i^2 + g' S^-1 g)``, all from the order in use: (B, S, K).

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
        path = iterate(sample.terms, models, first, origin.exog[..., None])
        regressors = np.stack([regressors for regressors, _ in path])
        gradient = ar_filter(lags[:, None, fit.places], regressors)[steps - 1]
        whitened = fit.factor[:, 0] @ gradient.transpose(1, 3, 2, 0)
        estimation[..., fit.places] = (whitened**2).sum(axis=2).mT
    return one_step.variance[:, None] * (noise + estimation)


def _direct_variance(candidates: Candidates, origin: Origin) -> tuple[Floats, Floats]:
    """The h-step residual variance plus ``sigma^2 w' S^-1 Z S^-1 w``: (B, S, K).

    At steps too long to score Z has too few rows, and its upper bound
    ``(sum |b_i|)^2 S`` stands in.
    """
    sample, one_step = candidates.sample, candidates.one_step
    variance, dof = np.full((2, *candidates.scored.shape, len(sample.orders)), np.nan)
    steps = candidates.steps
    noise = one_step.variance[:, -1:]

    for chunk in step_chunks(sample, steps, 0, candidates.direct.shape[1]):
        some = steps[chunk]
        reach = some + origin.n_filled[:, None]
        weights = reference_weights(sample, one_step, reach.max())
        squares = np.cumsum(weights**2, axis=1)
        filled = np.take_along_axis(squares, reach - 1, axis=1) - squares[:, some - 1]
        bound = np.cumsum(np.abs(weights), axis=1)[:, some - 1] ** 2
        has_overlap, regressors = scorable(sample, some), origin.direct_regressors(some)

        for fit, overlap in overlapping_regressions(sample, some, weights):
            own = regressors[:, :, None, : fit.factor.shape[-1]]
            whitened = np.einsum("...ij,...j->...i", fit.factor, own)
            solved = np.einsum("...i,...ij->...j", whitened, fit.factor)
            spread = np.einsum("...i,...ij,...j->...", solved, overlap.gram, solved)
            estimation = np.where(
                has_overlap[..., None],
                spread * overlap.correction,
                bound[..., None] * (whitened**2).sum(axis=-1),
            )
            extra = noise[..., None] * (estimation + filled[..., None])
            variance[:, chunk, fit.places] = fit.variance + extra
            dof[:, chunk, fit.places] = fit.dof
    return np.maximum(variance, 0.0), dof


def _squares_before(weights: Floats, reach: Ints) -> Floats:
    """``sum_{i<reach} b_i^2``: (B, K, H) and (B, S) -> (B, S, K)."""
    totals = np.cumsum(weights**2, axis=-1).mT
    return np.take_along_axis(totals, reach[..., None] - 1, axis=1)
