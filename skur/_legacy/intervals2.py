"""The intervals of format 3."""

from dataclasses import dataclass

import numpy as np

from skur._algebra.arrays import Floats
from skur._averager.adjust.adjustment import (
    Estimate,
)
from skur._averager.intervals.distribution import PROBABILITIES, EmpiricalForecast
from skur._averager.intervals.empirical import IntervalInputs
from skur._fitted.contract import Forecast
from skur._legacy.intervals3 import EmpiricalIntervals3
from skur._legacy.outliers1 import JumpEstimate


@dataclass(frozen=True)
class _JumpForecast(EmpiricalForecast):
    """The quantiles on a last jump's side assumed that it lasts, by its chance."""

    jump: Floats
    chance: Floats

    def _centers(self) -> Floats:
        jump, chance = self.jump[:, None], self.chance[:, None]
        lasts = np.where(jump > 0, 1 - chance < PROBABILITIES, chance > PROBABILITIES)
        return self.mean[:, None] + jump * (lasts - chance)


class EmpiricalIntervals2(EmpiricalIntervals3):
    """They were narrower on few errors, and mixed a last jump's two outcomes."""

    version = "empirical intervals 2"
    small_sample, shared_correlation = 6.0, 1.0

    def around(
        self, estimate: Estimate, lags: Forecast, origins: IntervalInputs
    ) -> Forecast:
        """Give forecasts their distribution."""
        forecast = super().around(estimate, lags, origins)
        if not isinstance(estimate, JumpEstimate):
            return forecast
        fields = vars(forecast)
        return _JumpForecast(**fields, jump=estimate.jump, chance=estimate.chance)

    @staticmethod
    def _sides_in_roots(estimate: Estimate, offset: Floats) -> list[Floats]:
        _, above = EmpiricalIntervals3._sides_in_roots(estimate, offset)
        return [above, above]
