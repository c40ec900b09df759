"""The smoother: a direct ridge regression on weighted means of the past."""

from dataclasses import dataclass
from typing import Self

from skur._core.algebra.arrays import Floats, Ints, count_true
from skur._core.averager.inputs.features import SmoothedFeatures
from skur._core.averager.members.member import ByStep, Member, StepChunk, Validation
from skur._core.averager.members.smoother_rows import SmootherRows, predicted_change


@dataclass(frozen=True)
class Smoother(ByStep, Member):
    """A member that forecasts ``z[t + h] = level[t] + coefficients' features[t]``."""

    version = "smoother 2"
    # The prior of its weight. The values are judgments.
    largest_prior = 0.75  # the prior mean on a long series
    half_prior_rows = 80.0  # the effective rows at which the mean is half of that
    relative_prior_sd = 0.4  # the prior's standard deviation, over its mean

    coefficients: Floats  # (B, S, m)

    @classmethod
    def fit(cls, chunk: StepChunk, overlap: Floats) -> tuple[Self, Validation | None]:
        """Fit each step, and forecast each block of dates from the other blocks."""
        rows = chunk.smoother_rows
        coefficients, forecasts = cls._solve(rows, chunk.data.n_origins)
        squared_rows = count_true(rows.is_usable) ** 2 / overlap
        share = squared_rows / (squared_rows + cls.half_prior_rows**2)
        prior = cls.largest_prior * share
        validation = Validation(forecasts, prior, cls.relative_prior_sd * prior)
        return cls(coefficients), validation

    def forecast(
        self, features: SmoothedFeatures, origins: slice, clocks: Ints
    ) -> Floats:
        """Add the predicted change to the level at each origin: (B, S, T)."""
        at_targets = features.at_targets(origins, clocks)
        at_origin = features.at_origin[..., origins]
        change = predicted_change(at_targets, at_origin, self.coefficients)
        return features.level[:, None, origins] + change

    @staticmethod
    def _solve(rows: SmootherRows, n_origins: int) -> tuple[Floats, Floats]:
        """Return the coefficients, and cross-validated forecasts from late origins."""
        _, penalty = rows.pilot_fit()
        return rows.solve(penalty, rows.grams[..., 0, 1:], n_origins)
