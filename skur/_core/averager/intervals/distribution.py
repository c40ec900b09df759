"""A forecast whose distribution has the shape of past errors."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from skur._core.algebra.arrays import Floats
from skur._core.averager.inputs.bounds import Bounds
from skur._core.averager.inputs.window import from_roots, to_roots
from skur._core.forecasts.distribution import Forecast

SCORES = np.linspace(-3.5, 3.5, 29)  # the normal scores at which quantiles are kept
_DENSITY = np.exp(-(SCORES**2) / 2) / np.exp(-(SCORES**2) / 2).sum()
_INNER_SCORE = 1.25  # the forecast lies between the quantiles at minus and plus this


@dataclass(frozen=True)
class EmpiricalForecast(Forecast):
    """Quantiles of ``mean + sd * error`` in roots, so `sd` is in their units.

    The standard error's quantiles lie between its own past ones and Student's.
    """

    shape: Floats  # (B, S, scores): the past errors' quantiles, over their size
    own_weight: Floats  # of that shape
    offset: Floats  # see `to_roots`
    bounds: Bounds
    at_floor: Floats  # the least probability of the floor itself
    jump: Floats  # see `Estimate`
    chance: Floats

    def quantiles(self, alpha: Floats) -> Floats:
        """Return one column for each probability: (r,) -> (r, len(alpha))."""
        return self.at_normal_scores(ndtri(alpha)[None])

    def at_normal_scores(self, scores: Floats) -> Floats:
        """Interpolate between the quantiles at `SCORES`, and go on along the last."""
        knots, place = self._knots(), (scores - SCORES[0]) / (SCORES[1] - SCORES[0])
        below = np.clip(np.floor(place), 0, len(SCORES) - 2).astype(np.int64)
        low, high = (knots[np.c_[: len(knots)], at] for at in (below, below + 1))
        return self.bounds.clip(low + (place - below) * (high - low))

    def variance(self) -> Floats:
        """Return the variance of the distribution that the quantiles describe: (r,)."""
        gaps = self._knots() - self.mean[:, None]
        return (gaps - (gaps @ _DENSITY)[:, None]) ** 2 @ _DENSITY

    def _knots(self) -> Floats:
        dof, which = np.unique(self.dof, return_inverse=True)
        student = stdtrit(dof[:, None], ndtr(SCORES))[which]
        errors = student + self.own_weight[:, None] * (self.shape - student)
        jump, chance = self.jump[:, None], self.chance[:, None]
        lasts = np.where(jump > 0, ndtr(SCORES) > 1 - chance, ndtr(SCORES) < chance)
        mean, offset = (
            self.mean[:, None] + jump * (lasts - chance),
            self.offset[:, None],
        )
        floor = self.bounds.floor[:, None]
        center, gaps = to_roots(mean, offset), self.sd[:, None] * errors
        # Adding the difference to the forecast keeps the digits of a distant level.
        knots = mean + (from_roots(center + gaps, offset) - from_roots(center, offset))
        knots = np.where(ndtr(SCORES) < self.at_floor[:, None], floor, knots)
        mean = self.mean[:, None]
        knots = np.where(SCORES >= _INNER_SCORE, np.maximum(knots, mean), knots)
        knots = np.where(SCORES <= -_INNER_SCORE, np.minimum(knots, mean), knots)
        return np.maximum.accumulate(self.bounds.clip(knots), axis=1)
