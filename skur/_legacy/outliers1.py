"""The outliers and level shifts of format 3."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from skur._algebra.arrays import Bools, Floats
from skur._averager.adjust.adjustment import Adjustment, Estimate, Targets
from skur._averager.inputs.training import Training
from skur._legacy.anomalies1 import Anomalies1
from skur._series.batch import Batch


@dataclass(frozen=True)
class JumpEstimate(Estimate):
    """Forecasts after a last jump that may pass or last."""

    jump: Floats  # how much higher the forecast is if it lasts than if not
    chance: Floats  # the probability that it lasts

    def mapped(self, factor: Floats | float, shift: Floats | float) -> Self:
        """Scale the jump too."""
        return replace(super().mapped(factor, shift), jump=factor * self.jump)


@dataclass(frozen=True)
class Outliers1(Adjustment):
    """The rest has no outliers, and is all at the level at which training ended.

    They are looked for anew in whatever is transformed, since later values tell.
    """

    version = "outliers 1"

    may_have: Bools  # (B, 1)
    training: Batch
    searched: Batch  # the training data, or a newer history
    in_searched: Anomalies1 | None

    @classmethod
    def fit(cls, data: Training) -> Self:
        """In an intermittent series every sale is a jump, and none is an outlier."""
        may_have = ~data.series_type.is_intermittent
        batch = data.adjusted
        return cls(may_have, batch, batch, Anomalies1.find(batch, may_have))

    def prepared_for(self, batch: Batch) -> Self:
        """Search a new history once, for both `transform` and its inverse."""
        return replace(self, searched=batch, in_searched=self._found(batch))

    def _found(self, batch: Batch) -> Anomalies1 | None:
        if batch is self.searched:
            return self.in_searched
        return Anomalies1.find(batch, self.may_have)

    def transform(self, batch: Batch) -> Batch:
        """Take them out."""
        if (found := self._found(batch)) is None:
            return batch
        factor, shift = found.affine(self._level(found, batch) + found.outliers)
        return replace(batch, values=(batch.values - shift) / factor)

    def inverse_transform(self, estimate: Estimate, targets: Targets) -> Estimate:
        """Go on from the level at the origin. A last jump lasts by its chance."""
        if (found := self._found(targets.past)) is None:
            return estimate
        level = self._level(found, targets.past)
        if targets.future is None:
            return estimate.mapped(*found.affine(level - found.shifts))
        gone = estimate.mapped(*found.affine(level[:, -1:]))
        lasts = gone.mapped(*found.affine(found.unsettled))
        jump, chance = (
            lasts.mean - gone.mean,
            found.chance + np.zeros_like(estimate.mean),
        )
        mean = gone.mean + chance * jump
        return JumpEstimate(**vars(gone) | {"mean": mean}, jump=jump, chance=chance)

    def set_aside(self, past: Batch) -> Floats:
        """Return the size of each outlier, and then of each level shift: (2, B, T)."""
        if (found := self._found(past)) is None:
            return np.zeros((2, *past.values.shape))
        sizes, values = [], past.values
        for each in (found.outliers, found.shifts):
            factor, shift = found.affine(each)
            without = (values - shift) / factor
            sizes.append(np.nan_to_num(values - without) * (each != 0))
            values = without
        return np.array(sizes)

    def _level(self, found: Anomalies1, batch: Batch) -> Floats:
        """Add up the shifts from the end of training to each date: (B, T)."""
        is_trained = batch.positions <= self.training.end[:, None]
        so_far = (found.shifts * is_trained).sum(axis=1, keepdims=True)
        return found.shifts.cumsum(axis=1) - so_far
