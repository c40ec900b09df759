"""The effects of format 3."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Self

import numpy as np

from skur._algebra.arrays import Bools, Floats, chunks, matvec, ratio
from skur._averager.adjust.effects import terms
from skur._averager.adjust.effects.adjustment import (
    Effects,
    EffectsBlock,
    SeasonalPositions,
)
from skur._averager.adjust.effects.design import Design, Regressors
from skur._averager.adjust.effects.forms import Forms
from skur._averager.adjust.effects.regression import (
    N_FOLDS,
    EffectRows,
    EffectsRegression,
    SeasonAndLevelFilter,
)
from skur._averager.inputs.calendar import SECONDS_PER_DAY, steps_in_day
from skur._averager.inputs.training import Sums, Training
from skur._series.batch import Batch, Future

_BLOCK_BUDGET = 2**21  # the numbers in one block's design matrix
_COLUMNS_PER_REGRESSOR = 20  # a rough count, for that budget only
_COLUMNS_OF_HOLIDAYS = 150  # likewise
_LEVEL_HALFLIFE = 2.0  # of the level that is filtered out, in days or in longer steps
_N_SEGMENTS = 2 * N_FOLDS  # of the window, which the folds take in turn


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
    def fit(
        cls, batch: Batch, has_month_pattern: Bools, data: Training
    ) -> tuple[Self, Floats, Sums]:
        """Return the block, its fitted effects in both forms, and its pooled sums."""
        positions = SeasonalPositions.of(batch, data.plan.season_index)
        y = np.where(positions.active_at(batch), batch.values, np.nan)
        age = batch.end[:, None] - batch.positions
        length = np.minimum(batch.end, y.shape[1])[:, None]
        recency = (1 + age / length) ** -2.0  # the oldest date counts about a quarter
        regressors = _Regressors2.of(batch, recency, data.exogenous)
        design = _Design2(
            regressors, has_month_pattern, batch.periods, data.step_length
        )

        is_usable = ~np.isnan(y) & ~design.regressors.incomplete(batch)
        weights = np.where(is_usable, recency, 0.0)
        # The weights are scaled to sum to the effective number of rows.
        weights *= ratio(weights.sum(axis=1), np.vecdot(weights, weights))[:, None]
        memory = 0.5 ** (1 / (_LEVEL_HALFLIFE * steps_in_day(data.step_length)))
        filter = SeasonAndLevelFilter(
            weights, positions.at(batch), positions.period, memory
        )

        matrix = design.past_matrix(batch)
        forms = Forms.of(y, recency)
        folds = age[0] * _N_SEGMENTS // data.n_dates % N_FOLDS
        rows = EffectRows.of(matrix.values, forms.targets(y), filter, folds)
        regression = EffectsRegression.fit(matrix, rows, filter.n_rows, data.pool)
        fits_by_fold = regression.by_fold.transpose(1, 2, 0, 3) @ matrix.values
        out_of_sample = fits_by_fold[:, :, folds, np.arange(len(folds))]

        in_level = np.where(age < batch.end[:, None], (1 - memory) * memory**age, 0.0)
        block = cls(
            design,
            positions,
            forms.weighted(y, out_of_sample, filter),
            regression.coefficients,
            regression.posterior,
            recent_columns=matvec(matrix.values, in_level),
            seasonal_slopes=np.zeros((*batch.exog.shape[:2], filter.period)),
            is_strong=np.zeros((*matrix.excess.shape[:2], 1), bool),
        )
        return block, block.fits(matrix, batch), regression.pooled_sums


class Effects2(Effects):
    """Nothing carried over, all holidays had Christmas, and a month had only ends."""

    version = "effects 2"

    @classmethod
    def fit(cls, data: Training) -> Self:
        """Fit every series if there is X or holidays, or those with a month pattern."""
        batch = data.adjusted
        n_series, n_dates = batch.values.shape
        by_month = _has_month_pattern(batch, data.step_length)
        n_columns = _COLUMNS_PER_REGRESSOR * batch.exog.shape[1]
        if data.exogenous.holidays:
            n_columns += _COLUMNS_OF_HOLIDAYS
        wanted = np.arange(n_series) if n_columns else np.flatnonzero(by_month)
        if not len(wanted):
            return cls((), batch, None, Sums(), data.n_validation)

        blocks, total = [], Sums()
        in_training = np.array(
            [np.ones_like(batch.values), np.zeros_like(batch.values)]
        )
        cost = max(n_columns, _COLUMNS_PER_REGRESSOR) * (n_dates + n_columns)
        for places in chunks(len(wanted), cost, _BLOCK_BUDGET):
            series = wanted[places]
            block, fits, sums = _EffectsBlock2.fit(
                batch.take(series), by_month[series], data
            )
            in_training[:, series] = block.forms.factor_and_shift(fits)
            blocks.append((series, block))
            total += sums
        return cls(tuple(blocks), batch, in_training, total, data.n_validation)


def _has_month_pattern(batch: Batch, step_length: int) -> Bools:
    """Tell which daily series stand out at the ends of a month: (B,)."""
    if batch.times is None or step_length != SECONDS_PER_DAY:
        return np.zeros(len(batch.values), bool)
    return terms.stands_out_at_month_ends(batch, terms.weekly_deviations(batch))
