"""The seasonal indices."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from skur._core.algebra.arrays import Bools, Floats, Ints, ratio, sums_by_slot, windows
from skur._core.algebra.smoothing import known_mean
from skur._core.averager.inputs.training import Pool, Sums, Training
from skur._core.averager.inputs.window import SeriesType
from skur._core.data.batch import Batch
from skur._core.data.terms import Terms
from skur._core.data.units import Units
from skur._core.forecasts.contract import Equations
from skur._core.forecasts.distribution import Forecast

_KNOWN_SHARE = 0.75  # of a cycle, for its average to count as the trend
_ROUNDING = 1e-12  # a trend below this share of the largest value is zero
_PASSES = 4
INDICES = "indices 1"


@dataclass(frozen=True)
class Decomposition:
    """Classical decomposition, in which outliers count less."""

    outlier = 3.0  # mean deviations, beyond which a value fades
    shrinkage = 1.5  # indices vanish below this ratio of signal to noise
    few_cycles = (
        3.0  # with two, the noise counts this much again, as it is ill measured
    )
    least_noise = 0.02  # so that no series dominates a panel's indices

    indices: Floats  # (B, sp): in units of the trend if multiplicative, or of `unit`
    seen: Bools  # (B, sp)
    noise: Floats  # (B, 1): the sampling variance of an index; infinite if unknown
    is_multiplicative: Bools  # (B, 1)
    unit: Floats  # (B, 1): the series' mean absolute deviation

    @classmethod
    def of(cls, batch: Batch, place: int, series_type: SeriesType) -> Self:
        """Decompose by the season at `place` among the batch's periods."""
        sp, units = batch.periods[place], Units(batch, Terms())
        level = units.standardize(batch.values)
        trend = cls._trend(level, sp)
        scales = series_type.is_multiplicative
        spread = known_mean(np.abs(level - known_mean(level)))
        base = np.where(scales, trend + units.center / units.scale, spread)
        deviations = ratio(level - trend, base * (base > _ROUNDING * scales), np.nan)

        known = ~np.isnan(deviations)
        deviations[~known] = 0.0
        weights, slots = cls._weights(known, sp), batch.phases[:, place] % sp
        outlier = np.where(series_type.is_intermittent, np.inf, cls.outlier)
        indices, noise = _slot_means(deviations, weights, slots, sp, outlier)
        n_cycles = known.sum(axis=1, keepdims=True) / sp
        noise = noise * (1 + cls.few_cycles / np.maximum(n_cycles - 1, 1) ** 2)
        seen = sums_by_slot(weights, slots, sp) > 0
        return cls(indices, seen, noise, scales, spread * units.scale)

    def shrunk(self, pool: Pool) -> Floats:
        """Return ``a * the panel's indices + what is credible of the rest``: (B, sp).

        A series' amplitude a is its own least squares one, shrunk toward 1.
        """
        panel = np.zeros_like(self.indices)
        for kind in (False, True):
            if (sums := pool.get(INDICES, panel.shape[1], kind)) is not None:
                weights, total, noise = sums
                panel[self.is_multiplicative[:, 0] == kind] = self._james_stein(
                    ratio(total, weights), ratio(noise, weights**2).mean()
                )
        seen = panel * self.seen
        precision, along = (np.vecdot(seen, x)[:, None] for x in (seen, self.indices))
        amplitude = 1 + ratio(along - precision, precision + self.noise)
        shared = np.maximum(amplitude, 0.0) * panel
        rest = (self.indices - shared) * self.seen
        return shared + self._james_stein(rest, self.noise)

    def lend(self, pool: Pool) -> Sums:
        """Add up the indices, each weighted by its precision."""
        indices = self.indices - known_mean(np.where(self.seen, self.indices, np.nan))
        noise = np.fmin(self.noise, indices.var(axis=1, keepdims=True))
        weights = self.seen / (noise + self.least_noise) ** 2
        weights *= self.indices.any(axis=1, keepdims=True)
        terms = np.stack([weights, weights * indices, weights**2 * noise], axis=1)
        sp, kinds = indices.shape[1], self.is_multiplicative[:, 0]
        by_kind = {kind: terms[kinds == kind].sum(axis=0) for kind in {*kinds.tolist()}}
        return Sums({pool.key(INDICES, sp, k): sums for k, sums in by_kind.items()})

    @staticmethod
    def _trend(values: Floats, sp: int) -> Floats:
        """Extend it to both ends, so that two cycles give two values of each slot."""
        return _extended(moving_average(values, sp))

    @classmethod
    def _weights(cls, known: Bools, sp: int) -> Floats:
        return known.astype(float)

    def _james_stein(self, indices: Floats, noise: Floats) -> Floats:
        """Multiply by ``(1 - 1.5 noise / signal)+``, with their variance as signal."""
        signal = indices.var(axis=-1, ddof=1, keepdims=True)
        return indices * np.maximum(1 - self.shrinkage * ratio(noise, signal, 1.0), 0.0)


def _slot_means(
    values: Floats, weights: Floats, slots: Ints, sp: int, outlier: Floats
) -> tuple[Floats, Floats]:
    """Return each slot's weighted mean, (B, sp), and their mean variance, (B, 1).

    A miss beyond `outlier` times the mean one is cut to that, and its weight shrinks.
    """
    lighter, total = weights, weights.sum(axis=1, keepdims=True)
    for _ in range(_PASSES):
        kept, sums = lighter, sums_by_slot(lighter, slots, sp)
        means = ratio(sums_by_slot(kept * values, slots, sp), sums)
        misses = np.abs(values - np.take_along_axis(means, slots, axis=1))
        usual = ratio(np.vecdot(weights, misses)[:, None], total)
        excess = np.maximum(ratio(misses, usual) / outlier, 1.0)
        lighter, misses = weights / excess**2, misses / excess
    counts = ratio(sums**2, sums_by_slot(kept**2, slots, sp))
    n, n_slots = counts.sum(axis=1), np.count_nonzero(counts, axis=1)
    within = ratio(np.vecdot(weights, misses**2), total[:, 0]) * n
    dof = np.round(n - n_slots, 9)
    return means, ratio(within * ratio(1.0, counts).mean(axis=1), dof, np.inf)[:, None]


def _extended(trend: Floats) -> Floats:
    """Continue the trend to both ends, along the line through its first and last."""
    known, dates = ~np.isnan(trend), np.arange(trend.shape[1])
    first = known.argmax(axis=1, keepdims=True)
    last = dates[-1] - known[:, ::-1].argmax(axis=1, keepdims=True)
    start, end = (np.take_along_axis(trend, date, axis=1) for date in (first, last))
    line = start + ratio(end - start, last - first) * (dates - first)
    return np.where((dates < first) | (dates > last), line, trend)


def moving_average(values: Floats, sp: int) -> Floats:
    """Average the cycle centred on each date; NaN near the ends and in long gaps."""
    known, half = ~np.isnan(values), sp // 2

    def centred_sum(array: Floats) -> Floats:
        running = windows(array.cumsum(axis=1), -half - 1, 2 * half + 2)
        if sp % 2:
            return running[:, -1] - running[:, 0]
        return (running[:, -1] + running[:, -2] - running[:, 1] - running[:, 0]) / 2

    dates = np.arange(values.shape[1])
    first = known.argmax(axis=1, keepdims=True)
    inside = (dates >= first + half) & (dates < len(dates) - half)
    count = centred_sum(known.astype(float))
    count *= inside & (count >= _KNOWN_SHARE * sp)
    return ratio(centred_sum(np.where(known, values, 0.0)), count, otherwise=np.nan)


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
