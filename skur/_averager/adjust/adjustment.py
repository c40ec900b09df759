"""What every adjustment does, and how several are applied one after another."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Protocol, Self

import numpy as np

from skur._algebra.arrays import Bools, Floats, Ints
from skur._averager.inputs.training import Sums, Training, as_given
from skur._series.batch import Batch, Future

NO_STEPS = np.empty(0, np.int64)  # for forecasts in the sample


@dataclass(frozen=True)
class Targets:
    """The N dates that are forecast: steps of `future`, or else the dates of `past`."""

    past: Batch  # as it was given to the adjustment's `transform`
    future: Future | None
    steps: Ints
    spread: bool = False  # whether standard errors are wanted

    @property
    def dates(self) -> Batch | Future:
        """The regressors, phases and times of the dates that are forecast."""
        return self.past if self.future is None else self.future.at(self.steps)


@dataclass(frozen=True)
class Estimate:
    """Forecasts on their way from the adjusted series back to y: (B, N)."""

    mean: Floats
    factor: Floats  # converts an error of the members to the units of `mean`
    sd: Floats  # the spread that the adjustments add
    # (K, B, N): how much higher y is if each of K jumps lasts than if it passes, and
    # the chance that it lasts
    jumps: Floats
    chances: Floats

    @classmethod
    def of(cls, mean: Floats) -> "Estimate":
        """Start from the members' forecasts, with no adjustment undone yet."""
        no_jumps = np.empty((0, *mean.shape))
        return cls(mean, np.ones_like(mean), np.zeros_like(mean), no_jumps, no_jumps)

    def mapped(self, factor: Floats | float, shift: Floats | float) -> Self:
        """Return the estimate of ``factor * x + shift``, where this one is of x."""
        return replace(
            self,
            mean=factor * self.mean + shift,
            factor=factor * self.factor,
            sd=factor * self.sd,
            jumps=factor * self.jumps,
        )

    def or_else(self, factor: Floats, shift: Floats, chance: Floats) -> Self:
        """Mix x, which has some `chance`, with the outcome ``factor * x + shift``."""
        mixed = self.mapped(chance + (1 - chance) * factor, (1 - chance) * shift)
        jump = self.mean - (factor * self.mean + shift)
        return replace(
            mixed,
            jumps=np.concatenate([mixed.jumps, [jump]]),
            chances=np.concatenate([self.chances, [chance]]),
        )


class Adjustment(Protocol):
    """Something that is taken out of y before the members see it, and put back after.

    At each date, y is a factor times the adjusted series, plus a shift.
    """

    version: ClassVar[str]

    @classmethod
    def fit(cls, data: Training) -> Self:
        """Estimate the adjustment from the series as the earlier ones have left it."""

    def prepared_for(self, batch: Batch) -> Self:
        """Return the adjustment with any search of a new history done once and kept."""
        return self

    def transform(self, batch: Batch) -> Batch:
        """Return the adjusted series, on the same dates."""

    def inverse_transform(self, estimate: Estimate, targets: Targets) -> Estimate:
        """Undo the adjustment in forecasts of the adjusted series."""
        return estimate

    def pooled_sums(self) -> Sums:
        """Return the sums that the training data add to a pool that is collecting."""
        return Sums()

    def effects(self, baseline: Floats, targets: Targets) -> Floats | float:
        """Return what each column of X, and last the holidays, add: (B, q + 1, N)."""
        return 0.0

    def set_aside(self, past: Batch) -> Floats | float:
        """Return the size of each outlier, and then of each level shift: (2, B, T)."""
        return 0.0

    def in_doubt(self, past: Batch, steps: Ints) -> Bools | bool:
        """Flag the (B, T) dates of large jumps that may pass within (B,) `steps`."""
        return False

    def structural_zeros(self, past: Batch) -> Bools | bool:
        """Tell which dates of a history are zero by rule, with no error: (B, T)."""
        return False


