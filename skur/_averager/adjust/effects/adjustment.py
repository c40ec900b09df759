"""Fit the effects, take them out of y, and put them back into forecasts."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from skur._algebra.arrays import (
    Bools,
    Floats,
    Ints,
    chunks,
    count_true,
    matvec,
    ratio,
    sums_by_position,
)
from skur._averager.adjust.adjustment import (
    NO_STEPS,
    Adjustment,
    Estimate,
    Targets,
)
from skur._averager.adjust.closures import LEAST_VALUES, ZerosByPosition
from skur._averager.adjust.effects.design import (
    Design,
    DesignMatrix,
    Regressors,
    holes_in,
)
from skur._averager.adjust.effects.forms import Forms
from skur._averager.adjust.effects.regression import (
    N_FOLDS,
    EffectRows,
    EffectsRegression,
    Posterior,
    SeasonAndLevelFilter,
)
from skur._averager.adjust.effects.terms import (
    CALENDAR,
    HOLIDAYS,
    has_month_pattern,
)
from skur._averager.adjust.effects.wild_values import wild_values
from skur._averager.inputs.calendar import Year, steps_in_day
from skur._averager.inputs.training import Sums, Training
from skur._series.batch import Batch, Future

# Series are fitted in blocks, so that a design matrix stays near this many numbers.
_BLOCK_BUDGET = 2**21
_COLUMNS_PER_REGRESSOR = 20  # a rough count, for that budget only
_COLUMNS_OF_HOLIDAYS = 150  # likewise

# The half-life of the level that is filtered out, in days or in longer steps. A shorter
# one absorbs effects that last. With a longer one, a drift passes for an effect.
_LEVEL_HALFLIFE = 2.0
# The folds take so many segments of the window in turn. With fewer, a fold may hold all
# of an effect's dates. With more, it shares its errors with its neighbours.
_N_SEGMENTS = 2 * N_FOLDS


@dataclass(frozen=True)
class SeasonalPositions:
    """The season that is filtered out, and its positions at which y is not always 0."""

    season_index: int | None  # among the batch's periods, or None for no season
    is_active: Bools  # (B, period): False for solar power at night, for instance

    @classmethod
    def of(cls, batch: Batch, season_index: int | None) -> "SeasonalPositions":
        """Take the season at `season_index`, unless it is a `Year`, with few cycles."""
        if season_index is None or isinstance(batch.periods[season_index], Year):
            return cls(None, np.ones((len(batch.values), 1), bool))
        period = batch.periods[season_index]
        positions = batch.phases[:, season_index] % period
        counts = ZerosByPosition.of(batch.values, positions, period)
        return cls(season_index, ~counts.always_zero)

    @property
    def period(self) -> int:
        """The number of positions, which is 1 without a season."""
        return self.is_active.shape[1]

    def at(self, dates: Batch | Future) -> Ints:
        """Return each date's seasonal position: (B, T)."""
        if self.season_index is None:
            n_series, _, n_dates = dates.phases.shape
            return np.zeros((n_series, n_dates), np.int64)
        return dates.phases[:, self.season_index] % self.period

    def active_at(self, dates: Batch | Future) -> Bools:
        """Tell on which dates there can be an effect: (B, T)."""
        return np.take_along_axis(self.is_active, self.at(dates), axis=1)


