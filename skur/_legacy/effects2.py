"""The effects of format 3."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from skur._algebra.arrays import Bools, Floats, matvec
from skur._averager.adjust.effects import terms
from skur._averager.adjust.effects.adjustment import Effects, EffectsBlock
from skur._averager.adjust.effects.design import Design, DesignMatrix, Regressors
from skur._averager.adjust.effects.regression import (
    EffectRows,
    SeasonAndLevelFilter,
)
from skur._averager.inputs.calendar import SECONDS_PER_DAY
from skur._averager.inputs.training import Training
from skur._series.batch import Batch, Future


class _Regressors2(Regressors):
    @property
    def _is_always_on(self) -> Bools:
        return np.zeros_like(self.is_flag)


class _Design2(Design):
    def terms(
        self, z: Floats, dates: Batch | Future, smoothed_past: Floats
    ) -> Iterator[terms.ColumnGroup]:
        times, holidays = dates.times, self.regressors.exogenous.holidays
        yield from self.regressors.terms(z, times, self.step_length)
        if times is not None and holidays:
            for term in terms.holiday_terms(holidays, times, self.step_length):
                yield replace(term, stand_ins=())
            yield from terms.christmas_terms(holidays, times, self.step_length)
        if times is not None and self.has_month_pattern.any():
            yield from terms.month_end_terms(
                self.has_month_pattern, times, self.periods
            )


class _EffectsBlock2(EffectsBlock):
    @classmethod
    def _design(
        cls,
        batch: Batch,
        y: Floats,
        recency: Floats,
        has_month_pattern: Bools,
        data: Training,
    ) -> Design:
        regressors = _Regressors2.of(batch, recency, data.exogenous)
        return _Design2(regressors, has_month_pattern, batch.periods, data.step_length)

    @staticmethod
    def _wild_values(
        matrix: DesignMatrix, y: Floats, recency: Floats, filter: SeasonAndLevelFilter
    ) -> Bools:
        return np.zeros(y.shape, bool)

    @classmethod
    def _absorbed_columns(
        cls, matrix: DesignMatrix, filter: SeasonAndLevelFilter, batch: Batch
    ) -> tuple[Floats, Floats]:
        age, memory = batch.end[:, None] - batch.positions, filter.memory
        in_level = np.where(age < batch.end[:, None], (1 - memory) * memory**age, 0.0)
        no_season = np.zeros((*batch.exog.shape[:2], filter.period))
        return matvec(matrix.values, in_level), no_season

    @classmethod
    def _strong_regressors(
        cls, matrix: DesignMatrix, rows: EffectRows, coefficients: Floats
    ) -> Bools:
        return np.zeros((*matrix.excess.shape[:2], 1), bool)


class Effects2(Effects):
    """Nothing carried over, all holidays had Christmas, and a month had only ends."""

    version = "effects 2"
    block_kind = _EffectsBlock2

    @staticmethod
    def _has_month_pattern(batch: Batch, step_length: int) -> Bools:
        if batch.times is None or step_length != SECONDS_PER_DAY:
            return np.zeros(len(batch.values), bool)
        return terms.stands_out_at_month_ends(batch, terms.weekly_deviations(batch))
