"""The plug-in method: feed a one-step model its own forecasts."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from skur._core.algebra.arrays import Floats, Ints, as_slice
from skur._core.algebra.linalg import packed, packed_zeros, product
from skur._core.data.standardized import Sample
from skur._core.data.terms import Terms


def iterate(
    terms: Terms, coefficients: Floats, first: Floats, exog: Floats
) -> Iterator[tuple[Floats, Floats]]:
    """Yield, for h = 1..H, the regressors of step h and the forecast of x_{j+h} - x_j.

    Each of C columns is iterated on its own: an order, or an origin.
    `first` (B, m, C) holds the one-step regressors, `coefficients` is (B, m, C), and
    `exog` (B, H, q, C) holds the regressors of each step. C may be 1 to broadcast.
    The yields have shapes (B, m, C) and (B, C).
    """
    n_exog = exog.shape[2]
    level = n_exog + len(terms.names)
    regressors, move = first, np.zeros(1)
    for step in range(1, exog.shape[1] + 1):
        change = np.einsum("bmc,bmc->bc", coefficients, regressors)
        move = move + change
        yield regressors, move
        if step == exog.shape[1]:
            return
        following = np.empty((len(change), first.shape[1], change.shape[1]))
        following[:, :n_exog] = exog[:, step]
        following[:, n_exog:level] = terms.next_date @ regressors[:, n_exog:level]
        following[:, level] = first[:, level] + move
        following[:, level + 1 : level + 2] = change[:, None]
        following[:, level + 2 :] = regressors[:, level + 1 : -1]
        regressors = following


@dataclass(frozen=True)
class Iterated:
    """(B, G, m) one-step models, iterated on symbols instead of numbers.

    Results are weights on the C inputs of a forecast, those of `rows.path_rows`.
    """

    sample: Sample
    models: Floats
    steps: Ints

    def coefficients(self) -> Floats:
        """Return p(h, k): (B, S, G, C).

        A move of h + 1 steps is one step plus h more, so ``p(h+1) = d(1) + A p(h)``.
        """
        rows = self._by_step(height=1)
        rows[:] = self.models[:, None, :, None]
        for earlier, later in pairwise(rows.swapaxes(0, 1)):
            later += product(earlier, self._transition)
        return self._on_inputs(rows)[..., 0, :]

    def gradient(self, ma_weights: Floats) -> Floats:
        """Return L', where ``L = sum_{i<h} b_i A^(h-1-i)``: (B, S, G, m, C).

        It turns the inputs into ``g = sum_i b_i (the regressors of step h - i)``.
        """
        width = self.models.shape[-1]
        n_mixed = min(self.sample.width(2), width)  # later rows of A' only shift lags
        mixing, total = self._transition[..., :n_mixed, :], self._by_step(width)
        diagonal = np.einsum("...ii->...i", total)
        diagonal[:, 0] = 1.0
        for step, (earlier, later) in enumerate(
            pairwise(total.swapaxes(0, 1)), start=1
        ):
            later[..., :n_mixed, :] = product(mixing, earlier)
            later[..., n_mixed:, :] = earlier[..., n_mixed - 1 : -1, :]
            diagonal[:, step] += ma_weights[:, step, None, None]
        return self._on_inputs(total)

    @cached_property
    def _transition(self) -> Floats:
        """A', which moves the regressors on a date and leaves X zero: (B, G, m, m)."""
        n_exog, level = self.sample.n_exog, self.sample.width(0)
        matrix = packed_zeros((*self.models.shape, self.models.shape[-1]))
        matrix[..., n_exog:level, n_exog:level] = self.sample.terms.next_date
        matrix[..., level : level + 2, :] = self.models[..., None, :]
        matrix[..., level, level] += 1.0
        np.einsum("...ii->...i", matrix[..., level + 2 :, level + 1 : -1])[:] = 1.0
        return matrix

    def _by_step(self, height: int) -> Floats:
        n_series, n_orders, width = self.models.shape
        return packed_zeros((n_series, self.steps[-1], n_orders, height, width))

    def _on_inputs(self, by_step: Floats) -> Floats:
        """Pick the steps from (B, H, G, r, m), and add columns for X at later dates.

        X at step t acts on step h as X at step 1 does on step h - t + 1.
        """
        steps, n_exog = self.steps, self.sample.n_exog
        picked = by_step[:, as_slice(steps - 1)]
        if n_exog:
            age = steps[:, None] - np.arange(steps[-1], 1, -1)
            leads = np.moveaxis(by_step[..., :n_exog][:, age], 2, -2)
            leads = np.where(age[:, None, None, :, None] >= 0, leads, 0.0)
            leads = leads.reshape(*picked.shape[:-1], age.shape[1] * n_exog)
            return packed(np.concatenate([leads, picked], axis=-1))
        return picked
