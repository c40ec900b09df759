"""A forecast whose distribution has the shape of past errors."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from skur._algebra.arrays import Floats, interpolated
from skur._averager.inputs.bounds import Bounds
from skur._averager.inputs.window import from_roots, to_roots
from skur._fitted.contract import Forecast

# A distribution is kept as its quantiles at these standard normal scores.
_SCORES = np.linspace(-3.5, 3.5, 29)
PROBABILITIES = ndtr(_SCORES)
_DENSITY = np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()

# However skewed the errors, the forecast lies between the quantiles at minus and plus
# this score. It is the last one inside the 80% interval, which so holds the forecast.
_INNER_SCORE = 1.25

# A jump may also last in part. Its two outcomes are joined over about this many normal
# scores. With less, a bound leaps as the jump ages. With more, it misses an outcome.
_JUMP_BLUR = 0.3


@dataclass(frozen=True)
class EmpiricalForecast(Forecast):
    """A forecast distributed as ``mean + sd * error`` on the scale of `to_roots`.

    So `sd` is on that scale too. The quantiles of the standardized error lie between
    those of past errors and Student's. A negative error is scaled by `sd_below`.
    """

    sd_below: Floats
    shape: Floats  # (B, S, scores): the quantiles of the standardized past errors
    shape_weight: Floats  # of those quantiles, against Student's
    offset: Floats  # of `to_roots`
    bounds: Bounds
    floor_probability: Floats  # the least probability of a value at the floor
    jumps: Floats  # (B, S, K): see `Estimate`
    chances: Floats

    def quantiles(self, alpha: Floats) -> Floats:
        """Return one column for each probability: (r,) -> (r, len(alpha))."""
        return self.at_normal_scores(ndtri(alpha)[None])

    def at_normal_scores(self, scores: Floats) -> Floats:
        """Return the quantiles at (r, N) standard normal scores.

        They are interpolated between the kept ones, and extrapolated along a line.
        """
        return self.bounds.clip(interpolated(self._kept_quantiles(), _SCORES, scores))

    def variance(self) -> Floats:
        """Return the variance of the distribution that the quantiles describe: (r,)."""
        errors = self._kept_quantiles() - self.mean[:, None]
        bias = errors @ _DENSITY
        return (errors - bias[:, None]) ** 2 @ _DENSITY

    def _kept_quantiles(self) -> Floats:
        """Return each forecast's quantiles at `PROBABILITIES`: (r, scores)."""
        center, offset = self._centers(), self.offset[:, None]
        root = to_roots(center, offset)
        errors = self._standardized_errors()
        errors *= np.where(errors < 0, self.sd_below[:, None], self.sd[:, None])
        # Adding only the difference keeps the digits of a level far from zero.
        difference = from_roots(root + errors, offset) - from_roots(root, offset)
        quantiles = center + difference

        is_at_floor = self.floor_probability[:, None] > PROBABILITIES
        quantiles = np.where(is_at_floor, self.bounds.floor[:, None], quantiles)
        mean = self.mean[:, None]
        is_high, is_low = _SCORES >= _INNER_SCORE, _SCORES <= -_INNER_SCORE
        quantiles = np.where(is_high, np.maximum(quantiles, mean), quantiles)
        quantiles = np.where(is_low, np.minimum(quantiles, mean), quantiles)
        return np.maximum.accumulate(self.bounds.clip(quantiles), axis=1)

    def _standardized_errors(self) -> Floats:
        """Mix the quantiles of past errors with Student's: (r, scores)."""
        distinct_dof, which = np.unique(self.dof, return_inverse=True)
        student = stdtrit(distinct_dof[:, None], PROBABILITIES)[which]
        return student + self.shape_weight[:, None] * (self.shape - student)

    def _centers(self) -> Floats:
        """Return the value around which each quantile is taken: (r, 1 or scores).

        The quantiles on a jump's side assume that it lasts, as far out as its chance,
        and the others that it passes. The mean of the centers is the forecast.
        """
        centers = self.mean[:, None]
        for jump, chance in zip(self.jumps.T, self.chances.T, strict=True):
            jump, chance = jump[:, None], chance[:, None]
            score = np.sign(jump) * _SCORES + ndtri(chance) * np.hypot(1, _JUMP_BLUR)
            centers = centers + jump * (ndtr(score / _JUMP_BLUR) - chance)
        return centers
