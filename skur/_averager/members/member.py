"""What every member does, and how members are fitted a few steps at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Protocol, Self

import numpy as np

from skur._algebra.arrays import Floats, Ints, chunks
from skur._averager.inputs.features import SmoothedFeatures
from skur._averager.inputs.training import Sums, Training
from skur._averager.members.smoother_rows import SmootherRows

_ROWS_AT_A_TIME = 2**18  # over all series and steps of a chunk, which bounds memory


@dataclass(frozen=True)
class StepChunk:
    """Some steps that are fitted together, with the training data."""

    data: Training
    steps: Ints  # (S,)
    places: slice  # of these steps among all that were asked for

    @classmethod
    def split(cls, data: Training, steps: Ints) -> Iterator["StepChunk"]:
        """Cut the steps into chunks that fit in memory.

        All steps too long to have any rows get the same fit, so only the first is kept.
        """
        first_without_rows = max(data.n_dates, data.pool.last_step + 1)
        n_with_rows = int(np.searchsorted(steps, first_without_rows))
        n_distinct = min(n_with_rows + 1, len(steps))
        for places in chunks(n_distinct, data.window.z.size, _ROWS_AT_A_TIME):
            yield cls(data, steps[places], places)

    @cached_property
    def smoother_rows(self) -> SmootherRows:
        """The regression rows that the smoother and the pooled smoother share."""
        return SmootherRows.of(self.data.features, self.steps)


@dataclass(frozen=True)
class Validation:
    """A member's out-of-sample forecasts, and the normal prior of its weight."""

    forecasts: Floats  # (B, S, T): of z from each origin in the validation window
    prior: Floats | float  # (B, S): the prior mean
    prior_sd: Floats | float
    pooled_sd: Floats | float = 0.0  # the size of errors, if other series suggest one
    stride: int = 1  # the distance between origins that have a forecast, and not NaN


class Member(Protocol):
    """A direct forecast of the adjusted series. Each is also a `ByStep` dataclass."""

    version: ClassVar[str]

    @classmethod
    def fit(cls, chunk: StepChunk, overlap: Floats) -> tuple[Self, Validation | None]:
        """Fit and validate the member. Without a validation it gets no weight.

        `overlap`, (B, S), is the number of neighbouring errors that are worth one.
        """

    @classmethod
    def pooled_sums(cls, data: Training, steps: Ints) -> Sums:
        """Return the sums that a batch adds to a pool for this member."""
        return Sums()

    def forecast(
        self, features: SmoothedFeatures, origins: slice, clocks: Ints
    ) -> Floats:
        """Forecast z at (B, P + 1, S, T) target clocks, or give NaN: (B, S, T)."""

    def extrapolation_variance(
        self, features: SmoothedFeatures, origins: slice, clocks: Ints
    ) -> Floats | float:
        """Return a variance that grows as an origin is unlike the training rows."""
        return 0.0


class ByStep:
    """A dataclass whose arrays all start with the axes (B, S)."""

    def of_steps(self, places: Ints) -> Self:
        """Return a copy that keeps only the steps at these places."""
        return _map_arrays(lambda array: array[:, places], self)


def join_steps(by_chunk: list[Any], n_steps: int) -> Any:
    """Join what was fitted to each chunk, and repeat the last step up to `n_steps`."""

    def join(*arrays: np.ndarray) -> np.ndarray:
        """Put the chunks' arrays one after another along the steps."""
        whole = np.concatenate(arrays, axis=1)
        return whole[:, np.minimum(np.arange(n_steps), whole.shape[1] - 1)]

    return _map_arrays(join, *by_chunk)


def _map_arrays(function: Callable, *objects: Any) -> Any:
    """Apply a function to the matching arrays of objects that have the same structure.

    It looks inside tuples and `ByStep` dataclasses, and builds one more such object.
    Any other field is taken from the first object.
    """
    first = objects[0]
    if isinstance(first, np.ndarray):
        return function(*objects)
    if isinstance(first, ByStep):
        fields = (tuple(vars(each).values()) for each in objects)
        return type(first)(*_map_arrays(function, *fields))
    if isinstance(first, tuple):
        matching = zip(*objects, strict=True)
        return tuple(_map_arrays(function, *items) for items in matching)
    return first
