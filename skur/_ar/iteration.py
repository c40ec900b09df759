"""The plug-in method: feed a one-step model its own forecasts."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from skur._algebra.arrays import Floats, Ints, as_slice
from skur._algebra.linalg import packed, packed_zeros, product
from skur._ar.standardized import Sample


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
class Iterated:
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
