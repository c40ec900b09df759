"""What every adjustment does."""

from dataclasses import dataclass
from typing import ClassVar, Protocol, Self

import numpy as np

from skur._core.algebra.arrays import Floats, Ints
from skur._core.averager.inputs.pool import Sums
from skur._core.averager.inputs.training import Training
from skur._core.data.batch import Batch, Future


@dataclass(frozen=True)
class Targets:
    """The N dates that are forecast: some steps ahead, or else those of `past`."""

    past: Batch  # as the adjustment's `transform` was given it
    future: Future | None
    steps: Ints

    @property
    def dates(self) -> Batch | Future:
        """Their regressors, phases and times."""
        return self.past if self.future is None else self.future.at(self.steps)


@dataclass(frozen=True)
class Estimate:
    """Forecasts on their way back through the adjustments: (B, N)."""

    mean: Floats
    factor: Floats  # by which an error of the members carries over
    sd: Floats  # of the adjustments' own errors
    jump: Floats  # from the forecast if a last jump passes, to that if it lasts
    chance: Floats  # that it lasts

    @classmethod
    def of(cls, rest: Floats) -> "Estimate":
        """Start from the members' forecasts."""
        return cls(rest, np.ones_like(rest), *np.zeros((3, *rest.shape)))

    def mapped(self, factor: Floats | float, shift: Floats | float) -> "Estimate":
        """Return that of ``factor * x + shift``."""
        mean, sd, jump = (
            factor * self.mean + shift,
            factor * self.sd,
            factor * self.jump,
        )
        return Estimate(mean, factor * self.factor, sd, jump, self.chance)


class Adjustment(Protocol):
    """Something that is taken out of y before the members see it, and put back.

    At each date, y is a factor times the rest, plus a shift.
    """

    version: ClassVar[str]

    @classmethod
    def fit(cls, data: Training) -> Self:
        """Estimate it from what the adjustments before it have left."""

    def transform(self, batch: Batch) -> Batch:
        """Return the rest, on the same dates."""

    def inverse_transform(self, rest: Estimate, targets: Targets) -> Estimate:
        """Put it back into forecasts of the rest."""
        return rest

    def lend(self) -> Sums:
        """Return what the training data add to a pool."""
        return Sums()

    def effects(self, baseline: Floats, targets: Targets) -> Floats | float:
        """Say what each column of X adds, and last the holidays: (B, q + 1, N)."""
        return 0.0

    def set_aside(self, past: Batch) -> Floats | float:
        """Return the size of each outlier, and then of each level shift: (2, B, T)."""
        return 0.0
