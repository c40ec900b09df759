"""The smoother: a direct ridge regression on weighted means of the past."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from skur._algebra.arrays import Floats, Ints, count_true
from skur._averager.inputs.features import SmoothedFeatures
from skur._averager.members.member import ByStep, Member, StepChunk, Validation
from skur._averager.members.smoother_rows import predicted_change


@dataclass(frozen=True)
class Smoother(ByStep, Member):
    """A member that forecasts ``z[t + h] = level[t] + coefficients' features[t]``."""

    version = "smoother 3"
    # The prior of its weight. If that is higher or comes sooner, a fit to few rows adds
    # noise. If it is lower, long series rely too much on a few lags.
    largest_prior = 0.75  # the prior mean on a long series
    half_prior_rows = 80.0  # the effective rows at which the mean is half of that
    relative_prior_sd = 0.4  # the prior's standard deviation, over its mean
    # An origin with up to so many times the mean leverage is ordinary. With less, the
    # smoother loses weight at a seasonal peak. With more, a small jump unsettles it.
    ordinary_leverage = 12.0

    coefficients: Floats  # (B, S, m)
    covariance: Floats  # (B, S, m - 1, m - 1): of all coefficients but the constant
    usual_variance: Floats  # (B, S): what that covariance adds to the average row

    @classmethod
    def fit(cls, chunk: StepChunk, overlap: Floats) -> tuple[Self, Validation | None]:
        """Fit each step, and forecast each block of dates from the other blocks."""
        rows = chunk.smoother_rows
        residuals, penalty = rows.pilot_fit()
        coefficients, forecasts = rows.solve(penalty, chunk.data.n_origins)
        squared_rows = count_true(rows.is_usable) ** 2 / overlap
        share = squared_rows / (squared_rows + cls.half_prior_rows**2)
        prior = cls.largest_prior * share
        validation = Validation(forecasts, prior, cls.relative_prior_sd * prior)
        return cls(coefficients, *rows.covariance(residuals, penalty)), validation

    def forecast(
        self, features: SmoothedFeatures, origins: slice, clocks: Ints
    ) -> Floats:
        """Add the predicted change to the level at each origin: (B, S, T)."""
        return forecast_with(self.coefficients, features, origins, clocks)

    def extrapolation_variance(
        self, features: SmoothedFeatures, origins: slice, clocks: Ints
    ) -> Floats | float:
        """Return how far ``x' V x`` exceeds what ordinary origins reach: (B, S, T).

        Here x holds the regressors, and V is the covariance of the coefficients.
        """
        at_targets = features.at_targets(origins, clocks)
        at_origin = features.at_origin[:, None, :-1, origins]
        x = np.concatenate([at_targets, at_origin.repeat(clocks.shape[2], 1)], axis=2)
        variance = (x * (self.covariance @ x)).sum(axis=2)
        ordinary = self.ordinary_leverage * self.usual_variance[..., None]
        return np.maximum(variance - ordinary, 0.0)


def forecast_with(
    coefficients: Floats, features: SmoothedFeatures, origins: slice, clocks: Ints
) -> Floats:
    """Forecast z by (B, S, m) coefficients of the smoothed features: (B, S, T)."""
    at_targets = features.at_targets(origins, clocks)
    change = predicted_change(
        at_targets, features.at_origin[..., origins], coefficients
    )
    return features.level[:, None, origins] + change
