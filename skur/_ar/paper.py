"""The method of Ing, Lin and Yu (2009): fit the candidates, score them, choose.

The data are x_1..x_n, and w_j(k) holds the k newest values at date j. A *candidate* for
step h is an order k up to K with one of two methods:

    direct     d(h, k) = least squares of x_{j+h} on w_j(k), over j = k..n-h
    plug-in    p(h, k) = A^(h-1) d(1, k), where A is the companion matrix of d(1, k)

The multistep information criteria add a penalty for estimation to a candidate's
residual variance v, and the candidate with the lowest score is chosen:

    PMIC(h, k) = v(p(h, k)) + tr(S L S^-1 L') s2 C_n
    DMIC(h, k) = v(d(h, k)) + tr(S^-1 Z)      s2 C_n

Each of these symbols has its function below. The regressions behind them are solved in
`least_squares.py` and iterated in `plugin.py`. The other criterion, the accumulated
prediction error, is in `ape.py`.

Shapes such as (B, S, 2, K) count series, steps, the two methods and orders. Outside a
shape, S is the paper's matrix.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from skur._algebra.arrays import Bools, Floats, Ints, chunks, ratio
from skur._algebra.linalg import sandwich_trace, whiten, without_rounding
from skur._ar.ape import accumulated_errors
from skur._ar.least_squares import (
    DIRECT,
    PLUGIN,
    OneStep,
    Overlap,
    Regression,
    direct_coefficients,
    join_orders,
    overlapping_regressions,
    reference_weights,
    regressions,
)
from skur._ar.plugin import PlugInPredictors, replayed_sums
from skur._ar.products import Products, gram_matrix, step_chunks
from skur._ar.rows import direct_rows, path_rows, rows_to_fit, scorable
from skur._ar.sample import Sample

TIE = 1e-10  # scores this close, relatively, differ by rounding alone
_REPLAY_BUDGET = 2**23  # numbers held for the steps that are replayed together


# 1. Fit the candidates


@dataclass(frozen=True)
class Candidates:
    """The predictors to choose from. Scores are NaN at steps too long to score."""

    sample: Sample
    steps: Ints  # (S,), starting with 1
    one_step: OneStep  # d(1, k), from which every p(h, k) follows
    direct: Floats  # (B, S', K, m): d(h, k), for the first S' steps
    scores: Floats  # (B, S, 2, K)
    residual: Floats | None = None  # (B, S, 2, K): v, under MIC
    trace: Floats | None = None  # (B, S, 2, K), under MIC

    @property
    def scored(self) -> Bools:
        """Which steps have scores: (B, S)."""
        return ~np.isnan(self.scores[:, :, DIRECT, 0])


def fit_candidates(
    sample: Sample, steps: Ints, criterion: str | None, c_n: Floats, all_direct: bool
) -> Candidates:
    """Fit every order by both methods, and score each by "mic", by "ape" or not at all.

    A step that is too long to score gets its direct fits only if `all_direct` is set.
    """
    one_step = OneStep.of(sample)
    direct = one_step.coefficients[:, None]  # at step 1 the methods are the same
    is_scored = np.zeros((len(c_n), len(steps)), dtype=bool)
    if criterion:
        is_scored = scorable(sample, steps)
    n_scored = int(np.flatnonzero(is_scored.any(axis=0)).max(initial=-1)) + 1

    scores = np.full((*is_scored.shape, 2, len(sample.orders)), np.nan)
    residual = trace = None
    if criterion == "mic":
        residual, trace = scores.copy(), scores.copy()
        parts = _parts_of_mic(sample, one_step, steps[: max(n_scored, 1)])
        direct, computed = parts.direct, slice(parts.direct.shape[1])
        residual[:, computed], trace[:, computed] = parts.residual, parts.trace
        residual[~is_scored] = trace[~is_scored] = np.nan
        scores = pmic_and_dmic(residual, trace, noise_variance(one_step), c_n)
        scores[np.isnan(scores)] = np.inf  # an iteration that overflowed
    elif n_scored:
        scores[:, :n_scored] = accumulated_errors(sample, steps[:n_scored])
        scores[:, 0, PLUGIN] = scores[:, 0, DIRECT]  # whatever rounding says
    scores[~is_scored] = np.nan

    n_direct = _count_steps_with_rows(sample, steps) if all_direct else n_scored
    still_unfitted = step_chunks(sample, direct.shape[1], n_direct)
    others = [direct_coefficients(sample, steps[chunk]) for chunk in still_unfitted]
    direct = np.concatenate([direct, *others], axis=1)
    return Candidates(sample, steps, one_step, direct, scores, residual, trace)


def _count_steps_with_rows(sample: Sample, steps: Ints) -> int:
    """Count the first steps, at which a direct fit may have the rows that it needs."""
    if not rows_to_fit(sample, sample.orders[0]).all():
        return len(steps)  # the naive forecast needs no rows, however far it looks
    return int(np.searchsorted(steps, sample.level.shape[1]))


# 2. Score them


def pmic_and_dmic(residual: Floats, trace: Floats, s2: Floats, c_n: Floats) -> Floats:
    """Return ``v + trace s2 C_n``: (B, S, 2, K).

    With `plugin_trace` that is PMIC, and with `direct_trace` it is DMIC.
    """
    return residual + estimation_penalty(trace, s2, c_n)


def estimation_penalty(trace: Floats, s2: Floats, c_n: Floats) -> Floats:
    """Return ``trace s2 C_n``, for (B, S, 2, K) traces and each series' s2 and C_n."""
    return trace * (s2 * c_n)[:, None, None, None]


