"""The averager's fitted parts, and the forecasts that they make together."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from skur._core.algebra.arrays import (
    Bools,
    Floats,
    Ints,
    ahead,
    count_true,
    extremes,
    ratio,
)
from skur._core.algebra.smoothing import carried, lagged
from skur._core.averager.adjust.adjustment import Adjustments
from skur._core.averager.adjust.equations import equations_in_y
from skur._core.averager.combine import Combination
from skur._core.averager.inputs.bounds import Limits
from skur._core.averager.inputs.features import SmoothedFeatures
from skur._core.averager.inputs.training import Training, as_given
from skur._core.averager.inputs.window import Scaler, Window
from skur._core.averager.intervals.empirical import EmpiricalIntervals, Origins
from skur._core.averager.members.lags.families import LagFamilies
from skur._core.averager.members.smoother_rows import usable_targets
from skur._core.criteria.candidates import Candidates
from skur._core.data.batch import Batch, Future
from skur._core.forecasts.contract import Equations
from skur._core.forecasts.distribution import Forecast


@dataclass(frozen=True)
class Average:
    """The members forecast the adjusted series, and the adjustments are then undone."""

    version = "average 2"

    adjustments: Adjustments
    lags: LagFamilies
    combination: Combination
    intervals: EmpiricalIntervals
    scaler: Scaler
    n_validation: int
    limits: Limits
    n_exog_lags: int
    _at_origin: list[Floats] = field(default_factory=list)  # of the training data

    @classmethod
    def of(
        cls,
        adjustments: Adjustments,
        lags: LagFamilies,
        combination: Combination,
        intervals: EmpiricalIntervals,
        data: Training,
    ) -> Self:
        """Keep of the training data only what a forecast needs."""
        parts = adjustments, lags, combination, intervals
        return cls(
            *parts, data.scaler, data.n_validation, data.limits, data.drivers.n_lags
        )

    @property
    def families(self) -> tuple[Candidates, ...]:
        """The candidates of each lag family."""
        return self.lags.families

    @property
    def weights(self) -> Floats:
        """Each candidate's weight among them: (B, S, F, 2, K)."""
        return self.lags.weights

    @property
    def smoother_weight(self) -> Floats:
        """That of all other members together: (B, S)."""
        return self.combination.weights.sum(axis=-1)

    @property
    def response_lags(self) -> Floats:
        """Those of the lag families."""
        return self.lags.response_lags

    def forecast(self, history: Batch, future: Future, spread: bool) -> Forecast:
        """Forecast each step."""
        adjusted, steps = self._adjusted(history, self.scaler.n_dates), self.lags.steps
        lags, _, rest = self._rest_ahead(adjusted, future, spread)
        estimate = adjusted.inverse_transform(rest, future, steps)
        origins = self._origins(history, adjusted, np.array([-1]), future.at(steps))
        if not spread:
            return Forecast.of_points(origins.bounds.clip(estimate.mean))
        return self.intervals.around(estimate, lags, origins)

    def fitted(self, history: Batch) -> Forecast:
        """Forecast each date one step ahead."""
        n_dates, first = history.values.shape[1], np.array([0])
        adjusted = self._adjusted(history, n_dates)
        lags, rest = self._rest_in_sample(adjusted)
        estimate = adjusted.inverse_transform(rest, None, first)
        dates = np.maximum(np.arange(-n_dates, 0) - 1, -min(n_dates, self.n_validation))
        origins = self._origins(history, adjusted, dates, history)
        return self.intervals.of_steps(first).around(estimate, lags, origins)

    def equations(self, history: Batch, future: Future) -> Equations:
        """Write out the forecasts. All but the lags and X goes into the constant."""
        adjusted, steps = self._adjusted(history, self.scaler.n_dates), self.lags.steps
        _, weight, rest = self._rest_ahead(adjusted, future, spread=False)
        own = self.lags.equations(self._lags_input(adjusted), _without_exog(future))
        found, mean = equations_in_y(
            adjusted, weight[..., None] * own.lags, rest, future, steps
        )
        if history.exog.shape[1]:
            return found
        cut = self.limits.bounds(history.values, len(steps)).clip(mean) - mean
        return replace(found, deterministic=found.deterministic + cut[..., None])

    def effects(self, history: Batch, future: Future | None) -> Floats:
        """Split `forecast`, or else `fitted`, as `Adjustments.effects` does.

        Where a bound cuts the forecast, the effects give way in proportion. A past date
        without a forecast has no baseline, and the effects that its own value implies.
        """
        if future is None:
            adjusted = self._adjusted(history, history.values.shape[1])
            _, forecast = self._rest_in_sample(adjusted)
            rest = np.where(np.isnan(forecast), carried(adjusted.rest.values), forecast)
        else:
            adjusted = self._adjusted(history, self.scaler.n_dates)
            forecast = rest = self._rest_ahead(adjusted, future, spread=False)[-1]
        parts = adjusted.effects(rest, future, self.lags.steps)
        bounds = self.limits.bounds(history.values, rest.shape[1])
        total, baseline = parts[:, :-1].sum(axis=1), parts[:, -1].copy()
        parts[:, -1] = bounds.clip(baseline)
        left = np.abs(bounds.clip(baseline + total) - parts[:, -1])
        parts[:, :-1] *= ratio(left, np.abs(total), 1.0).clip(max=1.0)[:, None]
        parts[:, -1][np.isnan(forecast)] = np.nan
        return parts

    def far_regressors(self, future: Future, asked: Bools) -> Bools:
        """Tell which lie a whole range beyond training's, at (B, S) steps: (B, q)."""
        own_date = np.s_[:, :: self.n_exog_lags + 1]
        seen, x = self.adjustments.history.exog[own_date], future.exog[own_date]
        low, high = extremes(seen)
        x = x[..., self.lags.steps - 1]
        span = np.where(high > low, high - low, np.abs(low) + (low == 0))  # or its size
        is_far = np.maximum(x - high, low - x) > span
        return count_true(is_far & asked[:, None]) > 0

    def adjusted(self, history: Batch) -> Adjustments:
        """Adjust as many of its last dates as training did, to report on them."""
        return self.adjustments.on(history, self.adjustments.rest.values.shape[1])

    def _adjusted(self, history: Batch, n_dates: int) -> Adjustments:
        """Adjust so many dates up to the last value."""
        return self.adjustments.on(history, n_dates + _n_missing(history))

    def _lags_input(self, adjusted: Adjustments) -> Batch:
        return adjusted.rest

    def _rest_ahead(
        self, adjusted: Adjustments, future: Future, spread: bool
    ) -> tuple[Forecast, Floats, Floats]:
        """Return the lag families' forecast, their weight, and the combination's."""
        rest, scaler = self._lags_input(adjusted), self.scaler
        recent = rest.tail(self.n_validation + _n_missing(rest))
        lags = self.lags.forecast(recent, _without_exog(future), spread)
        members = self._members_ahead(adjusted, future)
        weight, amendment = self.combination.combine(scaler.apply(lags.mean), members)
        return lags, weight, lags.mean + amendment * scaler.unit

    def _members_ahead(self, adjusted: Adjustments, future: Future) -> Floats:
        """Return their (B, S, M) forecasts, which no X ahead can change."""
        is_training = adjusted is self.adjustments
        if is_training and self._at_origin:
            return self._at_origin[0]
        features = SmoothedFeatures.of(Window.of(adjusted.rest, self.scaler))
        clocks = features.window.clocks_ahead(future, self.lags.steps)
        members = self.combination.forecasts(features, slice(-1, None), clocks)[:, :, 0]
        if is_training:
            self._at_origin[:] = [members]
        return members

    def _rest_in_sample(self, adjusted: Adjustments) -> tuple[Forecast, Floats]:
        """Do the same for each date, one step ahead. Before the window, by lags."""
        lags, scaler = self.lags.fitted(self._lags_input(adjusted)), self.scaler
        features = SmoothedFeatures.of(Window.of(adjusted.rest, scaler))
        window, combination = features.window, self.combination.of_steps(np.array([0]))
        clocks = ahead(window.clocks, np.array([1]))
        by_origin = combination.forecasts(features, slice(None), clocks)[:, 0].mT
        usable = usable_targets(window)[:, None]
        by_target = np.where(usable, lagged(by_origin, 1), np.nan).mT
        members = np.full((*lags.mean.shape, by_target.shape[2]), np.nan)
        members[:, -scaler.n_dates :] = by_target[:, -members.shape[1] :]
        _, amendment = combination.combine(scaler.apply(lags.mean), members)
        return lags, lags.mean + amendment * scaler.unit

    def _origins(
        self,
        history: Batch,
        adjusted: Adjustments,
        dates: Ints,
        targets: Batch | Future,
    ) -> Origins:
        bounds = self.limits.bounds(history.values, targets.phases.shape[2])
        recent = as_given(history, adjusted.rest, self.n_validation)
        return Origins(recent, dates, targets.phases, bounds, self.scaler)


def _n_missing(batch: Batch) -> int:
    """Count the most dates that follow a series' last value."""
    return int(batch.observed[:, ::-1].argmax(axis=1).max())


def _without_exog(future: Future) -> Future:
    return replace(future, exog=future.exog[:, :0])
