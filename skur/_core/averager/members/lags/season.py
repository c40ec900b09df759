"""The seasonal indices that the lag families are adjusted by."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from skur._core.algebra.arrays import Floats, Ints
from skur._core.algebra.smoothing import known_mean
from skur._core.averager.inputs.pool import Pool, Sums
from skur._core.averager.inputs.series_type import SeriesType
from skur._core.averager.inputs.training import Training
from skur._core.averager.members.lags.decomposition import INDICES, Decomposition
from skur._core.data.batch import Batch
from skur._core.forecasts.contract import Equations
from skur._core.forecasts.distribution import Forecast


@dataclass(frozen=True)
class Season:
    """``x = factor * adjusted + shift``, for each slot of one season: (B, sp)."""

    decomposition: ClassVar[type[Decomposition]] = Decomposition
    least_factor = 0.3  # a lower one would magnify its slot's noise

    factor: Floats
    shift: Floats
    place: int | None  # among the batch's periods

    @classmethod
    def of(
        cls, batch: Batch, place: int | None, series_type: SeriesType, pool: Pool
    ) -> Self:
        """Estimate the season at `place`. Where there is none, a pool may supply one.

        What a factor lacks to the least one allowed is a shift at the recent level.
        """
        lent = (pool.get(INDICES, *batch.periods[:1], kind) for kind in (False, True))
        if place is None and all(sums is None for sums in lent):
            nothing = np.zeros((len(batch.values), 1))
            return cls(1 + nothing, nothing, None)
        parts = cls.decomposition.of(batch, place or 0, series_type)
        indices = parts.shrunk(pool)
        wanted = np.maximum(1 + indices * parts.is_multiplicative, 0.0)
        wanted /= wanted.mean(axis=1, keepdims=True)
        factor = np.maximum(wanted, cls.least_factor)
        shift = indices * ~parts.is_multiplicative * parts.unit
        recent = known_mean(batch.values[:, -indices.shape[1] :])
        shift += (wanted - factor) * recent - shift.mean(axis=1, keepdims=True)
        return cls(factor, shift, place or 0)

    @classmethod
    def lend(cls, data: Training) -> Sums:
        """Lend the shortest season too, for series that are too short for any."""
        batch, total = data.validation, Sums()
        for place in {0, data.plan.place or 0} if batch.periods else ():
            if batch.periods[place] < data.n_validation:
                parts = cls.decomposition.of(batch, place, data.series_type)
                total += parts.lend(data.pool)
        return total

    @property
    def n_fitted(self) -> Ints:
        """The number of free indices: (B, 1)."""
        varies = np.ptp(self.factor, axis=1) + np.ptp(self.shift, axis=1) > 0
        return varies[:, None] * (self.factor.shape[1] - 1)

    def at(self, phases: Ints) -> tuple[Floats, Floats]:
        """Return the factor and the shift at (B, P, T) phases: (B, T) each."""
        if self.place is None:
            shape = len(phases), phases.shape[2]
            return np.ones(shape), np.zeros(shape)
        where = np.c_[: len(phases)], phases[:, self.place] % self.factor.shape[1]
        return self.factor[where], self.shift[where]

    def remove(self, batch: Batch) -> Batch:
        """Return the adjusted series."""
        if self.place is None:
            return batch
        factor, shift = self.at(batch.phases)
        return replace(batch, values=(batch.values - shift) / factor)

    def restore(self, forecast: Forecast, phases: Ints) -> Forecast:
        """Put the season back into forecasts for dates of these phases."""
        factor, shift = self.at(phases)
        mean, sd = forecast.mean * factor + shift, forecast.sd * factor
        return replace(forecast, mean=mean, sd=sd)

    def fold_into(
        self, equations: Equations, history: Batch, phases: Ints
    ) -> Equations:
        """Rewrite equations with a constant so that they act on the raw series."""
        factor, shift = (part[..., None] for part in self.at(phases))
        n_dates = history.values.shape[1]
        lag_dates = np.maximum(n_dates - 1 - np.arange(equations.lags.shape[-1]), 0)
        lag_factor, lag_shift = self.at(history.phases[..., lag_dates])
        lags = equations.lags * factor / lag_factor[:, None]
        constant = equations.deterministic * factor + shift
        constant -= lags @ lag_shift[..., None]
        exog = equations.exog * factor[..., None]
        return Equations(lags, constant, exog, equations.names)