@dataclass(frozen=True)
class EffectsBlock:
    """The fitted effects of as many series as fit in memory together.

    An array whose first axis has length 2 holds both of the `Forms`.
    """

    design: Design
    positions: SeasonalPositions
    forms: Forms
    coefficients: Floats  # (2, B, m)
    posterior: Posterior
    recent_columns: Floats  # (B, m): the columns at the end, smoothed as the level is
    seasonal_slopes: Floats  # (B, q, period): the slopes' columns by seasonal position
    is_strong: Bools  # (B, q, 1): whether a regressor moves y more than the noise does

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
        regressors = Regressors.of(replace(batch, values=y), recency, data.exogenous)
        design = Design(regressors, has_month_pattern, batch.periods, data.step_length)

        is_usable = ~np.isnan(y) & ~regressors.incomplete(batch)
        weights = np.where(is_usable, recency, 0.0)
        # The weights are scaled to sum to the effective number of rows.
        weights *= ratio(weights.sum(axis=1), np.vecdot(weights, weights))[:, None]
        memory = 0.5 ** (1 / (_LEVEL_HALFLIFE * steps_in_day(data.step_length)))
        filter = SeasonAndLevelFilter(
            weights, positions.at(batch), positions.period, memory
        )

        matrix = design.past_matrix(batch)
        forms = Forms.of(y, recency)
        plain, logs = forms.targets(y)
        is_wild = wild_values(matrix, np.where(forms.can_multiply, logs, plain), filter)
        y = np.where(is_wild, np.nan, y)
        filter = replace(filter, weights=np.where(is_wild, 0.0, weights))

        forms = Forms.of(y, recency)  # now without the wild values
        folds = age[0] * _N_SEGMENTS // data.n_dates % N_FOLDS
        rows = EffectRows.of(matrix.values, forms.targets(y), filter, folds)
        regression = EffectsRegression.fit(matrix, rows, filter.n_rows, data.pool)
        fits_by_fold = regression.by_fold.transpose(1, 2, 0, 3) @ matrix.values
        out_of_sample = fits_by_fold[:, :, folds, np.arange(len(folds))]

        block = cls(
            design,
            positions,
            forms.weighted(y, out_of_sample, filter),
            regression.coefficients,
            regression.posterior,
            *cls._absorbed_columns(matrix, filter, batch),
            cls._strong_regressors(matrix, rows, regression.coefficients),
        )
        return block, block.fits(matrix, batch), regression.pooled_sums

    @classmethod
    def _absorbed_columns(
        cls, matrix: DesignMatrix, filter: SeasonAndLevelFilter, batch: Batch
    ) -> tuple[Floats, Floats]:
        """Return the columns as the members' level and season have absorbed them.

        The first result, (B, m), is each column's recent level. The second,
        (B, q, period), is what each slope's column adds at each seasonal position.
        """
        slopes = matrix.values[:, : batch.exog.shape[1]]
        positions = np.broadcast_to(filter.positions[:, None], slopes.shape)
        totals = sums_by_position(filter.weights, filter.positions, filter.period)
        weighted = slopes * filter.weights[:, None]
        seasonal = ratio(
            sums_by_position(weighted, positions, filter.period), totals[:, None]
        )

        is_usable = filter.weights > 0
        n_later = is_usable[:, ::-1].cumsum(axis=1)[:, ::-1]
        in_level = np.where(is_usable, filter.memory**n_later, 0.0)
        in_level = ratio(in_level, in_level.sum(axis=1, keepdims=True))
        recent = matvec(matrix.values, in_level)
        by_date = np.take_along_axis(seasonal, positions, axis=2)
        recent[:, : slopes.shape[1]] -= matvec(by_date, in_level)
        return recent, seasonal

    @classmethod
    def _strong_regressors(
        cls, matrix: DesignMatrix, rows: EffectRows, coefficients: Floats
    ) -> Bools:
        """Tell which regressors have effects larger than the noise: (B, q, 1)."""
        is_owned = matrix.owners == np.arange(matrix.excess.shape[1])[:, None]
        effects = np.where(is_owned, coefficients[0, :, None], 0.0) @ matrix.values
        effects *= rows.root_weights[:, None]
        residuals = rows.residuals(coefficients)[0]
        noise = np.vecdot(residuals, residuals)[:, None]
        return (np.vecdot(effects, effects) > noise)[..., None]

    def fits(
        self, matrix: DesignMatrix, dates: Batch | Future, chosen: Bools | bool = True
    ) -> Floats:
        """Return both forms' fits, or the part due to `chosen` columns: (2, B, T).

        Beyond the range seen in training only the slopes act, and an effect that
        multiplies then rises along a line, and not exponentially.
        """
        coefficients = np.where(chosen, self.coefficients, 0.0)
        inside = matvec(matrix.values.mT, coefficients)
        beyond = coefficients[..., : matrix.excess.shape[1], None] * matrix.excess
        beyond[1] = np.minimum(beyond[1], np.log1p(np.abs(beyond[1])))
        is_active = self.positions.active_at(dates)
        return np.where(is_active, inside + beyond.sum(axis=2), 0.0)

    def forecast_sd(
        self, adjusted: Floats, matrix: DesignMatrix, dates: Future | Batch
    ) -> Floats:
        """Return the standard error that the coefficients add to forecasts: (B, T).

        The members' level and season have absorbed any error in the usual effects, so
        only the columns' departure from the usual counts.
        """
        change = matrix.with_excess() - self.recent_columns[..., None]
        positions = self.positions.at(dates)[:, None]
        seasonal = np.take_along_axis(self.seasonal_slopes, positions, axis=2)
        change[:, : seasonal.shape[1]] -= seasonal
        of_fits = self._standard_errors(change)
        return (self._sensitivities(adjusted, matrix, dates) * of_fits).sum(axis=0)

    def gradients(
        self,
        adjusted: Floats,
        matrix: DesignMatrix,
        dates: Batch | Future,
        weights: Floats,
    ) -> Floats:
        """Return the gradients of k means of y in the coefficients: (2, B, m, k).

        `weights`, (B, k, T), say how much each date counts in each mean.
        """
        sensitivities = self._sensitivities(adjusted, matrix, dates)
        by_date = np.nan_to_num(sensitivities)[:, :, None] * weights
        return matrix.with_excess() @ by_date.mT

    def standard_error_of(self, gradients: Floats) -> Floats:
        """Turn (2, B, m, k) `gradients` into standard errors, by the delta method.

        The two forms are fitted to the same data, so their errors are added in full.
        """
        return self._standard_errors(gradients).sum(axis=0)

    def lacks_x(self, dates: Batch | Future, steps: Ints) -> Bools:
        """Tell which steps lack a regressor ahead that may have an effect: (B, S).

        A lag that reaches back to a hole in the past counts as the regressor's mean.
        """
        n_copies = self.design.regressors.exogenous.n_lags + 1
        is_ahead = steps > np.arange(dates.exog.shape[1])[:, None] % n_copies
        has_slope = self.coefficients[..., : dates.exog.shape[1], None].any(axis=0)
        matters = self.design.regressors.varies | has_slope
        return (np.isnan(dates.exog) & matters & is_ahead).sum(axis=1) > 0

    def _sensitivities(
        self, adjusted: Floats, matrix: DesignMatrix, dates: Batch | Future
    ) -> Floats:
        """Return how much y moves with each form's fit, at each date: (2, B, T)."""
        sensitivities = self.forms.sensitivities(adjusted, self.fits(matrix, dates))
        return np.where(self.positions.active_at(dates), sensitivities, 0.0)

    def _standard_errors(self, combinations: Floats) -> Floats:
        """Return the standard errors of k linear combinations of the coefficients.

        The combinations are (B, m, k) or (2, B, m, k), and the result is (2, B, k).
        """
        covariance = self.posterior.covariance
        variance = (combinations * (covariance @ combinations)).sum(axis=2)
        return np.sqrt(np.maximum(variance, 0.0))


