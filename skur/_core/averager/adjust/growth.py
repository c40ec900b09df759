"""Steady exponential growth, which autoregressions in levels would straighten."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from skur._core.algebra.arrays import Floats, Ints, ratio
from skur._core.algebra.smoothing import known_mean, trailing_mean
from skur._core.averager.adjust.adjustment import Adjustment, Estimate, Targets
from skur._core.averager.inputs.training import Training
from skur._core.data.batch import Batch

_LEAST_GAIN = 2.0  # the ratio of a line's errors to the exponential's, for any weight
_LEAST_VALUES = 12
_N_MEANS = 12  # that the window is smoothed to, at most
_LARGEST_LOG = 20.0


@dataclass(frozen=True)
class Growth(Adjustment):
    """The rest is y deflated to its last date in training: (B, 1)."""

    version = "growth 1"

    rate: Floats  # of the logarithm, in a step
    end: Ints  # the position of that date
    reach: Ints  # the dates that showed it, after as many of which it follows a line

    @classmethod
    def fit(cls, data: Training) -> Self:
        """Keep the rate as far as it would have forecast better than a straight line.

        From each origin, both go on for a quarter of the series: the line flat or at
        its latest slope, and the exponential at the mean rate so far.
        """
        batch, cycle = data.validation, int(data.plan.adjusted_period[0])
        x, end = batch.values, batch.end[:, None]
        n, dates = np.minimum(end, x.shape[1]), np.arange(x.shape[1])
        if not (is_positive := ~(x <= 0).any(axis=1, keepdims=True)).any():
            return cls(np.zeros_like(end, float), end, n)
        width = cycle * max(data.n_validation // (_N_MEANS * cycle), 1)
        logs = trailing_mean(np.log(np.where(is_positive, x, 1.0)), width)
        first, span = len(dates) - n + width - 1, (n - width) // 4

        def change_to(when: Ints) -> Floats:
            return np.take_along_axis(logs, when.clip(0, dates[-1]), axis=1) - logs

        def relative(change: Floats) -> Floats:
            return np.expm1(change.clip(-_LARGEST_LOG, _LARGEST_LOG))

        rates = ratio(-change_to(first), dates - first)
        is_origin = (dates >= first + span) & (dates + span <= dates[-1])
        actual = np.where(is_origin, relative(change_to(dates + span)), np.nan)
        exponential, line, flat = (
            known_mean((actual - forecast) ** 2)
            for forecast in (
                relative(rates * span),
                -relative(change_to(dates - span)),
                0,
            )
        )
        weight = 1 - _LEAST_GAIN**2 * ratio(exponential, np.minimum(line, flat), np.inf)
        weight = weight.clip(0) * (n - width >= _LEAST_VALUES)
        return cls(np.nan_to_num(rates[:, -1:]) * weight, end, n)

    def transform(self, batch: Batch) -> Batch:
        """Deflate."""
        if not self.rate.any():
            return batch
        return replace(batch, values=batch.values / self._factor(batch.positions))

    def inverse_transform(self, rest: Estimate, targets: Targets) -> Estimate:
        """Inflate."""
        if not self.rate.any():
            return rest
        if targets.future is None:
            return rest.mapped(self._factor(targets.past.positions), 0.0)
        return rest.mapped(self._factor(targets.past.end[:, None] + targets.steps), 0.0)

    def _factor(self, positions: Ints) -> Floats:
        since = positions - self.end
        within = np.minimum(since, self.reach)
        logs = (self.rate * within).clip(-_LARGEST_LOG * 10, _LARGEST_LOG * 10)
        return np.exp(logs) * (1 + self.rate.clip(0) * (since - within))
