"""What every adjustment does."""

from dataclasses import dataclass
from typing import ClassVar, Protocol, Self

from skur._core.algebra.arrays import Floats, Ints
from skur._core.averager.inputs.training import Training
from skur._core.data.batch import Batch, Future
from skur._core.forecasts.contract import Equations


@dataclass(frozen=True)
class Targets:
    """The N dates that are forecast: some steps ahead, or else those of `past`."""

    past: Batch  # as the adjustment's `transform` was given it
    future: Future | None
    steps: Ints


class Adjustment(Protocol):
    """Something that is taken out of y before the members see it, and put back."""

    version: ClassVar[str]

    @classmethod
    def fit(cls, data: Training) -> Self:
        """Estimate it from what the adjustments before it have left."""

    def transform(self, batch: Batch) -> Batch:
        """Return the rest, on the same dates."""

    def inverse_transform(self, rest: Floats, targets: Targets) -> Floats:
        """Put it back into (B, N) forecasts of the rest."""
        return rest

    def fold_into(self, equations: Equations, targets: Targets) -> Equations:
        """Rewrite equations of the rest so that they act on the series as it came."""
        return equations
