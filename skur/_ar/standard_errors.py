"""The sampling error of the equations of one chosen predictor at each step.

The covariance of a regression's coefficients is written as R'R. Each row of R is then
an independent error in the coefficients, which is carried over to the equation. The
squares of what comes out add up to the variances of the equation's terms.
"""

from collections.abc import Iterator

import numpy as np

from skur._algebra.arrays import Floats, Ints, weighted_sum
from skur._algebra.linalg import ar_filter
from skur._ar.equations import (
    FIRST_STEP,
    LevelCoefficients,
    PlugInEquations,
    added,
    one_step_regression,
    weighted,
)
from skur._ar.lag_family import whitened_overlaps
from skur._ar.least_squares import DIRECT, PLUGIN
from skur._ar.paper import Candidates
from skur._ar.rows import direct_rows
from skur._ar.sample import Sample
from skur._fitted.contract import Equations
from skur._series.batch import Batch, Future


def equation_errors(
    candidates: Candidates, shares: Floats, history: Batch, future: Future, robust: bool
) -> Iterator[Equations]:
    """Yield the independent parts of the error of each step's equation.

    The (B, S, 2, K) `shares` must be 1 for the chosen candidate, and 0 for the others.
    `robust` takes Newey and West's covariance in place of the model's.
    """
    plugin, direct = shares[:, :, PLUGIN].copy(), shares[:, :, DIRECT].copy()
    plugin[:, 0] += direct[:, 0]  # step 1 is one regression, whatever it is called
    direct[:, 0] = 0.0

    iteration = PlugInEquations.of(candidates, history, future)
    for place in np.flatnonzero(plugin.any(axis=(0, 1))).tolist():
        for error in _plugin_errors(candidates, place, iteration, robust):
            yield weighted(error, plugin[:, :, place])
    if direct.any():
        sample, steps = candidates.sample, candidates.steps
        roots = _direct_roots(candidates, direct, robust)
        for row in np.moveaxis(roots, 2, 0):
            regressions = LevelCoefficients.of(sample, steps, row, known=0.0)
            yield regressions.as_direct(sample.terms, steps)


def _plugin_errors(
    candidates: Candidates, place: int, iteration: PlugInEquations, robust: bool
) -> Iterator[Equations]:
    """Carry each error of one order's one-step fit to all steps, by the delta method.

    The equations are a product of the one-step coefficients and the moving-average
    weights, so their derivative has a part for each.
    """
    one_step = one_step_regression(candidates, place)
    weights = iteration.weights(one_step)
    root = _one_step_root(candidates, place, robust)
    for row in np.moveaxis(root, 1, 0):
        error = LevelCoefficients.of(
            candidates.sample, FIRST_STEP, row[:, None], known=0.0
        )
        weight_error = _weight_error(one_step.lags[:, 0], error.lags[:, 0], weights)
        yield added(
            iteration.equations(error, weights),
            iteration.equations(one_step, weight_error),
        )


def _weight_error(lags: Floats, lag_error: Floats, weights: Floats) -> Floats:
    """Differentiate ``b_i = sum_l a_l b_{i-l}`` along an error in a: (B, H)."""
    first_effect = np.zeros_like(weights)
    for lag in range(1, min(lags.shape[1] + 1, weights.shape[1])):
        first_effect[:, lag:] += lag_error[:, lag - 1, None] * weights[:, :-lag]
    return ar_filter(lags, first_effect.T).T


def _one_step_root(candidates: Candidates, place: int, robust: bool) -> Floats:
    """Return R for the one-step fit of the order at `place`: (B, its columns, m)."""
    sample, one_step = candidates.sample, candidates.one_step
    fit = next(fit for fit in one_step.fits if fit.places.start <= place)
    order = sample.orders[place]
    width = sample.width(order)
    factor = np.zeros((len(fit.factor), width, sample.width(sample.max_order)))
    factor[..., :width] = fit.factor[:, 0, place - fit.places.start, :width, :width]
    deviation = np.sqrt(one_step.variance[:, place, None, None])
    if not robust:
        return deviation * factor
    coefficients, orders = one_step.coefficients[:, place], np.full(len(factor), order)
    middle = _newey_west(sample, 1, orders, coefficients, factor)
    return np.where(np.isnan(deviation), np.nan, _square_root(middle) @ factor)


def _direct_roots(candidates: Candidates, shares: Floats, robust: bool) -> Floats:
    """Return R for the direct fit chosen by the (B, S, K) shares: (B, S, m, m).

    By the model, the covariance is ``sigma^2 S^-1 Z S^-1``. It is zero where direct was
    not chosen, and NaN where the fit has no degrees of freedom.
    """
    sample, steps = candidates.sample, candidates.steps
    used = np.flatnonzero(shares.any(axis=(0, 2)))
    n_steps = min(used[-1] + 1, candidates.direct.shape[1])
    width = sample.width(sample.max_order)
    factor, middle = np.zeros((2, *shares.shape[:2], width, width))
    dof = np.zeros(shares.shape[:2])
    for chunk, fit, overlap in whitened_overlaps(candidates, n_steps):
        own, size = shares[:, chunk, fit.places], fit.factor.shape[-1]
        corner = np.s_[:, chunk, :size, :size]
        factor[corner] += weighted_sum(own[..., None, None], fit.factor, axis=2)
        middle[corner] += weighted_sum(own[..., None, None], overlap, axis=2)
        dof[:, chunk] += weighted_sum(own, fit.dof, axis=2)

    if robust:
        for index in used[used < n_steps]:
            own = shares[:, index]
            orders = np.array(sample.orders)[own.argmax(axis=1)]
            coefficients = weighted_sum(own[..., None], candidates.direct[:, index], 1)
            middle[:, index] = _newey_west(
                sample, int(steps[index]), orders, coefficients, factor[:, index]
            )
    else:
        middle *= candidates.one_step.variance[:, -1, None, None, None]
    roots = _square_root(middle) @ factor
    roots[dof <= 0] = np.nan
    roots[~shares.any(axis=2)] = 0.0
    return roots


def _newey_west(
    sample: Sample, step: int, orders: Ints, coefficients: Floats, factor: Floats
) -> Floats:
    """Return ``F Omega F'``, where Omega is the long-run variance of ``w_j e_j``.

    Omega has Bartlett's weights on `step` lags. Lags count dates, so the rows on either
    side of a gap are not neighbours. The (B, m) `coefficients` give the residuals e.
    """
    rows = direct_rows(sample, np.array([step]))
    regressors = rows.regressors(slice(None))
    residuals = rows.target[:, 0] - np.einsum("bm,bmt->bt", coefficients, regressors)
    is_row = rows.origins[:, 0] & (sample.usable_order >= orders[:, None])
    scores = (factor @ regressors) * np.where(is_row, residuals, 0.0)[:, None]

    # Two scores l dates apart share ``span - l`` of all windows of `span` dates. So
    # the products of the windows' sums have Bartlett's weights, times `span`.
    span = step + 1
    totals = np.pad(scores, [(0, 0), (0, 0), (span, span - 1)]).cumsum(axis=2)
    window_sums = totals[..., span:] - totals[..., :-span]
    return window_sums @ window_sums.mT / span


def _square_root(matrices: Floats) -> Floats:
    """Return R with ``R'R`` equal to each positive semidefinite matrix, or else NaN."""
    is_finite = np.isfinite(matrices).all(axis=(-2, -1), keepdims=True)
    values, vectors = np.linalg.eigh(np.where(is_finite, matrices, 0.0))
    roots = np.sqrt(np.maximum(values, 0.0))[..., None] * vectors.mT
    return np.where(is_finite, roots, np.nan)
