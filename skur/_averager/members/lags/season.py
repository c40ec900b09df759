"""The seasonal indices that are taken out before the lag families are fitted.

They come from a robust classical decomposition. Each series' indices are shrunk toward
those of its pool, or else toward no season, as far as they are noisy.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from skur._algebra.arrays import Bools, Floats, Ints, ratio, sums_by_position
from skur._algebra.ridge import huber_weights
from skur._algebra.smoothing import carried, centred_sums, known_mean
from skur._ar.sample import Terms, Units
from skur._averager.inputs.training import Pool, Sums, Training
from skur._averager.inputs.window import SeriesType
from skur._fitted.contract import Equations, Forecast
from skur._series.batch import Batch

_INDEX_SUMS = "indices 1"  # the name of the pooled sums
_ROUNDING = 1e-12  # a trend below this share of the largest value is zero

# The share of a full cycle's values that a mean needs to count as the trend. With less,
# the trend keeps part of the season. With more, a few gaps leave no trend.
_KNOWN_SHARE = 0.75
# The passes of reweighting in the robust means. With fewer, a far outlier keeps some
# pull. More cost time.
_PASSES = 4


@dataclass(frozen=True)
class Decomposition:
    """Each seasonal position's mean deviation from the trend, and that mean's noise."""

    # Beyond so many mean deviations, a value counts less. A lower bound flattens peaks
    # that vary in height, and under a higher one an outlier comes back every cycle.
    huber_bound = 3.0
    # Indices vanish below this ratio of their variance to their noise. With less, noise
    # passes for a season. With more, a weak season is lost.
    shrinkage = 1.5
    # With two cycles the noise is ill measured, and grows by so much. With less, two
    # cycles that agree by chance make a season. With more, short series lose theirs.
    few_cycles = 3.0
    # The weight of a cycle against the next. With less, the indices are noisy. With
    # more, they lag behind a season that drifts.
    memory = 0.85
    # This is added to each series' noise. With less, one smooth series dominates a
    # pool. With more, noisy series count as much as clear ones.
    least_noise = 0.02

    indices: Floats  # (B, sp): in units of the trend if multiplicative, or of `unit`
    seen: Bools  # (B, sp): which positions have a value
    noise: Floats  # (B, 1): the sampling variance of an index; infinite if unknown
    is_multiplicative: Bools  # (B, 1)
    unit: Floats  # (B, 1): the series' mean absolute deviation

    @classmethod
    def of(cls, batch: Batch, season_index: int, series_type: SeriesType) -> Self:
        """Decompose by the season at `season_index` among the batch's periods."""
        sp, units = batch.periods[season_index], Units(batch, Terms())
        values = units.standardize(batch.values)
        # With the ends, two cycles give two deviations at each seasonal position.
        trend = extended_trend(moving_average(values, sp))
        spread = known_mean(np.abs(values - known_mean(values)))
        level = trend + units.center / units.scale
        level = np.where(level > _ROUNDING, level, 0.0)
        is_multiplicative = series_type.is_multiplicative
        divisor = np.where(is_multiplicative, level, spread)
        deviations = ratio(values - trend, divisor, np.nan)

        known = ~np.isnan(deviations)
        deviations[~known] = 0.0
        weights = cls._weights(known, sp)
        positions = batch.phases[:, season_index] % sp
        # In an intermittent series every sale would look like an outlier.
        bound = np.where(series_type.is_intermittent, np.inf, cls.huber_bound)
        indices, noise = robust_means(deviations, weights, positions, sp, bound)
        n_cycles = known.sum(axis=1, keepdims=True) / sp
        noise = noise * (1 + cls.few_cycles / np.maximum(n_cycles - 1, 1) ** 2)
        seen = sums_by_position(weights, positions, sp) > 0
        return cls(indices, seen, noise, is_multiplicative, spread * units.scale)

    def shrunk(self, pool: Pool) -> Floats:
        """Return the indices shrunk toward a multiple of the pool's: (B, sp).

        The multiple, or amplitude, is each series' least squares one, shrunk toward 1.
        """
        pooled = self._pooled_indices(pool)
        pooled_seen = np.where(self.seen, pooled, 0.0)
        square = np.vecdot(pooled_seen, pooled_seen)[:, None]
        cross = np.vecdot(pooled_seen, self.indices)[:, None]
        amplitude = 1 + ratio(cross - square, square + self.noise)
        shared = np.maximum(amplitude, 0.0) * pooled
        own = np.where(self.seen, self.indices - shared, 0.0)
        return shared + self._james_stein(own, self.noise)

    def pooled_sums(self, pool: Pool) -> Sums:
        """Add up the centred indices of the series, with less weight on noisy ones.

        Additive and multiplicative seasons are summed apart.
        """
        indices = self.indices - known_mean(np.where(self.seen, self.indices, np.nan))
        noise = np.fmin(self.noise, indices.var(axis=1, keepdims=True))
        counts = self.seen & self.indices.any(axis=1, keepdims=True)
        weights = np.where(counts, 1 / (noise + self.least_noise) ** 2, 0.0)
        terms = np.stack([weights, weights * indices, weights**2 * noise], axis=1)
        sp, kinds = indices.shape[1], self.is_multiplicative[:, 0]
        return Sums(
            {
                pool.key(_INDEX_SUMS, sp, kind): terms[kinds == kind].sum(axis=0)
                for kind in set(kinds.tolist())
            }
        )

    def _pooled_indices(self, pool: Pool) -> Floats:
        """Return the pool's indices for each series' kind of season, or 0: (B, sp)."""
        pooled = np.zeros_like(self.indices)
        for kind in (False, True):
            sums = pool.get(_INDEX_SUMS, pooled.shape[1], kind)
            if sums is not None:
                weights, weighted_indices, weighted_noise = sums
                means = ratio(weighted_indices, weights)
                noise = ratio(weighted_noise, weights**2).mean()
                is_of_kind = self.is_multiplicative[:, 0] == kind
                pooled[is_of_kind] = self._james_stein(means, noise)
        return pooled

    @classmethod
    def _weights(cls, known: Bools, sp: int) -> Floats:
        """Return each date's weight in the indices, which falls with its age."""
        age_in_cycles = np.arange(known.shape[1])[::-1] / sp
        return np.where(known, cls.memory**age_in_cycles, 0.0)

    def _james_stein(self, indices: Floats, noise: Floats) -> Floats:
        """Shrink indices toward zero by the share of their variance that is noise."""
        variance = indices.var(axis=-1, ddof=1, keepdims=True)
        kept = 1 - self.shrinkage * ratio(noise, variance, 1.0)
        return indices * np.maximum(kept, 0.0)


