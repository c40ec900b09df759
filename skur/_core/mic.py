"""PMIC and DMIC: residual variance plus a penalty for the error of estimation."""

from dataclasses import dataclass

import numpy as np

from skur._core.arrays import Floats, Ints, ratio
from skur._core.iteration import iterate_inputs
from skur._core.lag_products import Products
from skur._core.least_squares import OneStep, Regression, regressions, stack_orders
from skur._core.linalg import without_rounding
from skur._core.overlap import overlapping_regressions, reference_weights
from skur._core.regressors import on_path_inputs, path_rows
from skur._core.sample import Sample


@dataclass(frozen=True)
class MicParts:
    """The parts of ``score = residual + trace * s2 * C_n``, plug-in before direct."""

    residual: Floats  # (B, S, 2, K)
    trace: Floats  # (B, S, 2, K)
    direct: Floats  # (B, S, K, m): the direct coefficients, found on the way


def mic_parts(sample: Sample, one_step: OneStep, steps: Ints) -> MicParts:
    """Compute v and the trace for both methods and every order."""
    weights = reference_weights(sample, one_step, int(steps[-1]))
    convolution = _convolution_matrix(weights, steps)
    paths = regressions(sample, path_rows(sample, steps)) if sample.n_exog else None

    plugin, direct, traces = [], [], []
    for fit, overlap in overlapping_regressions(sample, steps, weights):
        # Without exogenous columns both methods have the same inputs.
        path = next(paths) if paths else fit
        if fit.products.order == sample.max_order:
            common_rows = path.products
        model = one_step.fits[fit.products.order - sample.orders[0]].coefficients[:, 0]
        coefficients, gradient = _iterated(sample, model, steps, convolution)
        plugin.append(coefficients)
        direct.append(fit.coefficients)
        traces.append([_plugin_trace(path, gradient), _trace(fit.inverse, overlap)])

    direct_stack = stack_orders(direct)
    methods = stack_orders(plugin), on_path_inputs(sample, direct_stack, steps)
    residual = np.stack([_residual_variance(common_rows, c) for c in methods], axis=2)
    trace = np.array(traces[::-1]).transpose(2, 3, 1, 0)
    return MicParts(residual, trace, direct_stack)


def noise_variance(one_step: OneStep) -> Floats:
    """Return ``s2 = v(d(1, K))``: (B,)."""
    largest = one_step.fits[-1]
    return ratio(largest.residual_sum, largest.products.n_rows - 1)[:, 0]


def _residual_variance(common_rows: Products, coefficients: Floats) -> Floats:
    """``v(c) = sum_{j=K..n-h} (y_j - c'w_j)^2 / (n-h-K)`` for each c: (B, S, K)."""
    gram = common_rows.gram
    total, cross, square = gram[..., :1, 0], gram[..., :1, 1:], gram[..., 1:, 1:]
    excess = np.einsum(
        "bskc,bskc->bsk", coefficients @ square - 2 * cross, coefficients
    )
    squared_errors = without_rounding(total + excess, total)
    return ratio(squared_errors, common_rows.n_rows[..., None] - 1)


def _convolution_matrix(weights: Floats, steps: Ints) -> Floats:
    """Return ``b_{h-t}`` for t = 1..H, zero beyond h: (B, S, H)."""
    lag = steps[:, None] - np.arange(1, steps[-1] + 1)
    return np.where(lag >= 0, weights[:, lag], 0.0)


def _iterated(
    sample: Sample, model: Floats, steps: Ints, convolution: Floats
) -> tuple[Floats, Floats]:
    """Return p(h, k), and L' = sum_i b_i (the regressors of step h - i).

    Both act on the inputs of a forecast: (B, S, C) and (B, S, m, C).
    """
    path = iterate_inputs(sample.terms, model, sample.n_exog, int(steps[-1]))
    regressors, forecasts = (np.stack(part, axis=1) for part in zip(*path, strict=True))
    gradient = convolution @ regressors.reshape(*regressors.shape[:2], -1)
    shape = (len(model), len(steps), *regressors.shape[2:])
    return forecasts[:, steps - 1], gradient.reshape(shape)


def _plugin_trace(path: Regression, gradient: Floats) -> Floats:
    """``tr(S^-1 L' E L)``, where E sums the inputs' products; without X, E is S."""
    return _trace(path.inverse @ gradient, gradient @ path.products.gram[..., 1:, 1:])


def _trace(left: Floats, right: Floats) -> Floats:
    """``tr(left' right)``: (B, S)."""
    return np.einsum("bsij,bsij->bs", left, right)
