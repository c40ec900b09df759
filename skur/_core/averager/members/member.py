"""What every member does."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Protocol, Self

import numpy as np

from skur._core.algebra.arrays import Floats, Ints, chunks
from skur._core.averager.inputs.features import SmoothedFeatures
from skur._core.averager.inputs.pool import Sums
from skur._core.averager.inputs.training import Training
from skur._core.averager.members.ridge import SmootherRows

_ORIGINS_AT_A_TIME = 2**18  # of all series and steps


@dataclass(frozen=True)
class Steps:
    """The training data of the steps that are solved together."""

    data: Training
    values: Ints  # (S,)
    places: slice  # among all steps

    @classmethod
    def chunks(cls, data: Training, steps: Ints) -> Iterator["Steps"]:
        """Cut the steps. Those beyond all rows come out alike, so one serves them."""
        reach = max(data.n_dates, data.pool.last_step + 1)
        n_distinct = min(int(np.searchsorted(steps, reach)) + 1, len(steps))
        for some in chunks(n_distinct, data.features.level.size, _ORIGINS_AT_A_TIME):
            yield cls(data, steps[some], some)

    @cached_property
    def rows(self) -> SmootherRows:
        """The regression rows, which several members read."""
        return SmootherRows.of(self.data.features, self.values)


@dataclass(frozen=True)
class Validation:
    """A member's forecasts out of its sample, and its weight before those are seen."""

    past: Floats  # (B, S, V): of z, from each origin in the validation window; or NaN
    prior: Floats | float  # (B, S)
    prior_sd: Floats | float
    borrowed_sd: Floats | float = 0.0  # of errors, if other series suggest one
    stride: int = 1  # between the origins that have a forecast


class Member(Protocol):
    """A direct forecast of the rest. It is a `ByStep` dataclass."""

    version: ClassVar[str]

    @classmethod
    def fit(cls, steps: Steps, overlap: Floats) -> tuple[Self, Validation | None]:
        """Fit it. Without a validation it gets no weight.

        `overlap`, (B, S), is the number of neighbouring errors that are worth one.
        """

    @classmethod
    def lend(cls, data: Training, steps: Ints) -> Sums:
        """Return what the batch adds to a pool."""
        return Sums()

    def forecast(
        self, features: SmoothedFeatures, origins: slice, clocks: Ints
    ) -> Floats:
        """Forecast z for (B, P + 1, S, T) target clocks, or give NaN: (B, S, T)."""