@dataclass(frozen=True)
class Season:
    """The season as ``x = factor * deseasonalized + shift``, by position: (B, sp)."""

    # Dividing by a lower factor would magnify noise. With a higher one, more of a deep
    # trough would be a fixed amount, and not follow the level.
    least_factor = 0.3

    factor: Floats
    shift: Floats
    season_index: int | None  # among the batch's periods, or None for no season

    @classmethod
    def of(
        cls, batch: Batch, season_index: int | None, series_type: SeriesType, pool: Pool
    ) -> Self:
        """Estimate the season at `season_index`.

        A series too short for any season takes its shortest one from the pool, if the
        pool has it.
        """
        if season_index is None:
            shortest = batch.periods[:1]
            pooled = [pool.get(_INDEX_SUMS, *shortest, kind) for kind in (False, True)]
            if all(sums is None for sums in pooled):
                shape = len(batch.values), 1
                return cls(np.ones(shape), np.zeros(shape), None)
            season_index = 0
        decomposition = Decomposition.of(batch, season_index, series_type)
        indices = decomposition.shrunk(pool)
        is_multiplicative = decomposition.is_multiplicative

        wanted_factor = np.where(is_multiplicative, np.maximum(1 + indices, 0.0), 1.0)
        wanted_factor /= wanted_factor.mean(axis=1, keepdims=True)
        factor = np.maximum(wanted_factor, cls.least_factor)
        shift = np.where(is_multiplicative, 0.0, indices * decomposition.unit)
        # A factor that was raised to the least one is made up for at the recent level.
        recent_level = known_mean(batch.values[:, -indices.shape[1] :])
        make_up = (wanted_factor - factor) * recent_level
        shift += make_up - shift.mean(axis=1, keepdims=True)
        return cls(factor, shift, season_index)

    @classmethod
    def pooled_sums(cls, data: Training) -> Sums:
        """Return the batch's sums of the adjusted season, and of the shortest season.

        The shortest one serves other series that are too short for any of their own.
        """
        batch, total = data.validation, Sums()
        if not batch.periods:
            return total
        for index in {0, data.plan.season_index or 0}:
            if batch.periods[index] < data.n_validation:
                decomposition = Decomposition.of(batch, index, data.series_type)
                total += decomposition.pooled_sums(data.pool)
        return total

    @property
    def n_fitted(self) -> Ints:
        """The number of free indices, or zero if all were shrunk away: (B, 1)."""
        varies = np.ptp(self.factor, axis=1) + np.ptp(self.shift, axis=1) > 0
        return np.where(varies[:, None], self.factor.shape[1] - 1, 0)

    def at(self, phases: Ints) -> tuple[Floats, Floats]:
        """Return the factor and the shift at (B, P, T) phases: (B, T) each."""
        if self.season_index is None:
            shape = len(phases), phases.shape[2]
            return np.ones(shape), np.zeros(shape)
        series = np.arange(len(phases))[:, None]
        positions = phases[:, self.season_index] % self.factor.shape[1]
        return self.factor[series, positions], self.shift[series, positions]

    def remove(self, batch: Batch) -> Batch:
        """Return the deseasonalized series."""
        if self.season_index is None:
            return batch
        factor, shift = self.at(batch.phases)
        return replace(batch, values=(batch.values - shift) / factor)

    def fill_forward(self, batch: Batch, dates: Bools) -> Batch:
        """Give some (B, T) dates the last deseasonalized value, with their season."""
        factor, shift = self.at(batch.phases)
        filled = carried(self.remove(batch).values) * factor + shift
        return replace(batch, values=np.where(dates, filled, batch.values))

    def restore(self, forecast: Forecast, phases: Ints) -> Forecast:
        """Put the season back into forecasts for dates of these phases."""
        factor, shift = self.at(phases)
        mean = forecast.mean * factor + shift
        return replace(forecast, mean=mean, sd=forecast.sd * factor)

    def fold_into(
        self, equations: Equations, history: Batch, phases: Ints
    ) -> Equations:
        """Rewrite equations of the deseasonalized series to act on the seasonal one."""
        factor, shift = (part[..., None] for part in self.at(phases))
        last_date, n_lags = history.values.shape[1] - 1, equations.lags.shape[-1]
        lag_dates = np.maximum(last_date - np.arange(n_lags), 0)
        lag_factor, lag_shift = self.at(history.phases[..., lag_dates])
        lags = equations.lags * factor / lag_factor[:, None]
        constant = equations.deterministic * factor + shift
        constant -= lags @ lag_shift[..., None]
        exog = equations.exog * factor[..., None]
        return Equations(lags, constant, exog, equations.names)


