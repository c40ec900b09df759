"""The weight of one forecast beside another, from their past errors."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from skur._core.algebra.arrays import Bools, Floats, Ints, count_true, ratio

_MOST_CORRELATION = 0.99


@dataclass(frozen=True)
class Errors:
    """The errors of a forecast at S steps, from each of T origins."""

    values: Floats  # (B, S, T), zero where not `known`
    known: Bools
    steps: Ints
    borrowed_sd: Floats | float = 0.0  # (B, S): their size, as a pool suggests it

    @classmethod
    def of(cls, values: Floats, steps: Ints) -> "Errors":
        """Wrap errors that are NaN where unknown."""
        known = np.isfinite(values)
        return cls(np.where(known, values, 0.0), known, steps)

    @cached_property
    def overlap(self) -> Floats:
        """How many neighbours are worth one independent error: (B, S).

        That is ``(1 + r) / (1 - r)`` for their correlation r, and at most the step.
        """
        values = self.values
        neighbours = np.vecdot(values[..., 1:], values[..., :-1])
        r = ratio(neighbours, np.vecdot(values, values)).clip(0.0, _MOST_CORRELATION)
        return np.minimum((1 + r) / (1 - r), self.steps)

    def combined_with(
        self,
        others: Floats,
        prior: Floats | float,
        prior_sd: Floats | float,
        huber_bound: float,
        stride: int = 1,
    ) -> tuple[Floats, "Errors"]:
        """Return the (B, S) weight of a forecast that errs by `others`, and new errors.

        The weight that would have done best (Bates and Granger 1969) is a least squares
        slope, here under Huber weights. It is shrunk toward a normal prior. The other
        forecast may have only every `stride`-th origin.
        """
        both = self.known & ~np.isnan(others)
        own, count = self.values * both, count_true(both)
        gain = np.where(both, own - others, 0.0)
        size = np.sqrt(own**2 + (own - gain) ** 2)
        bound = huber_bound * ratio(size.sum(axis=-1), count)[..., None]
        weights = bound / np.maximum(size, bound + 1e-300)
        weighted = weights * gain
        apart, along = np.vecdot(weighted, gain), np.vecdot(weighted, own)
        best = np.clip(ratio(along, apart), 0.0, 1.0)
        left = np.vecdot(weights, (own - best[..., None] * gain) ** 2)
        evidence = prior_sd**2 * apart * count / np.maximum(self.overlap / stride, 1)
        evidence *= count > 1  # a slope fits one error exactly, which proves nothing
        weight = prior + (best - prior) * ratio(evidence, evidence + left)
        values = self.values - weight[..., None] * gain
        if stride > 1:  # the other origins would have gained as much
            left = ratio(np.vecdot(np.abs(values), both), np.abs(own).sum(axis=-1), 1.0)
            values *= np.where(both, 1.0, left[..., None])
        return weight, replace(self, values=values)
