"""The averager's fitted parts, and the forecasts that they make together."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from skur._algebra.arrays import (
    Bools,
    Floats,
    Ints,
    ahead,
    count_true,
    extremes,
    ratio,
)
from skur._algebra.smoothing import carried, lagged
from skur._ar.paper import Candidates
from skur._averager.adjust.adjustment import Adjustments
from skur._averager.adjust.equations import equations_in_y
from skur._averager.combine import Combination
from skur._averager.inputs.bounds import Limits
from skur._averager.inputs.features import SmoothedFeatures
from skur._averager.inputs.training import Training
from skur._averager.inputs.window import Scaler, Window
from skur._averager.intervals.empirical import EmpiricalIntervals, IntervalInputs
from skur._averager.members.lags.families import LagFamilies
from skur._fitted.contract import Equations, Forecast
from skur._series.batch import Batch, Future

_FIRST_STEP = np.array([0])  # the place of step 1 among a model's steps


@dataclass(frozen=True)
class AdjustedForecast:
    """Forecasts of the adjusted series, before the adjustments are undone: (B, N)."""

    mean: Floats  # of all the members together
    by_lags: Forecast  # of the lag families alone
    lags_weight: Floats  # the lag families' share in the mean


@dataclass(frozen=True)
class Average:
    """A fitted averager.

    It adjusts a history, has the members forecast the adjusted series, averages their
    forecasts, and undoes the adjustments.
    """

    version = "average 3"

    adjustments: Adjustments
    lags: LagFamilies
    combination: Combination
    intervals: EmpiricalIntervals
    scaler: Scaler
    n_validation: int
    limits: Limits
    n_exog_lags: int
    # The members' forecasts from the end of the training data, once they are asked for.
    _from_training: list[Floats] = field(default_factory=list)
    # The newer history that was adjusted last, which one call reads more than once.
    _last_adjusted: list[tuple[int, Adjustments]] = field(default_factory=list)

    @classmethod
    def of(
        cls,
        adjustments: Adjustments,
        lags: LagFamilies,
        combination: Combination,
        intervals: EmpiricalIntervals,
        data: Training,
    ) -> Self:
        """Keep the fitted parts, and of the training data only what forecasts need."""
        return cls(
            adjustments,
            lags,
            combination,
            intervals,
            data.scaler,
            data.n_validation,
            data.limits,
            data.exogenous.n_lags,
        )

    @property
    def families(self) -> tuple[Candidates, ...]:
        """The candidates of each lag family."""
        return self.lags.families

    @property
    def weights(self) -> Floats:
        """Each candidate's weight within the lag families: (B, S, F, 2, K)."""
        return self.lags.weights

    @property
    def smoother_weight(self) -> Floats:
        """The weight of all members but the lag families, as training ends: (B, S)."""
        window = Window.of(self.adjustments.adjusted, self.scaler)
        clocks = window.clocks[..., -1:, None] + self.lags.steps[:, None]
        features, last_origin = SmoothedFeatures.of(window), slice(-1, None)
        _, weights = self.combination.forecasts(features, last_origin, clocks)
        return weights[:, :, 0].sum(axis=-1)

    @property
    def response_lags(self) -> Floats:
        """The lag families' autoregression, by which errors carry over: (B, K)."""
        return self.lags.response_lags

    def forecast(self, history: Batch, future: Future, spread: bool) -> Forecast:
        """Forecast each step, with its distribution if `spread` is set."""
        steps = self.lags.steps
        adjustments = self._adjust(history, self.scaler.n_dates)
        adjusted = self._forecast_adjusted(adjustments, future, spread)
        estimate = adjustments.inverse_transform(adjusted.mean, future, steps, spread)
        if not spread:
            bounds = self.limits.bounds(history.values, len(steps))
            return Forecast.of_points(bounds.clip(estimate.mean))
        origins = self._origins(history, adjustments, np.array([-1]), future.at(steps))
        return self.intervals.around(estimate, adjusted.by_lags, origins)

    def fitted(self, history: Batch) -> Forecast:
        """Forecast each date of the history one step ahead."""
        n_dates = history.values.shape[1]
        adjustments = self._adjust(history, n_dates)
        adjusted = self._fitted_adjusted(adjustments)
        estimate = adjustments.inverse_transform_in_sample(adjusted.mean)
        # An origin before the validation window takes the spread of its first date.
        earliest = -min(n_dates, self.n_validation)
        origin_dates = np.maximum(np.arange(-n_dates, 0) - 1, earliest)
        origins = self._origins(history, adjustments, origin_dates, history)
        intervals = self.intervals.of_steps(_FIRST_STEP)
        return intervals.around(estimate, adjusted.by_lags, origins)

    def equations(self, history: Batch, future: Future) -> Equations:
        """Write each forecast as an equation in the lags, X and a constant.

        Whatever is not a lag or a regressor's slope goes into the constant.
        """
        steps = self.lags.steps
        adjustments = self._adjust(history, self.scaler.n_dates)
        adjusted = self._forecast_adjusted(adjustments, future, spread=False)
        of_lags = self.lags.equations(adjustments.adjusted, future.without_exog())
        lag_weights = adjusted.lags_weight[..., None] * of_lags.lags
        equations, mean = equations_in_y(
            adjustments, lag_weights, adjusted.mean, future, steps
        )
        if history.exog.shape[1]:  # then the equations must hold for other X too
            return equations
        to_bounds = self.limits.bounds(history.values, len(steps)).clip(mean) - mean
        constant = equations.deterministic + to_bounds[..., None]
        return replace(equations, deterministic=constant)

    def effects(self, history: Batch, future: Future | None) -> Floats:
        """Split forecasts into each column's effect, the holidays', and a baseline.

        The shape is (B, q + 2, N), for the steps ahead or, without a future, for the
        dates of the history. A past date without a forecast has no baseline, and has
        the effects that its own value implies.
        """
        if future is None:
            adjustments = self._adjust(history, history.values.shape[1])
            mean = self._fitted_adjusted(adjustments).mean
            lacks_forecast = np.isnan(mean)
            mean = np.where(lacks_forecast, carried(adjustments.adjusted.values), mean)
        else:
            adjustments = self._adjust(history, self.scaler.n_dates)
            mean = self._forecast_adjusted(adjustments, future, spread=False).mean
            lacks_forecast = np.isnan(mean)
        parts = adjustments.effects(mean, future, self.lags.steps)
        effects, baseline = parts[:, :-1], parts[:, -1]

        # Where a bound cuts the forecast, the effects give way in proportion.
        bounds = self.limits.bounds(history.values, mean.shape[1])
        total = effects.sum(axis=1)
        bounded_baseline = bounds.clip(baseline)
        bounded_total = bounds.clip(baseline + total) - bounded_baseline
        kept = np.minimum(ratio(np.abs(bounded_total), np.abs(total), 1.0), 1.0)
        bounded_baseline[lacks_forecast] = np.nan
        return np.hstack([effects * kept[:, None], bounded_baseline[:, None]])

    def far_regressors(self, future: Future, asked: Bools) -> Bools:
        """Tell which regressors lie a whole range beyond their training range: (B, q).

        Only the (B, S) steps that are `asked` count.
        """
        unlagged = np.s_[:, :: self.n_exog_lags + 1]
        low, high = extremes(self.adjustments.history.exog[unlagged])
        size = np.where(low == 0, 1.0, np.abs(low))
        allowed = np.where(high > low, high - low, size)  # a constant has no range
        x = future.exog[unlagged][..., self.lags.steps - 1]
        is_far = np.maximum(x - high, low - x) > allowed
        return count_true(is_far & asked[:, None]) > 0

    def age_of_doubt(self, history: Batch, steps: Ints) -> Ints:
        """Count the dates since a large jump that may pass in `steps`, or give 0."""
        in_doubt = self._adjust(history, self.scaler.n_dates).in_doubt(steps)
        return count_true(np.logical_or.accumulate(in_doubt, axis=1))

    def adjusted(self, history: Batch) -> Adjustments:
        """Adjust as many of a history's last dates as training did, for a report."""
        return self.adjustments.on(history, self.adjustments.adjusted.values.shape[1])

    def _adjust(self, history: Batch, n_dates: int) -> Adjustments:
        """Apply the adjustments to `n_dates` of a history, up to its last value."""
        for n_adjusted, adjustments in self._last_adjusted:
            if adjustments.history is history and n_adjusted == n_dates:
                return adjustments
        adjustments = self.adjustments.on(history, n_dates + _n_trailing_gaps(history))
        self._last_adjusted[:] = [(n_dates, adjustments)]
        return adjustments

    def _forecast_adjusted(
        self, adjustments: Adjustments, future: Future, spread: bool
    ) -> AdjustedForecast:
        """Forecast the adjusted series at each step ahead."""
        series = adjustments.adjusted
        recent = series.tail(self.n_validation + _n_trailing_gaps(series))
        by_lags = self.lags.forecast(recent, future.without_exog(), spread)
        by_member = self._member_forecasts(adjustments, future)
        return self._combined(by_lags, by_member)

    def _member_forecasts(self, adjustments: Adjustments, future: Future) -> Floats:
        """Return each member's forecast of z, and then its weight: (2, B, S, M).

        No X ahead can change these, so the ones from the end of training are kept.
        """
        is_training = adjustments is self.adjustments
        if is_training and self._from_training:
            return self._from_training[0]
        window = Window.of(adjustments.adjusted, self.scaler)
        clocks = window.clocks_ahead(future, self.lags.steps)
        last_origin = slice(-1, None)
        features = SmoothedFeatures.of(window)
        forecasts = self.combination.forecasts(features, last_origin, clocks)[..., 0, :]
        if is_training:
            self._from_training[:] = [forecasts]
        return forecasts

    def _fitted_adjusted(self, adjustments: Adjustments) -> AdjustedForecast:
        """Forecast each date of the adjusted series one step ahead.

        The dates before the smoother's window are forecast by the lag families alone.
        """
        by_lags = self._fitted_by_lags(adjustments)
        window = Window.of(adjustments.adjusted, self.scaler)
        combination = self.combination.of_steps(_FIRST_STEP)
        clocks = ahead(window.clocks, np.array([1]))
        features = SmoothedFeatures.of(window)
        by_origin = combination.forecasts(features, slice(None), clocks)[:, :, 0].mT
        is_usable = window.usable_targets[:, None]
        by_target = np.where(is_usable, lagged(by_origin, 1), np.nan).mT

        n_series, n_dates = by_lags.mean.shape
        by_member = np.full((2, n_series, n_dates, by_target.shape[-1]), np.nan)
        by_member[:, :, -self.scaler.n_dates :] = by_target[:, :, -n_dates:]
        return self._combined(by_lags, by_member)

    def _fitted_by_lags(self, adjustments: Adjustments) -> Forecast:
        """Forecast each date one step ahead by the lag families.

        A date that an adjustment left out, such as a closure, stands at the level
        before it. So the dates after it have their lags.
        """
        adjusted = adjustments.adjusted
        is_left_out = adjustments.stages[0].observed & ~adjusted.observed
        if is_left_out.any():
            adjusted = self.lags.season.fill_forward(adjusted, is_left_out)
        return self.lags.fitted(adjusted)

    def _combined(self, by_lags: Forecast, by_member: Floats) -> AdjustedForecast:
        """Average the lag families' forecast with the members', by their weights."""
        z_by_lags = self.scaler.apply(by_lags.mean)
        lags_weight, correction = self.combination.combine(z_by_lags, *by_member)
        mean = by_lags.mean + correction * self.scaler.unit
        return AdjustedForecast(mean, by_lags, lags_weight)

    def _origins(
        self,
        history: Batch,
        adjustments: Adjustments,
        dates: Ints,
        targets: Batch | Future,
    ) -> IntervalInputs:
        """Gather what the intervals need to know of some origins and their targets."""
        bounds = self.limits.bounds(history.values, targets.phases.shape[2])
        recent = self.intervals.recent_values(adjustments, self.n_validation)
        return IntervalInputs(recent, dates, targets.phases, bounds, self.scaler)


def _n_trailing_gaps(batch: Batch) -> int:
    """Return the most missing dates that follow the last value of any series."""
    return int(batch.observed[:, ::-1].argmax(axis=1).max())
