"""The plug-in method: feed a one-step model its own forecasts.

Where no regressor varies by date, a forecast is linear in a few inputs, and
`PlugInPredictors` gives p(h, k) and L for all origins at once. Otherwise the inputs
grow with the horizon, so `replayed_sums` iterates each origin in numbers.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from skur._algebra.arrays import Bools, Floats, Ints, as_slice, chunks
from skur._algebra.linalg import packed, packed_zeros, product
from skur._ar.rows import Rows
from skur._ar.sample import Sample

_TILE = 2**15  # numbers in a tile's regressors, which then stay in the cache


def iterate(
    coefficients: Floats, first: Floats, moving: Floats, n_held: int
) -> Iterator[tuple[Floats, Floats]]:
    """Yield, for h = 1..H, the regressors of step h and the forecast of x_{j+h} - x_j.

    Each of C columns is iterated on its own: an order, or an origin.
    `first` (B, m, C) holds the one-step regressors, `coefficients` is (B, m, C), and
    `moving` (B, H, c, C) holds `Sample.moving_columns`. C may be 1 to broadcast.
    The yields have shapes (B, m, C) and (B, C).
    """
    regressors, move = first, np.zeros(1)
    for step in range(1, moving.shape[1] + 1):
        change = np.einsum("bmc,bmc->bc", coefficients, regressors)
        move = move + change
        yield regressors, move
        if step < moving.shape[1]:
            regressors = advance(regressors, change, moving[:, step], n_held)


def advance(regressors: Floats, change: Floats, moving: Floats, n_held: int) -> Floats:
    """Return the (B, m, C) regressors a date later, after a (B, C) change of level."""
    level = n_held + moving.shape[1]
    following = np.empty((len(change), regressors.shape[1], change.shape[1]))
    if n_held:
        following[:, :n_held] = regressors[:, :n_held]
    following[:, n_held:level] = moving
    following[:, level] = regressors[:, level] + change
    following[:, level + 1 : level + 2] = change[:, None]
    following[:, level + 2 :] = regressors[:, level + 1 : -1]
    return following


@dataclass(frozen=True)
class PlugInPredictors:
    """(B, G, m) one-step models, iterated on symbols instead of numbers.

    Results are weights on the one-step regressors, with X zero after step 1.
    """

    sample: Sample
    models: Floats
    steps: Ints

    def coefficients(self) -> Floats:
        """Return p(h, k): (B, S, G, m).

        A move of h + 1 steps is one step plus h more, so ``p(h+1) = d(1) + A p(h)``.
        """
        first, level = self.sample.n_exog, self.sample.width(0)
        models, next_date = self.models.T.copy(), self.sample.terms.next_date
        rows = np.empty((self.steps[-1], *models.shape))
        rows[0] = models
        for earlier, later in pairwise(rows):
            # A is sparse: the change feeds the level and the first lag, the rest shift.
            np.multiply(models, 1 + earlier[level : level + 2].sum(axis=0), out=later)
            later[level] += earlier[level]
            later[level + 1 : -1] += earlier[level + 2 :]
            later[first:level] += np.einsum(
                "ij,i...->j...", next_date, earlier[first:level]
            )
        return rows[as_slice(self.steps - 1)].transpose(3, 0, 2, 1).copy()

    def gradient(self, ma_weights: Floats) -> Floats:
        """Return L', where ``L = sum_{i<h} b_i A^(h-1-i)``: (B, S, G, m, m).

        It turns w into ``g = sum_i b_i (the regressors of step h - i)``.
        """
        first, level = self.sample.n_exog, self.sample.width(0)
        fixed = np.s_[..., first:level, first:level]  # the deterministic columns
        models, next_date = (
            packed(self.models[..., None, :]),
            self.sample.terms.next_date,
        )
        n_series, n_orders, width = self.models.shape
        total = packed_zeros((n_series, self.steps[-1], n_orders, width, width))
        diagonal = np.einsum("...ii->...i", total)
        diagonal[:, 0] = 1.0
        for step in range(1, total.shape[1]):
            earlier, later = total[:, step - 1], total[:, step]
            # This is ``A' earlier``, of which only one row mixes the lags.
            change = product(models, earlier)
            np.einsum("ij,...jk->...ik", next_date, earlier[fixed], out=later[fixed])
            later[..., level, :] = earlier[..., level, :] + change[..., 0, :]
            later[..., level + 1 : level + 2, :] = change
            later[..., level + 2 :, :] = earlier[..., level + 1 : -1, :]
            diagonal[:, step] += ma_weights[:, step, None, None]
        return total[:, as_slice(self.steps - 1)]


def replayed_sums(
    sample: Sample, rows: Rows, order: int, model: Floats, steps: Ints, weights: Floats
) -> tuple[Floats, Floats]:
    """Iterate the (B, m) one-step `model` from the origins of `path_rows`.

    Returns the sum of squared errors over the rows of order K, (B, S), and
    ``sum_j g_j g_j'`` over the order's own rows, (B, S, m, m).
    """
    (n_series, n_steps, n_dates), width = rows.origins.shape, model.shape[1]
    own = rows.origins & (sample.depth >= order)[:, None]
    common = sample.at_max_order(rows.origins)
    squares = np.zeros((n_series, n_steps))
    gram = np.zeros((n_series, n_steps, width, width))
    index_of = {step: index for index, step in enumerate(steps.tolist())}
    horizon, n_held = int(steps[-1]), sample.batch.n_held

    for dates in chunks(n_dates, width, _TILE):
        first = rows.regressors(dates)[:, :width]
        later = sample.moving_columns(dates, horizon)
        for series in chunks(n_series, first[0].size, _TILE):
            tile = model[series, :, None], first[series], later[series]
            moves = iterate(*tile, n_held)
            gradients = _gradients(*tile, n_held, weights[series])
            for step, ((_, move), g) in enumerate(zip(moves, gradients, strict=True)):
                if (index := index_of.get(step + 1)) is not None:
                    at = series, index, dates
                    errors = np.where(common[at], rows.target[at] - move, 0.0)
                    squares[series, index] += np.vecdot(errors, errors)
                    gram[series, index] += _outer_sum(g, own[at])
    return squares, gram


def _gradients(
    model: Floats, first: Floats, later: Floats, n_held: int, weights: Floats
) -> Iterator[Floats]:
    """Yield ``g(h) = sum_{i<h} b_i (the regressors of step h - i)``: (B, m, C).

    It obeys the regressors' own recursion, with ``b_{h-1} w`` added at each step.
    """
    _, horizon, n_moving, n_origins = later.shape
    moving = slice(n_held, n_held + n_moving)
    by_date = np.concatenate([later[:, :-1, :, 0].mT, later[:, -1]], axis=2)
    filtered, gradient = by_date.copy(), first
    yield gradient
    for step in range(1, horizon):
        weight = weights[:, step, None, None]
        filtered[..., step:] += weight * by_date[..., :-step]
        change = (model.mT @ gradient)[:, 0]
        gradient = advance(
            gradient, change, filtered[..., step:][..., :n_origins], n_held
        )
        gradient[:, :n_held] += weight * first[:, :n_held]
        gradient[:, moving.stop :] += weight * first[:, moving.stop :]
        yield gradient


def _outer_sum(columns: Floats, keep: Bools) -> Floats:
    kept = columns if keep.all() else np.where(keep[:, None], columns, 0.0)
    return kept @ kept.mT