@dataclass(frozen=True)
class Effects(Adjustment):
    """Takes out the effects of regressors, holidays and days of the month.

    They come from a ridge regression on terms that may bend and interact. It is run on
    y and on its logarithm, so that effects may add, multiply, or do some of each.
    """

    version = "effects 3"

    blocks: tuple[tuple[Ints, EffectsBlock], ...]  # each with the places of its series
    training: Batch
    in_training: Floats | None  # (2, B, T): the factor and the shift on those dates
    sums: Sums  # for a pool that is collecting
    n_validation: int

    @classmethod
    def fit(cls, data: Training) -> Self:
        """Fit every series if there is X or holidays, or those with a month pattern."""
        batch = data.adjusted
        n_series, n_dates = batch.values.shape
        by_month = has_month_pattern(batch, data.step_length)
        n_columns = _COLUMNS_PER_REGRESSOR * batch.exog.shape[1]
        if data.exogenous.holidays:
            n_columns += _COLUMNS_OF_HOLIDAYS
        wanted = np.arange(n_series) if n_columns else np.flatnonzero(by_month)
        if not len(wanted):
            return cls((), batch, None, Sums(), data.n_validation)

        blocks, in_training, total = [], _no_effect(batch.values.shape), Sums()
        cost = max(n_columns, _COLUMNS_PER_REGRESSOR) * (n_dates + n_columns)
        for places in chunks(len(wanted), cost, _BLOCK_BUDGET):
            series = wanted[places]
            block, fits, sums = EffectsBlock.fit(
                batch.take(series), by_month[series], data
            )
            in_training[:, series] = block.forms.factor_and_shift(fits)
            blocks.append((series, block))
            total += sums
        return cls(tuple(blocks), batch, in_training, total, data.n_validation)

    def pooled_sums(self) -> Sums:
        """Return the regression's sums of squares and products, for a pool."""
        return self.sums

    def transform(self, batch: Batch) -> Batch:
        """Take the effects out of y.

        A date with a hole in a strong regressor counts as missing, since its unknown
        effect would enter the level. Any other missing regressor has no effect.
        """
        if not self.blocks:
            return batch
        factor, shift = self._past_factor_and_shift(batch)
        values = (batch.values - shift) / factor
        is_left_out = np.zeros(values.shape, bool)
        for series, block in self.blocks if np.isnan(batch.exog).any() else ():
            holes = holes_in(batch.exog[series]) & block.is_strong
            is_active = block.positions.active_at(batch.take(series))
            is_left_out[series] = holes.any(axis=1) & is_active
        n_left = count_true((batch.observed & ~is_left_out)[:, -self.n_validation :])
        is_left_out &= (n_left >= LEAST_VALUES)[:, None]
        return replace(batch, values=np.where(is_left_out, np.nan, values))

    def inverse_transform(self, estimate: Estimate, targets: Targets) -> Estimate:
        """Put the effects back, and add their uncertainty if a spread is wanted.

        A forecast is NaN where X is missing ahead.
        """
        if not self.blocks:
            return estimate
        if targets.future is None:
            return estimate.mapped(*self._past_factor_and_shift(targets.past))
        factor, shift = _no_effect(estimate.mean.shape)
        sd = np.zeros_like(estimate.mean)
        for series, block, matrix, dates in self.by_block(targets):
            fits = block.fits(matrix, dates)
            factor[series], own_shift = block.forms.factor_and_shift(fits)
            shift[series] = np.where(
                block.lacks_x(dates, targets.steps), np.nan, own_shift
            )
            if targets.spread:
                sd[series] = block.forecast_sd(estimate.mean[series], matrix, dates)
        restored = estimate.mapped(factor, shift)
        return replace(restored, sd=np.hypot(restored.sd, sd))

    def effects(self, baseline: Floats, targets: Targets) -> Floats:
        """Return what each column of X, and last the holidays, add: (B, q + 1, N).

        An interaction counts for the later of its columns. What a column carries over
        counts for that column. The days of the month stay in the baseline.
        """
        owners = [*range(targets.past.exog.shape[1]), HOLIDAYS, CALENDAR]
        effects = np.zeros((len(owners), *baseline.shape))
        for series, block, matrix, dates in self.by_block(targets):
            owner_of = matrix.owners
            partial_fits = np.zeros((len(owners), 2, *baseline[series].shape))
            for place, owner in enumerate(owners):
                if (is_owned := owner_of == owner).any():
                    partial_fits[place] = block.fits(matrix, dates, is_owned)
            effects[:, series] = block.forms.split(baseline[series], partial_fits)
        return effects[:-1].swapaxes(0, 1)

    def contrast_standard_error(
        self, adjusted: Floats, dates: Future, reference: Future
    ) -> Floats:
        """Return the standard error of the mean change in y between two X: (B,).

        `dates` and `reference` are the same N dates with different regressors, and
        `adjusted`, (B, N), is the adjusted series on them. X is taken to have stood
        there for long, so what it carries over counts.
        """
        known = ~np.isnan(adjusted)
        weights = ratio(known, known.sum(axis=1, keepdims=True))[:, None]
        errors = np.zeros(len(adjusted))
        for series, block in self.blocks:
            gradients = []
            for own in (dates.take(series), reference.take(series)):
                settled = block.design.regressors.settled_past(own.exog)
                matrix = block.design.matrix(own, settled)
                gradients.append(
                    block.gradients(adjusted[series], matrix, own, weights[series])
                )
            errors[series] = block.standard_error_of(gradients[0] - gradients[1])[:, 0]
        return errors

    def holiday_standard_errors(
        self, adjusted: Floats, past: Batch, weights: Floats
    ) -> Floats:
        """Return the standard errors of k means of the holidays' effect: (B, k).

        `weights`, (B, k, T), say how much each date of `past` counts in each mean.
        """
        errors = np.zeros(weights.shape[:2])
        for series, block, matrix, dates in self.by_block(
            Targets(past, None, NO_STEPS)
        ):
            of_y = block.gradients(adjusted[series], matrix, dates, weights[series])
            of_holidays = np.where((matrix.owners == HOLIDAYS)[:, None], of_y, 0.0)
            errors[series] = block.standard_error_of(of_holidays)
        return errors

    def by_block(
        self, targets: Targets
    ) -> Iterator[tuple[Ints, EffectsBlock, DesignMatrix, Batch | Future]]:
        """Yield each block's series, the block, its design matrix and its own dates."""
        for series, block in self.blocks:
            past = targets.past.take(series)
            if targets.future is None:
                yield series, block, block.design.past_matrix(past), past
            else:
                future, steps = targets.future.take(series), targets.steps
                matrix = block.design.future_matrix(past, future, steps)
                yield series, block, matrix, future.at(steps)

    def _past_factor_and_shift(self, batch: Batch) -> Floats:
        """Return the terms of ``y = factor * adjusted + shift`` on a batch's dates."""
        if batch is self.training and self.in_training is not None:
            return self.in_training
        both = _no_effect(batch.values.shape)
        for series, block, matrix, dates in self.by_block(
            Targets(batch, None, NO_STEPS)
        ):
            both[:, series] = block.forms.factor_and_shift(block.fits(matrix, dates))
        return both


def _no_effect(shape: tuple[int, ...]) -> Floats:
    """Return a factor of one and a shift of zero, stacked: (2, *shape)."""
    return np.array([np.ones(shape), np.zeros(shape)])
