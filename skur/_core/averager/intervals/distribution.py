"""A forecast whose distribution has the shape of past errors."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from skur._core.algebra.arrays import Floats
from skur._core.forecasts.distribution import Forecast

SCORES = np.linspace(-3.5, 3.5, 29)  # the normal scores at which quantiles are kept
_DENSITY = np.exp(-(SCORES**2) / 2) / np.exp(-(SCORES**2) / 2).sum()
_INNER_SCORE = 1.25  # the forecast lies between the quantiles at minus and plus this


def to_roots(values: Floats, offset: Floats) -> Floats:
    """Return ``2 sqrt(c (x + c)) - 2c``, or x where it is negative or c is zero.

    That is a square root which joins the line at zero.
    """
    return 2 * values / (1 + np.sqrt(1 + _relative(values, offset)))


def from_roots(roots: Floats, offset: Floats) -> Floats:
    """Undo `to_roots`."""
    return roots * (1 + _relative(roots, offset) / 4)


def root_slope(low: Floats, high: Floats, offset: Floats) -> Floats:
    """Return the mean slope of `to_roots` between two values of one sign."""
    first, second = (np.sqrt(1 + _relative(x, offset)) for x in (low, high))
    return 2 / (first + second)


def _relative(values: Floats, offset: Floats) -> Floats:
    return np.maximum(values, 0.0) / np.where(offset > 0, offset, np.inf)


@dataclass(frozen=True)
class Shaped(Forecast):
    """Quantiles of ``mean + sd * error`` in roots, so `sd` is in their units.

    The standard error's quantiles lie between its own past ones and Student's.
    """

    shape: Floats  # (B, S, scores): the past errors' quantiles, over their size
    own_share: Floats  # of that shape
    offset: Floats  # see `to_roots`
    floor: Floats  # minus infinity for none
    at_floor: Floats  # the least probability of the floor itself

    def quantiles(self, alpha: Floats) -> Floats:
        """Return one column for each probability: (r,) -> (r, len(alpha))."""
        return self.at_normal_scores(ndtri(alpha)[None])

    def at_normal_scores(self, scores: Floats) -> Floats:
        """Interpolate between the quantiles at `SCORES`, and go on along the last."""
        knots, place = self._knots(), (scores - SCORES[0]) / (SCORES[1] - SCORES[0])
        below = np.clip(np.floor(place), 0, len(SCORES) - 2).astype(np.int64)
        low, high = (knots[np.c_[: len(knots)], at] for at in (below, below + 1))
        return np.maximum(low + (place - below) * (high - low), self.floor[:, None])

    def variance(self) -> Floats:
        """Return the variance of the distribution that the quantiles describe: (r,)."""
        gaps = self._knots() - self.mean[:, None]
        return (gaps - (gaps @ _DENSITY)[:, None]) ** 2 @ _DENSITY

    def _knots(self) -> Floats:
        dof, which = np.unique(self.dof, return_inverse=True)
        student = stdtrit(dof[:, None], ndtr(SCORES))[which]
        errors = student + self.own_share[:, None] * (self.shape - student)
        mean, offset = self.mean[:, None], self.offset[:, None]
        floor = self.floor[:, None]
        center, gaps = to_roots(mean, offset), self.sd[:, None] * errors
        # Adding the difference to the forecast keeps the digits of a distant level.
        knots = mean + (from_roots(center + gaps, offset) - from_roots(center, offset))
        knots = np.where(ndtr(SCORES) < self.at_floor[:, None], floor, knots)
        knots = np.where(SCORES >= _INNER_SCORE, np.maximum(knots, mean), knots)
        knots = np.where(SCORES <= -_INNER_SCORE, np.minimum(knots, mean), knots)
        return np.maximum.accumulate(np.maximum(knots, floor), axis=1)