def penalty_rate(penalty: float | Callable[[int], float], n_observed: Ints) -> Floats:
    """Return ``C_n = penalty ln(n) / n``, or ``penalty(n)`` for a callable: (B,)."""
    if not callable(penalty):
        return penalty * np.log(n_observed) / n_observed
    lengths, which = np.unique(n_observed, return_inverse=True)
    return np.array([penalty(n) for n in lengths.tolist()], dtype=float)[which]


def residual_variance(gram: Floats, n_rows: Ints, coefficients: Floats) -> Floats:
    """Return ``v(c) = sum_{j=K..n-h} (x_{j+h} - c'w_j)^2 / (n-h-K)``: (B, S, N).

    Every order is judged on the `n_rows` rows of order K. `gram` holds their sums of
    squares and products, with the target first, and there are N vectors c.
    """
    total, cross, square = gram[..., :1, 0], gram[..., :1, 1:], gram[..., 1:, 1:]
    slope = coefficients @ square
    slope -= 2 * cross
    excess = np.einsum("...c,...c->...", slope, coefficients)
    return _mean_square(total + excess, total, n_rows)


def noise_variance(one_step: OneStep) -> Floats:
    """Return ``s2 = v(d(1, K))``, which the largest one-step model leaves: (B,)."""
    largest = one_step.fits[0]
    total, n_rows = largest.products.gram[..., 0, 0], largest.products.n_rows
    return _mean_square(largest.residual_sum, total, n_rows)[:, 0, -1]


def plugin_trace(fit: Regression, gradient: Floats) -> Floats:
    """Return ``tr(S L S^-1 L')``, where ``S = sum_{j=k..n-h} w_j w_j'``.

    `gradient` is L', where ``L = sum_{i<h} b_i A^(h-1-i)`` and b are the moving-average
    weights of the one-step fit of order K.
    """
    return sandwich_trace(whiten(fit.factor, gradient), fit.products.gram[..., 1:, 1:])


def direct_trace(fit: Regression, overlap: Overlap) -> Floats:
    """Return ``tr(S^-1 Z)``, where ``Z = sum_{j=k..n-2h+1} z_j z_j'``.

    Here ``z_j = sum_{i<h} b_i w_{j+i}``, which allows for the overlap of the errors.
    """
    return sandwich_trace(fit.factor, overlap.gram, True) * overlap.correction


