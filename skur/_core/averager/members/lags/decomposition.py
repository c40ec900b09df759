"""Each slot's mean deviation from the trend, and how noisy that mean is."""

from dataclasses import dataclass

import numpy as np

from skur._core.algebra.arrays import Bools, Floats, Ints, ratio, sums_by_slot, windows
from skur._core.algebra.smoothing import known_mean
from skur._core.averager.inputs.series_type import Support
from skur._core.averager.method import Recipe
from skur._core.data.batch import Batch
from skur._core.data.terms import Terms
from skur._core.data.units import Units

_KNOWN_SHARE = 0.75  # of a cycle, for its average to count as the trend
_ROUNDING = 1e-12  # a trend below this share of the largest value is zero
_PASSES = 4


@dataclass(frozen=True)
class Decomposition:
    """Classical decomposition, in which old cycles and outliers count less."""

    indices: Floats  # (B, sp): in units of the trend if it `scales`, or else of `unit`
    seen: Bools  # (B, sp)
    noise: Floats  # (B, 1): the sampling variance of an index; infinite if unknown
    scales: Bools  # (B, 1): whether the season multiplies the series
    unit: Floats  # (B, 1): the series' mean absolute deviation

    @classmethod
    def of(
        cls, batch: Batch, place: int, support: Support, recipe: Recipe
    ) -> "Decomposition":
        """Decompose by the season at `place` among the batch's periods."""
        sp, units = batch.periods[place], Units(batch, Terms())
        level = units.standardize(batch.values)
        trend = _moving_average(level, sp)
        if recipe.extends_trend:
            trend = _extended(trend)
        scales = support.scales
        spread = known_mean(np.abs(level - known_mean(level)))
        base = np.where(scales, trend + units.center / units.scale, spread)
        deviations = ratio(level - trend, base * (base > _ROUNDING * scales), np.nan)

        known, age = ~np.isnan(deviations), np.arange(level.shape[1])[::-1] / sp
        deviations[~known] = 0.0
        weights, slots = known * recipe.index_memory**age, batch.phases[:, place] % sp
        outlier = np.where(support.is_sparse, np.inf, recipe.index_outlier)
        indices, noise = _slot_means(deviations, weights, slots, sp, outlier)
        seen = sums_by_slot(weights, slots, sp) > 0
        return cls(indices, seen, noise, scales, spread * units.scale)


def credible(indices: Floats, noise: Floats, recipe: Recipe) -> Floats:
    """Multiply by ``(1 - 1.5 noise / signal)+``, with their variance as signal."""
    signal = indices.var(axis=-1, ddof=1, keepdims=True)
    shrinkage = recipe.index_shrinkage * ratio(noise, signal, 1.0)
    return indices * np.maximum(1 - shrinkage, 0.0)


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


def _moving_average(values: Floats, sp: int) -> Floats:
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
