"""The smoother: a direct ridge regression on weighted means of the past."""

from dataclasses import dataclass
from typing import Self

from skur._core.algebra.arrays import Floats, Ints, count_true
from skur._core.averager.inputs.features import SmoothedFeatures
from skur._core.averager.members.member import ByStep, Member, Steps, Validation
from skur._core.averager.members.smoother_rows import SmootherRows, moves


@dataclass(frozen=True)
class Smoother(ByStep, Member):
    """``z[t + h] = level[t] + coefficients' features``."""

    version = "smoother 2"
    largest_prior = 0.75  # its prior weight on a long series
    half_prior_rows = 80.0  # the effective rows at which it has half of that
    relative_prior_sd = 0.4

    coefficients: Floats  # (B, S, m)

    @classmethod
    def fit(cls, steps: Steps, overlap: Floats) -> tuple[Self, Validation | None]:
        """Validate by blocks of dates, each forecast by a fit to the others."""
        coefficients, past = cls._solve(steps.rows, steps.data.n_origins)
        square = count_true(steps.rows.origins) ** 2 / overlap
        prior = cls.largest_prior * square / (square + cls.half_prior_rows**2)
        return cls(coefficients), Validation(past, prior, cls.relative_prior_sd * prior)

    def forecast(
        self, features: SmoothedFeatures, origins: slice, clocks: Ints
    ) -> Floats:
        """See `Member`."""
        at_targets = features.at_targets(origins, clocks)
        move = moves(at_targets, features.at_origin[..., origins], self.coefficients)
        return features.level[:, None, origins] + move

    @staticmethod
    def _solve(rows: SmootherRows, n_origins: int) -> tuple[Floats, Floats]:
        _, ridge = rows.rough_fit()
        return rows.solve(ridge, rows.grams[..., 0, 1:], n_origins)