def best_first_score(one_step: OneStep, c_n: Floats) -> Floats:
    """Return the lowest MIC score at step 1: (B,)."""
    residual, trace = _parts_at_step_1(one_step)
    scores = pmic_and_dmic(residual, trace, noise_variance(one_step), c_n)
    return scores[:, 0, 0].min(axis=1)


def _mean_square(
    squared_errors: Floats, squared_target: Floats, n_rows: Ints
) -> Floats:
    """Divide a sum of squared errors by ``n-h-K``, which is one less than its rows."""
    return ratio(without_rounding(squared_errors, squared_target), n_rows - 1)


# 3. Choose


def admissible(scores: Floats, method: str) -> Bools:
    """Tell which candidates may be chosen: (B, S, 2, K), with step 1 first.

    Plug-in orders start at k1, the best order at step 1. A step without scores
    admits that order's iteration alone, which at step 1 is also a direct fit.
    """
    k1 = _lowest(scores[:, 0, DIRECT])[:, None, None]
    orders = np.arange(scores.shape[-1])
    is_scored = ~np.isnan(scores[:, :, DIRECT])
    plugin = np.where(is_scored, (orders >= k1) & (method != "direct"), orders == k1)
    direct = is_scored.copy()
    direct[:, 0] |= plugin[:, 0]
    return np.stack([plugin, direct & (method != "plugin")], axis=2)


def choose(scores: Floats, allowed: Bools) -> Floats:
    """Put weight 1 on the `best_candidate` of each step: (B, S, 2, K)."""
    best = best_candidate(scores, allowed)
    return np.eye(2 * scores.shape[-1])[best].reshape(scores.shape)


def best_candidate(scores: Floats, allowed: Bools) -> Ints:
    """Return the flat place of the lowest allowed score: (..., 2, K) -> (...).

    Plug-in must be strictly lower, so ties go to direct, and then to the smaller order.
    """
    n_orders = scores.shape[-1]
    direct_first = comparable(scores, allowed)[..., ::-1, :]
    best = _lowest(direct_first.reshape(*scores.shape[:-2], 2 * n_orders))
    return (best + n_orders) % (2 * n_orders)


def comparable(scores: Floats, allowed: Bools) -> Floats:
    """Make unscored candidates tie, and put any allowed one before any other."""
    return np.where(allowed, np.fmin(np.fmax(scores, 0.0), 1e300), np.inf)


def _lowest(scores: Floats) -> Ints:
    """Return the first index that ties with the minimum; 0 if all are NaN."""
    return (scores <= scores.min(axis=-1, keepdims=True) * (1 + TIE)).argmax(axis=-1)


# The rest applies the formulas of part 2 to all orders and steps, a few at a time.


@dataclass(frozen=True)
class _PartsOfMic:
    """Each candidate's v and trace, and the direct fits that were found on the way."""

    residual: Floats  # (B, S, 2, K)
    trace: Floats  # (B, S, 2, K)
    direct: Floats  # (B, S, K, m)

    def of_steps(self, steps: slice) -> "_PartsOfMic":
        """Return a view on some steps."""
        return _PartsOfMic(*(part[:, steps] for part in vars(self).values()))


def _parts_of_mic(sample: Sample, one_step: OneStep, steps: Ints) -> _PartsOfMic:
    """Compute v and the trace for both methods and every order, from step 1 on."""
    (n_series, n_dates), width = sample.level.shape, sample.width(sample.max_order)
    shape = n_series, len(steps), 2, len(sample.orders)
    direct = np.empty((n_series, len(steps), len(sample.orders), width))
    parts = _PartsOfMic(np.empty(shape), np.empty(shape), direct)
    parts.residual[:, :1], parts.trace[:, :1] = _parts_at_step_1(one_step)
    parts.direct[:, 0] = one_step.coefficients
    if len(steps) == 1:
        return parts

    b = reference_weights(sample, one_step, int(steps[-1]))
    later, later_steps = parts.of_steps(slice(1, None)), steps[1:]
    for chunk in step_chunks(sample, 0, len(later_steps)):
        _fill_from_sums(later.of_steps(chunk), sample, one_step, later_steps[chunk], b)
    if sample.is_dated:
        cost = n_series * (n_dates + 4 * width**2)
        for chunk in chunks(len(later_steps), cost, _REPLAY_BUDGET):
            some = later.of_steps(chunk)
            _fill_by_replay(some, sample, one_step, later_steps[chunk], b)
    return parts


