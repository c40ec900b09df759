"""PMIC and DMIC: residual variance plus a penalty for the error of estimation."""

from dataclasses import dataclass

import numpy as np

from skur._core.algebra.arrays import Floats, Ints, ratio
from skur._core.algebra.linalg import inner, product, whiten, without_rounding
from skur._core.criteria.ranking import DIRECT, PLUGIN
from skur._core.data.rows import on_path_inputs, path_rows
from skur._core.data.standardized import Sample
from skur._core.predictors.iteration import Iterated
from skur._core.predictors.least_squares import (
    OneStep,
    Regression,
    join_orders,
    regressions,
)
from skur._core.predictors.nested_orders import Products
from skur._core.predictors.overlap import (
    Overlap,
    overlapping_regressions,
    reference_weights,
)


@dataclass(frozen=True)
class MicParts:
    """The parts of ``score = residual + trace * s2 * C_n``, plug-in before direct."""

    residual: Floats  # (B, S, 2, K)
    trace: Floats  # (B, S, 2, K)
    direct: Floats  # (B, S, K, m): the direct coefficients, found on the way


def first_step_parts(one_step: OneStep) -> tuple[Floats, Floats]:
    """Return v and the trace at step 1, where L = I and Z = S: (B, 1, 1, K) each."""
    residual = _residual_variance(
        one_step.fits[0].products, one_step.coefficients[:, None]
    )
    rank = np.dstack([fit.rank for fit in reversed(one_step.fits)])
    return residual[:, :, None], rank[:, :, None].astype(float)


def mic_parts(sample: Sample, one_step: OneStep, steps: Ints) -> MicParts:
    """Compute v and the trace for both methods and every order."""
    weights = reference_weights(sample, one_step, int(steps[-1]))
    paths = regressions(sample, path_rows(sample, steps)) if sample.n_exog else None

    plugin, direct = [], []
    trace = np.empty((len(weights), len(steps), 2, len(sample.orders)))
    for fit, overlap in overlapping_regressions(sample, steps, weights):
        # Without exogenous columns both methods have the same inputs.
        path = next(paths) if paths else fit
        if sample.max_order in fit.products.orders:
            common_rows = path.products
        models = one_step.coefficients[:, fit.places, : fit.factor.shape[-1]]
        iterated = Iterated(sample, models, steps)
        plugin.append(iterated.coefficients())
        direct.append(fit.coefficients)
        trace[:, :, PLUGIN, fit.places] = _plugin_trace(
            path, iterated.gradient(weights)
        )
        trace[:, :, DIRECT, fit.places] = _direct_trace(fit, overlap)

    all_direct = join_orders(direct)
    methods = join_orders(plugin), on_path_inputs(sample, all_direct, steps)
    residual = _residual_variance(common_rows, np.concatenate(methods, axis=2))
    return MicParts(residual.reshape(trace.shape), trace, all_direct)


def noise_variance(one_step: OneStep) -> Floats:
    """Return ``s2 = v(d(1, K))``: (B,)."""
    largest = one_step.fits[0]
    return ratio(largest.residual_sum, largest.products.n_rows - 1)[:, 0, -1]


def _residual_variance(largest: Products, coefficients: Floats) -> Floats:
    """``v(c) = sum_{j=K..n-h} (y_j - c'w_j)^2 / (n-h-K)``: for N vectors, (B, S, N)."""
    gram = np.ascontiguousarray(largest.gram[:, :, -1])
    total, cross, square = gram[..., :1, 0], gram[..., :1, 1:], gram[..., 1:, 1:]
    slope = coefficients @ square
    slope -= 2 * cross
    excess = np.einsum("...c,...c->...", slope, coefficients)
    squared_errors = without_rounding(total + excess, total)
    return ratio(squared_errors, largest.n_rows[..., -1:] - 1)


def _plugin_trace(path: Regression, gradient: Floats) -> Floats:
    """``tr(S^-1 L' E L)``, where E sums the inputs' products; without X, E is S."""
    inputs = path.products.gram[..., 1:, 1:]
    whitened = whiten(path.factor, gradient)
    return inner(product(whitened, inputs), whitened)


def _direct_trace(fit: Regression, overlap: Overlap) -> Floats:
    """``tr(S^-1 Z)``."""
    return inner(whiten(fit.factor, overlap.gram), fit.factor) * overlap.correction