def robust_means(
    values: Floats, weights: Floats, positions: Ints, sp: int, bound: Floats
) -> tuple[Floats, Floats]:
    """Return each seasonal position's mean, (B, sp), and a mean's variance, (B, 1).

    A residual beyond `bound` times the mean residual is winsorized there. Its row gets
    the square of its Huber weight, so the pull of a far outlier fades to nothing.
    """
    total_weight = weights.sum(axis=1, keepdims=True)
    robustness = np.ones_like(weights)
    for _ in range(_PASSES):
        used = weights * robustness**2
        by_position = sums_by_position(used, positions, sp)
        means = ratio(sums_by_position(used * values, positions, sp), by_position)
        residuals = np.abs(values - np.take_along_axis(means, positions, axis=1))
        mean_residual = ratio(np.vecdot(weights, residuals)[:, None], total_weight)
        robustness = huber_weights(ratio(residuals, mean_residual), bound)

    effective_counts = ratio(by_position**2, sums_by_position(used**2, positions, sp))
    n_values = effective_counts.sum(axis=1)
    winsorized = residuals * robustness
    mean_square = ratio(np.vecdot(weights, winsorized**2), total_weight[:, 0])
    # Rounded, so that one value at each position leaves exactly no degree of freedom.
    dof = np.round(n_values - np.count_nonzero(effective_counts, axis=1), 9)
    mean_inverse_count = ratio(1.0, effective_counts).mean(axis=1)
    variance = ratio(mean_square * n_values * mean_inverse_count, dof, np.inf)
    return means, variance[:, None]


def moving_average(values: Floats, sp: int) -> Floats:
    """Average the cycle centred on each date. Near the ends and in long gaps it is NaN.

    With an even period, the two outermost dates count half each. A cycle counts as full
    with the most values that the series has in any, as a shop's nights may always be
    missing.
    """
    sums, counts = centred_sums(values, sp, symmetric=True)
    dates, half = np.arange(values.shape[1]), sp // 2
    first = np.isnan(values).argmin(axis=1, keepdims=True)
    counts[:, dates >= len(dates) - half] = 0.0
    is_full = counts >= _KNOWN_SHARE * counts.max(axis=1, keepdims=True)
    return ratio(sums, np.where(is_full & (dates >= first + half), counts, 0.0), np.nan)


def extended_trend(trend: Floats) -> Floats:
    """Continue a trend to both ends, on the line through its first and last values."""
    known, dates = ~np.isnan(trend), np.arange(trend.shape[1])
    first = known.argmax(axis=1, keepdims=True)
    last = dates[-1] - known[:, ::-1].argmax(axis=1, keepdims=True)
    first_value = np.take_along_axis(trend, first, axis=1)
    last_value = np.take_along_axis(trend, last, axis=1)
    line = first_value + ratio(last_value - first_value, last - first) * (dates - first)
    return np.where((dates < first) | (dates > last), line, trend)
