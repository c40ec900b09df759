"""What every member does."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Protocol, Self

import numpy as np

from skur._core.algebra.arrays import Floats, Ints, chunks
from skur._core.averager.inputs.features import SmoothedFeatures
from skur._core.averager.inputs.training import Sums, Training
from skur._core.averager.members.smoother_rows import SmootherRows


class ByStep:
    """A dataclass whose arrays start with the axes (B, S)."""

    def of_steps(self, index: Ints) -> Self:
        """Pick steps."""
        return _by_array(lambda array: array[:, index], self)


def joined(chunks: list[Any], n_steps: int) -> Any:
    """Put chunks of steps one after another, and repeat the last up to `n_steps`."""

    def join(*arrays: np.ndarray) -> np.ndarray:
        whole = np.concatenate(arrays, axis=1)
        return whole[:, np.minimum(np.arange(n_steps), whole.shape[1] - 1)]

    return _by_array(join, *chunks)


def _by_array(function: Callable, *parts: Any) -> Any:
    first = parts[0]
    if isinstance(first, ByStep):
        fields = (tuple(vars(part).values()) for part in parts)
        return type(first)(*_by_array(function, *fields))
    if isinstance(first, tuple):
        return tuple(_by_array(function, *each) for each in zip(*parts, strict=True))
    return function(*parts) if isinstance(first, np.ndarray) else first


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
