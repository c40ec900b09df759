"""PMIC and DMIC: residual variance plus a penalty for the error of estimation."""

from dataclasses import dataclass

import numpy as np

from skur._algebra.arrays import Floats, Ints, chunks, ratio
from skur._algebra.linalg import sandwich_trace, whiten, without_rounding
from skur._ar.iteration import Iterated
from skur._ar.least_squares import (
    OneStep,
    Regression,
    join_orders,
    regressions,
)
from skur._ar.nested_orders import Products, step_chunks
from skur._ar.overlap import (
    Overlap,
    overlapping_regressions,
    reference_weights,
)
from skur._ar.ranking import DIRECT, PLUGIN
from skur._ar.replay import replayed_sums
from skur._ar.row_sums import gram_matrix
from skur._ar.rows import direct_rows, path_rows
from skur._ar.standardized import Sample

_REPLAY_BUDGET = 2**23  # numbers held for the steps that are replayed together


@dataclass(frozen=True)
class MicParts:
    """The parts of ``score = residual + trace * s2 * C_n``, plug-in before direct."""

    residual: Floats  # (B, S, 2, K)
    trace: Floats  # (B, S, 2, K)
    direct: Floats  # (B, S, K, m): the direct coefficients, found on the way

    def of_steps(self, steps: slice) -> "MicParts":
        """Return a view on some steps."""
        return MicParts(*(part[:, steps] for part in vars(self).values()))


def first_step_parts(one_step: OneStep) -> tuple[Floats, Floats]:
    """Return v and the trace at step 1, where L = I and Z = S: (B, 1, 1, K) each."""
    sums = _of_largest(one_step.fits[0].products)
    residual = _residual_variance(*sums, one_step.coefficients[:, None])
    rank = np.dstack([fit.rank for fit in reversed(one_step.fits)])
    return residual[:, :, None], rank[:, :, None].astype(float)


def best_first_score(one_step: OneStep, c_n: Floats) -> Floats:
    """Return the lowest score at step 1: (B,)."""
    residual, trace = (part[:, 0, 0] for part in first_step_parts(one_step))
    return (residual + trace * (noise_variance(one_step) * c_n)[:, None]).min(axis=1)


def mic_parts(sample: Sample, one_step: OneStep, steps: Ints) -> MicParts:
    """Compute v and the trace for both methods and every order."""
    (n_series, n_dates), width = sample.level.shape, sample.width(sample.max_order)
    shape = n_series, len(steps), 2, len(sample.orders)
    parts = MicParts(
        np.empty(shape), np.empty(shape), np.empty((*shape[:2], shape[3], width))
    )
    weights = reference_weights(sample, one_step, int(steps[-1]))
    for chunk in step_chunks(sample, 0, len(steps)):
        _from_sums(sample, one_step, steps[chunk], weights, parts.of_steps(chunk))
    if sample.is_dated:
        cost = n_series * (n_dates + 4 * width**2)
        for chunk in chunks(len(steps), cost, _REPLAY_BUDGET):
            _from_replay(sample, one_step, steps[chunk], weights, parts.of_steps(chunk))
    return parts


def noise_variance(one_step: OneStep) -> Floats:
    """Return ``s2 = v(d(1, K))``: (B,)."""
    largest = one_step.fits[0]
    return ratio(largest.residual_sum, largest.products.n_rows - 1)[:, 0, -1]


def _from_sums(
    sample: Sample, one_step: OneStep, steps: Ints, weights: Floats, out: MicParts
) -> None:
    """Fill in direct's parts, and plug-in's too if no column is dated."""
    direct = []
    for fit, overlap in overlapping_regressions(sample, steps, weights):
        if sample.max_order in fit.products.orders:
            sums = _of_largest(fit.products)
        direct.append(fit.coefficients)
        out.trace[:, :, DIRECT, fit.places] = _direct_trace(fit, overlap)
        if not sample.is_dated:
            models = one_step.coefficients[:, fit.places, : fit.factor.shape[-1]]
            gradient = Iterated(sample, models, steps).gradient(weights)
            out.trace[:, :, PLUGIN, fit.places] = _plugin_trace(fit, gradient)

    if not sample.exog_known.all():  # v counts only the rows that plug-in has too
        common = sample.at_max_order(sample.path_origins(steps))
        gram = gram_matrix(direct_rows(sample, steps), common)
        sums = gram, common.sum(axis=-1, keepdims=True)
    out.direct[:] = join_orders(direct)
    out.residual[:, :, DIRECT] = _residual_variance(*sums, out.direct)
    if not sample.is_dated:
        plugin = Iterated(sample, one_step.coefficients, steps).coefficients()
        out.residual[:, :, PLUGIN] = _residual_variance(*sums, plugin)


def _from_replay(
    sample: Sample, one_step: OneStep, steps: Ints, weights: Floats, out: MicParts
) -> None:
    """Fill in plug-in's v and ``tr(S^-1 sum_j g_j g_j')``."""
    rows = path_rows(sample, steps)
    for fit in regressions(sample, rows):
        if sample.max_order in fit.products.orders:
            gram, n_rows = _of_largest(fit.products)
        for index, order in enumerate(fit.products.orders):
            place, own = fit.places.start + index, slice(sample.width(order))
            model = one_step.coefficients[:, place, own]
            squares, spread = replayed_sums(sample, rows, order, model, steps, weights)
            squares = without_rounding(squares, gram[..., 0, 0])
            out.residual[:, :, PLUGIN, place] = ratio(squares, n_rows[..., 0] - 1)
            factor = fit.factor[:, :, index, own, own]
            out.trace[:, :, PLUGIN, place] = sandwich_trace(factor, spread, True)


def _of_largest(products: Products) -> tuple[Floats, Ints]:
    return np.ascontiguousarray(products.gram[:, :, -1]), products.n_rows[..., -1:]


def _residual_variance(gram: Floats, n_rows: Ints, coefficients: Floats) -> Floats:
    """``v(c) = sum_{j=K..n-h} (y_j - c'w_j)^2 / (n-h-K)``: for N vectors, (B, S, N)."""
    total, cross, square = gram[..., :1, 0], gram[..., :1, 1:], gram[..., 1:, 1:]
    slope = coefficients @ square
    slope -= 2 * cross
    excess = np.einsum("...c,...c->...", slope, coefficients)
    squared_errors = without_rounding(total + excess, total)
    return ratio(squared_errors, n_rows - 1)


def _plugin_trace(fit: Regression, gradient: Floats) -> Floats:
    """``tr(S^-1 L' S L)``."""
    return sandwich_trace(whiten(fit.factor, gradient), fit.products.gram[..., 1:, 1:])


def _direct_trace(fit: Regression, overlap: Overlap) -> Floats:
    """``tr(S^-1 Z)``."""
    return sandwich_trace(fit.factor, overlap.gram, True) * overlap.correction