@dataclass(frozen=True)
class Adjustments:
    """The fitted adjustments, and one history as each of them has left it."""

    parts: tuple[Adjustment, ...]
    history: Batch
    stages: tuple[Batch, ...]  # its last dates, before each part and after the last

    @classmethod
    def fit(
        cls, kinds: tuple[type[Adjustment], ...], data: Training
    ) -> tuple["Adjustments", Training]:
        """Fit the adjustments in turn. Return them, and the members' training data."""
        parts, stages = [], [data.adjusted]
        for kind in kinds:
            part = kind.fit(data)
            data = data.with_adjusted(part.transform(data.adjusted))
            parts.append(part)
            stages.append(data.adjusted)
        adjustments = cls(tuple(parts), data.given, tuple(stages))
        return adjustments, data.with_adjusted(adjustments.adjusted)

    def on(self, history: Batch, n_dates: int) -> "Adjustments":
        """Apply the same fitted adjustments to the last `n_dates` of a history."""
        stages = [history.tail(n_dates)]
        is_covered = stages[0].values.shape[1] <= self.stages[0].values.shape[1]
        if history is self.history and is_covered:
            return self
        parts = []
        for part in self.parts:
            parts.append(part.prepared_for(stages[-1]))
            stages.append(parts[-1].transform(stages[-1]))
        return Adjustments(tuple(parts), history, tuple(stages))

    @cached_property
    def adjusted(self) -> Batch:
        """The adjusted series that the members see. They never see X."""
        return self.stages[-1].without_exog()

    @cached_property
    def structural_zeros(self) -> Bools:
        """Where the adjusted series is zero by rule, as on a closed Sunday: (B, T)."""
        is_zero = np.zeros(self.adjusted.values.shape, bool)
        for part, past in zip(self.parts, self.stages, strict=False):
            is_zero |= part.structural_zeros(past)
        return is_zero

    def in_doubt(self, steps: Ints) -> Bools:
        """Flag the (B, T) dates of large jumps that may pass within (B,) `steps`."""
        in_doubt = np.zeros(self.adjusted.values.shape, bool)
        for part, past in zip(self.parts, self.stages, strict=False):
            in_doubt |= part.in_doubt(past, steps)
        return in_doubt

    def uncertain_values(self, n_dates: int) -> Batch:
        """Return the last values of y as given, with NaN where they show no error.

        Those are the dates that an adjustment left out, and the structural zeros.
        """
        recent = as_given(self.history, self.adjusted, n_dates)
        is_certain = self.structural_zeros[:, -n_dates:]
        return replace(recent, values=np.where(is_certain, np.nan, recent.values))

    @cached_property
    def past_factor(self) -> Floats:
        """The factor that converts the adjusted series' errors to y's units: (B, T)."""
        return self.inverse_transform_in_sample(self.adjusted.values).factor

    def inverse_transform(
        self, mean: Floats, future: Future | None, steps: Ints, spread: bool = False
    ) -> Estimate:
        """Undo every adjustment in (B, S) forecasts for some steps of `future`.

        The adjustments' own standard errors are computed only if `spread` is set.
        """
        estimate = Estimate.of(mean)
        for part, targets in self._last_to_first(future, steps, spread):
            estimate = part.inverse_transform(estimate, targets)
        return estimate

    def inverse_transform_in_sample(self, mean: Floats) -> Estimate:
        """Undo every adjustment in (B, T) forecasts for the dates of the history."""
        return self.inverse_transform(mean, None, NO_STEPS)

    def effects(self, mean: Floats, future: Future | None, steps: Ints) -> Floats:
        """Undo every adjustment in forecasts, and split each forecast into its parts.

        The parts are each column of X, the holidays, and the baseline: (B, q + 2, N).
        Without a future, the forecasts are for the dates of the history.
        """
        n_series, n_forecasts = mean.shape
        effects = np.zeros((n_series, self.history.exog.shape[1] + 1, n_forecasts))
        for part, targets in self._last_to_first(future, steps):
            own_effects = part.effects(mean - effects.sum(axis=1), targets)
            undone = part.inverse_transform(Estimate.of(mean), targets)
            effects = effects * undone.factor[:, None] + own_effects
            mean = undone.mean
        baseline = mean - effects.sum(axis=1)
        return np.hstack([effects, baseline[:, None]])

    @cached_property
    def set_aside(self) -> Floats:
        """The sizes of the outliers and the level shifts, in y's units: (2, B, T)."""
        sizes = np.zeros((2, *self.adjusted.values.shape))
        for part, targets in self._last_to_first(None, NO_STEPS):
            if sizes.any():
                placeholder = Estimate.of(self.adjusted.values)  # for its factor
                sizes *= part.inverse_transform(placeholder, targets).factor
            sizes += part.set_aside(targets.past)
        return sizes

    def _last_to_first(
        self, future: Future | None, steps: Ints, spread: bool = False
    ) -> Iterator[tuple[Adjustment, Targets]]:
        """Yield the adjustments in the order of undoing, each with its targets."""
        for place in reversed(range(len(self.parts))):
            yield self.parts[place], Targets(self.stages[place], future, steps, spread)
