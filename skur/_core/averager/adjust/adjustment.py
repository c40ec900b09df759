"""The adjustments, one after another."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Protocol, Self

import numpy as np

from skur._core.algebra.arrays import Floats, Ints
from skur._core.averager.inputs.training import Sums, Training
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


@dataclass(frozen=True)
class Adjustments:
    """Fitted parts, and one history as each of them has left it."""

    parts: tuple[Adjustment, ...]
    history: Batch
    stages: tuple[Batch, ...]  # its last dates, before each part and after the last

    @classmethod
    def fit(
        cls, kinds: tuple[type[Adjustment], ...], data: Training
    ) -> tuple["Adjustments", Training]:
        """Fit each to what the one before has left, and return that of the last."""
        parts, stages = [], [data.rest]
        for kind in kinds:
            parts.append(kind.fit(data))
            stages.append(parts[-1].transform(data.rest))
            data = data.with_rest(stages[-1])
        return cls(tuple(parts), data.given, tuple(stages)), data

    def on(self, history: Batch, n_dates: int) -> "Adjustments":
        """Apply the same parts to the last dates of a history."""
        stages = [history.tail(n_dates)]
        is_covered = stages[0].values.shape <= self.rest.values.shape
        if history is self.history and is_covered:
            return self
        for part in self.parts:
            stages.append(part.transform(stages[-1]))
        return replace(self, history=history, stages=tuple(stages))

    @property
    def rest(self) -> Batch:
        """What the members see."""
        return self.stages[-1]

    @cached_property
    def past_factor(self) -> Floats:
        """That by which an error in the rest is one in y: (B, T)."""
        return self.inverse_transform(self.rest.values, None, np.empty(0, int)).factor

    def inverse_transform(
        self, rest: Floats, future: Future | None, steps: Ints
    ) -> Estimate:
        """Undo them all, for steps of `future`, or else for the dates of the stages."""
        estimate = Estimate.of(rest)
        for part, targets in self._backwards(future, steps):
            estimate = part.inverse_transform(estimate, targets)
        return estimate

    def effects(self, rest: Floats, future: Future | None, steps: Ints) -> Floats:
        """Split the same forecasts into what X and holidays add, and last a baseline.

        The shape is (B, q + 2, N).
        """
        n_columns = self.history.exog.shape[1] + 1
        effects, mean = np.zeros((len(rest), n_columns, rest.shape[1])), rest
        for part, targets in self._backwards(future, steps):
            own = part.effects(mean - effects.sum(axis=1), targets)
            undone = part.inverse_transform(Estimate.of(mean), targets)
            effects, mean = effects * undone.factor[:, None] + own, undone.mean
        return np.hstack([effects, (mean - effects.sum(axis=1))[:, None]])

    @cached_property
    def set_aside(self) -> Floats:
        """Return the outliers and the level shifts, in the units of y: (2, B, T)."""
        sizes, zeros = np.zeros((2, *self.rest.values.shape)), 0 * self.rest.values
        for part, targets in self._backwards(None, np.empty(0, int)):
            if sizes.any():
                sizes *= part.inverse_transform(Estimate.of(zeros), targets).factor
            sizes += part.set_aside(targets.past)
        return sizes

    def _backwards(
        self, future: Future | None, steps: Ints
    ) -> Iterator[tuple[Adjustment, Targets]]:
        for part, past in zip(self.parts[::-1], self.stages[-2::-1], strict=True):
            yield part, Targets(past, future, steps)