def _parts_at_step_1(one_step: OneStep) -> tuple[Floats, Floats]:
    """Return v and the trace at step 1: (B, 1, 1, K) each.

    There L = I and Z = S, so both traces count the coefficients.
    """
    sums = _sums_of_largest_order(one_step.fits[0].products)
    residual = residual_variance(*sums, one_step.coefficients[:, None])
    rank = np.dstack([fit.rank for fit in reversed(one_step.fits)])
    return residual[:, :, None], rank[:, :, None].astype(float)


def _fill_from_sums(
    out: _PartsOfMic, sample: Sample, one_step: OneStep, steps: Ints, b: Floats
) -> None:
    """Fill in direct's parts, and plug-in's too unless a column varies by date."""
    direct = []
    for fit, overlap in overlapping_regressions(sample, steps, b):
        if sample.max_order in fit.products.orders:
            sums = _sums_of_largest_order(fit.products)
        direct.append(fit.coefficients)
        out.trace[:, :, DIRECT, fit.places] = direct_trace(fit, overlap)
        if not sample.is_dated:
            models = one_step.coefficients[:, fit.places, : fit.factor.shape[-1]]
            gradient = PlugInPredictors(sample, models, steps).gradient(b)
            out.trace[:, :, PLUGIN, fit.places] = plugin_trace(fit, gradient)

    if not sample.exog_known.all():  # v counts only the rows that plug-in has too
        common = sample.at_max_order(sample.path_origins(steps))
        gram = gram_matrix(direct_rows(sample, steps), common)
        sums = gram, common.sum(axis=-1, keepdims=True)
    out.direct[:] = join_orders(direct)
    out.residual[:, :, DIRECT] = residual_variance(*sums, out.direct)
    if not sample.is_dated:
        plugin = PlugInPredictors(sample, one_step.coefficients, steps).coefficients()
        out.residual[:, :, PLUGIN] = residual_variance(*sums, plugin)


def _fill_by_replay(
    out: _PartsOfMic, sample: Sample, one_step: OneStep, steps: Ints, b: Floats
) -> None:
    """Fill in plug-in's parts where a column varies by date, so that no L exists.

    Each origin j is iterated, and the trace is ``tr(S^-1 sum_j g_j g_j')`` for the
    gradients g of its forecast. Without such columns ``g_j = L'w_j``.
    """
    rows = path_rows(sample, steps)
    for fit in regressions(sample, rows):
        if sample.max_order in fit.products.orders:
            gram, n_rows = _sums_of_largest_order(fit.products)
        for index, order in enumerate(fit.products.orders):
            place, own = fit.places.start + index, slice(sample.width(order))
            model = one_step.coefficients[:, place, own]
            squares, spread = replayed_sums(sample, rows, order, model, steps, b)
            residual = _mean_square(squares, gram[..., 0, 0], n_rows[..., 0])
            out.residual[:, :, PLUGIN, place] = residual
            factor = fit.factor[:, :, index, own, own]
            out.trace[:, :, PLUGIN, place] = sandwich_trace(factor, spread, True)


def _sums_of_largest_order(products: Products) -> tuple[Floats, Ints]:
    """Return the sums over the rows of a group's largest order, and their number."""
    return np.ascontiguousarray(products.gram[:, :, -1]), products.n_rows[..., -1:]
