"""The averager's fitted parts, and the forecasts that they make together."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from skur._core.algebra.arrays import Floats, Ints, ahead
from skur._core.algebra.smoothing import lagged
from skur._core.averager.adjust.adjustment import Adjustment, Targets
from skur._core.averager.combine.combination import Combination
from skur._core.averager.inputs.bounds import Bounds
from skur._core.averager.inputs.features import SmoothedFeatures
from skur._core.averager.inputs.training import Training
from skur._core.averager.inputs.window import Scaler, Window
from skur._core.averager.intervals.empirical import EmpiricalIntervals, Origins
from skur._core.averager.members.lags.families import LagFamilies
from skur._core.averager.members.ridge import usable_targets
from skur._core.criteria.candidates import Candidates
from skur._core.data.batch import Batch, Future
from skur._core.forecasts.contract import Equations
from skur._core.forecasts.distribution import Forecast


@dataclass(frozen=True)
class Average:
    """The members forecast the adjusted series, and the adjustments are then undone."""

    version = "average 1"

    adjustments: tuple[Adjustment, ...]
    lags: LagFamilies
    combination: Combination
    intervals: EmpiricalIntervals
    scaler: Scaler
    n_validation: int
    floor: float | str | None

    @classmethod
    def of(
        cls,
        adjustments: tuple[Adjustment, ...],
        lags: LagFamilies,
        combination: Combination,
        intervals: EmpiricalIntervals,
        data: Training,
    ) -> Self:
        """Keep of the training data only what a forecast needs."""
        parts = adjustments, lags, combination, intervals
        return cls(*parts, data.scaler, data.n_validation, data.floor)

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
        stages, steps = self._stages(history, self.scaler.n_dates), self.lags.steps
        lags, _, rest = self._rest_ahead(stages, future, spread)
        mean = self._restored(rest, stages, future)
        origins = self._origins(history, np.array([-1]), future.phases[..., steps - 1])
        if not spread:
            return Forecast.of_points(origins.bounds.clip(mean))
        return self.intervals.around(mean, lags, origins)

    def fitted(self, history: Batch) -> Forecast:
        """Forecast each date one step ahead. Before the window, by the lags alone."""
        n_dates, first = history.values.shape[1], np.array([0])
        stages = self._stages(history, n_dates)
        lags, features = (
            self.lags.fitted(self._lags_input(stages)),
            self._features(stages),
        )
        window, combination = features.window, self.combination.of_steps(first)
        clocks = ahead(window.clocks, np.array([1]))
        by_origin = combination.forecasts(features, slice(None), clocks)[:, 0].mT
        usable = usable_targets(window)[:, None]
        by_target = np.where(usable, lagged(by_origin, 1), np.nan).mT
        members = np.full((*history.values.shape, by_target.shape[2]), np.nan)
        members[:, -self.scaler.n_dates :] = by_target[:, -n_dates:]
        _, amendment = combination.combine(self.scaler.apply(lags.mean), members)
        mean = self._restored(lags.mean + amendment * self.scaler.unit, stages, None)
        dates = np.maximum(np.arange(-n_dates, 0) - 1, -min(n_dates, self.n_validation))
        origins = self._origins(history, dates, history.phases)
        return self.intervals.of_steps(first).around(mean, lags, origins)

    def equations(self, history: Batch, future: Future) -> Equations:
        """Write out the forecasts. All but the lags and X goes into the constant."""
        stages, steps = self._stages(history, self.scaler.n_dates), self.lags.steps
        lags, weight, rest = self._rest_ahead(stages, future, spread=False)
        if not history.exog.shape[1]:
            rest = Bounds.of(history.values, self.floor, len(steps)).clip(rest)
        own = self.lags.equations(self._lags_input(stages), _without_exog(future))
        constant = weight * own.deterministic[..., 0] + (rest - weight * lags.mean)
        equations = replace(
            own, lags=weight[..., None] * own.lags, deterministic=constant[..., None]
        )
        for adjustment, past in self._backwards(stages):
            equations = adjustment.fold_into(equations, Targets(past, future, steps))
        return equations

    def _stages(self, history: Batch, n_dates: int) -> list[Batch]:
        """Return the dates up to the last value, before and after each adjustment."""
        stages = [history.tail(n_dates + _n_missing(history))]
        for adjustment in self.adjustments:
            stages.append(adjustment.transform(stages[-1]))
        return stages

    def _lags_input(self, stages: list[Batch]) -> Batch:
        """The lags read the values with their outliers."""
        return stages[-2]

    def _features(self, stages: list[Batch]) -> SmoothedFeatures:
        return SmoothedFeatures.of(Window.of(stages[-1], self.scaler))

    def _rest_ahead(
        self, stages: list[Batch], future: Future, spread: bool
    ) -> tuple[Forecast, Floats, Floats]:
        """Return the lag families' forecast, their weight, and the combination's."""
        rest, features = self._lags_input(stages), self._features(stages)
        recent = rest.tail(self.n_validation + _n_missing(rest))
        lags = self.lags.forecast(recent, _without_exog(future), spread)
        clocks = features.window.clocks_ahead(future, self.lags.steps)
        members = self.combination.forecasts(features, slice(-1, None), clocks)[:, :, 0]
        weight, amendment = self.combination.combine(
            self.scaler.apply(lags.mean), members
        )
        return lags, weight, lags.mean + amendment * self.scaler.unit

    def _restored(
        self, rest: Floats, stages: list[Batch], future: Future | None
    ) -> Floats:
        for adjustment, past in self._backwards(stages):
            targets = Targets(past, future, self.lags.steps)
            rest = adjustment.inverse_transform(rest, targets)
        return rest

    def _backwards(self, stages: list[Batch]) -> list[tuple[Adjustment, Batch]]:
        return list(zip(self.adjustments, stages, strict=False))[::-1]

    def _origins(self, history: Batch, dates: Ints, phases: Ints) -> Origins:
        bounds = Bounds.of(history.values, self.floor, phases.shape[2])
        recent = history.tail(self.n_validation)
        return Origins(recent, dates, phases, bounds, self.scaler)


def _n_missing(batch: Batch) -> int:
    """Count the most dates that follow a series' last value."""
    return int(batch.observed[:, ::-1].argmax(axis=1).max())


def _without_exog(future: Future) -> Future:
    return replace(future, exog=future.exog[:, :0])
