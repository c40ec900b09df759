"""Each slot's mean deviation from the trend, and how noisy that mean is."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from skur._core.algebra.arrays import Bools, Floats, Ints, ratio, sums_by_slot, windows
from skur._core.algebra.smoothing import known_mean
from skur._core.averager.inputs.pool import Pool, Sums
from skur._core.averager.inputs.series_type import SeriesType
from skur._core.data.batch import Batch
from skur._core.data.terms import Terms
from skur._core.data.units import Units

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
