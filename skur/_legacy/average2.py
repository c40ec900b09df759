"""The model of format 3."""

from dataclasses import fields
from functools import cached_property
from typing import Self

import numpy as np

from skur._algebra.arrays import Ints
from skur._algebra.smoothing import known_mean, lagged
from skur._ar.sample import Terms, Units
from skur._averager.adjust.adjustment import Adjustments
from skur._averager.inputs.calendar import base_cycle
from skur._averager.inputs.training import Sums, Training
from skur._averager.inputs.window import Scaler, SeriesType
from skur._averager.method import Parts
from skur._averager.model import Average
from skur._fitted.contract import Forecast
from skur._series.batch import Batch


class _Scaler2(Scaler):
    """A series that showed no change over a cycle kept the scale of `Units`."""

    @classmethod
    def of(cls, batch: Batch, series_type: SeriesType, n_dates: int) -> "Scaler":
        """Measure the center and the unit of each series."""
        units = Units(batch, Terms())  # so that squares do not overflow
        values = units.standardize(batch.values)
        changes = values - lagged(values, base_cycle(batch.periods))
        typical_change = np.sqrt(known_mean(changes**2))
        unit = np.where(typical_change > 0, typical_change, 1.0)
        center = units.restore(known_mean(values))
        return cls(center, unit * units.scale, series_type, n_dates)


class _Training2(Training):
    """The training data, standardized by that scaler."""

    @classmethod
    def of(cls, data: Training) -> Self:
        return cls(*(getattr(data, field.name) for field in fields(data)))

    @cached_property
    def scaler(self) -> Scaler:
        recent = self.adjusted.tail(self.n_dates)
        return _Scaler2.of(recent, self.series_type, self.n_dates)


class Parts2(Parts):
    """The parts of formats 2 and 3, which were all fitted with that scaler."""

    def fit(self, data: Training, steps: Ints) -> Average:
        """Fit the parts as today, but on the old scale."""
        return super().fit(_Training2.of(data), steps)

    def pooled_sums(self, data: Training, steps: Ints) -> Sums:
        """Return the batch's pooled sums, on the old scale."""
        return super().pooled_sums(_Training2.of(data), steps)


class Average2(Average):
    """It had no fitted values just after a closure."""

    version = "average 2"

    def _fitted_by_lags(self, adjustments: Adjustments) -> Forecast:
        return self.lags.fitted(adjustments.adjusted)
