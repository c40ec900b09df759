"""The lag families of format 3."""

from typing import ClassVar, Self

import numpy as np

from skur._algebra.arrays import Floats, Ints, ratio, sums_by_position, windows
from skur._algebra.smoothing import known_mean
from skur._ar.sample import Terms, Units
from skur._averager.inputs.training import Pool, Sums, Training
from skur._averager.inputs.window import SeriesType
from skur._averager.members.lags.families import LagFamilies
from skur._averager.members.lags.season import (
    Decomposition,
    Season,
    extended_trend,
    robust_means,
)
from skur._legacy.lags3 import Weighting3
from skur._series.batch import Batch

_INDEX_SUMS = "indices 1"  # the name of the pooled sums
_ROUNDING = 1e-12  # a trend below this share of the largest value is zero
_KNOWN_SHARE = 0.75  # of a cycle's dates, for their mean to count as the trend


class Decomposition2(Decomposition):
    """All cycles counted alike, and a trend needed most dates of a cycle."""

    memory = 1.0

    @classmethod
    def of(cls, batch: Batch, season_index: int, series_type: SeriesType) -> Self:
        """Decompose by the season at `season_index` among the batch's periods."""
        sp, units = batch.periods[season_index], Units(batch, Terms())
        values = units.standardize(batch.values)
        trend = cls._trend(values, sp)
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

    @staticmethod
    def _trend(values: Floats, sp: int) -> Floats:
        return extended_trend(moving_average2(values, sp))


class Season2(Season):
    """The season as that decomposition gave it."""

    decomposition: ClassVar[type[Decomposition]] = Decomposition2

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
        decomposition = cls.decomposition.of(batch, season_index, series_type)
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
                decomposition = cls.decomposition.of(batch, index, data.series_type)
                total += decomposition.pooled_sums(data.pool)
        return total


class LagFamilies2(LagFamilies):
    """With that decomposition."""

    version = "lag families 2"
    season_kind: ClassVar[type[Season]] = Season2
    weighting: ClassVar[Weighting3] = Weighting3()

    @classmethod
    def fit(cls, data: Training, steps: Ints) -> Self:
        """Take the season out of the validation window, and fit the families to it."""
        batch, plan = data.validation, data.plan
        season = cls.season_kind.of(
            batch, plan.season_index, data.series_type, data.pool
        )
        members, weights, plausibility = cls.weighting.fit(
            season.remove(batch), plan, steps
        )
        return cls(members, weights, plausibility, season)

    @classmethod
    def pooled_sums(cls, data: Training) -> Sums:
        """Return the sums of seasonal indices that a batch adds to a pool."""
        return cls.season_kind.pooled_sums(data)


def moving_average2(values: Floats, sp: int) -> Floats:
    """Average the cycle centred on each date. Near the ends and in long gaps it is NaN.

    With an even period, the two outermost dates count half each.
    """
    known, half = ~np.isnan(values), sp // 2

    def centred_sum(array: Floats) -> Floats:
        """Sum the cycle that is centred on each date."""
        running = windows(array.cumsum(axis=1), -half - 1, 2 * half + 2)
        if sp % 2:
            return running[:, -1] - running[:, 0]
        return (running[:, -1] + running[:, -2] - running[:, 1] - running[:, 0]) / 2

    dates = np.arange(values.shape[1])
    first = known.argmax(axis=1, keepdims=True)
    is_inside = (dates >= first + half) & (dates < len(dates) - half)
    counts = centred_sum(known.astype(float))
    counts = np.where(is_inside & (counts >= _KNOWN_SHARE * sp), counts, 0.0)
    return ratio(centred_sum(np.where(known, values, 0.0)), counts, otherwise=np.nan)
