"""Forecasts from several families of candidates, fitted to seasonally adjusted data."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from skur._core.algebra.arrays import Floats, Ints, ahead, ratio, weighted_sum
from skur._core.averager.inputs.training import Sums, Training
from skur._core.averager.members.lags.season import Season
from skur._core.averager.members.lags.weighting import Weighting
from skur._core.criteria.candidates import Candidates
from skur._core.criteria.ranking import DIRECT, PLUGIN
from skur._core.data.batch import Batch, Future
from skur._core.data.rows import direct_rows
from skur._core.forecasts.contract import Equations
from skur._core.forecasts.distribution import Forecast
from skur._core.forecasts.lag_family import LagFamily
from skur._core.predictors.iteration import Iterated

_ROUNDING = 1e-9


@dataclass(frozen=True)
class LagFamilies:
    """F families that have a constant or no deterministic column."""

    version = "lag families 2"
    season_kind: ClassVar[type[Season]] = Season
    weighting: ClassVar[Weighting] = Weighting()

    members: tuple[LagFamily, ...]
    family_weights: Floats  # (B, F)
    plausible: Floats  # (B, F): those weights, sharpened to the evidence at step 1
    season: Season

    @classmethod
    def fit(cls, data: Training, steps: Ints) -> Self:
        """Take the season out of the validation window, and fit the rest."""
        batch, plan = data.validation, data.plan
        season = cls.season_kind.of(batch, plan.place, data.series_type, data.pool)
        return cls(*cls.weighting.fit(season.remove(batch), plan, steps), season)

    @classmethod
    def lend(cls, data: Training) -> Sums:
        """Lend the seasonal indices."""
        return cls.season_kind.lend(data)

    @property
    def families(self) -> tuple[Candidates, ...]:
        """The candidates of each family."""
        return tuple(member.candidates for member in self.members)

    @property
    def steps(self) -> Ints:
        """Those that it was fitted for."""
        return self.families[0].steps

    @cached_property
    def weights(self) -> Floats:
        """Each candidate's weight in the forecast: (B, S, F, 2, K)."""
        within = np.stack([member.shares for member in self.members], axis=2)
        return within * self.family_weights[:, None, :, None, None]

    @property
    def response_lags(self) -> Floats:
        """Those of the plausible families. The others only hedge."""
        lags = np.stack([member.response_lags for member in self.members], axis=1)
        return weighted_sum(self.plausible[..., None], lags, axis=1)

    def forecast(self, history: Batch, future: Future, spread: bool) -> Forecast:
        """Forecast each step."""
        adjusted = self.season.remove(history)
        parts = [member.forecast(adjusted, future, spread) for member in self.members]
        mixed = self._mix(parts, self.family_weights[..., None])
        return self.season.restore(mixed, future.phases[..., self.steps - 1])

    def fitted(self, history: Batch) -> Forecast:
        """Forecast each date one step ahead, by the families whose lags are there."""
        adjusted = self.season.remove(history)
        parts = [member.fitted(adjusted) for member in self.members]
        present = np.stack([~np.isnan(part.mean) for part in parts], axis=1)
        weights = self.family_weights[..., None] * present
        weights = ratio(weights, weights.sum(axis=1, keepdims=True), otherwise=np.nan)
        return self.season.restore(self._mix(parts, weights), history.phases)

    def past(self, batch: Batch, some: slice) -> Floats:
        """Forecast some of the steps from every date of the training data: (B, S, T).

        The batch has no regressors. It is NaN where the lags in use are missing.
        """
        # The families have the same units, and the same gaps.
        steps, sample = self.steps[some], self.families[0].sample
        by_order = self.weights[:, 0].sum(axis=(1, 2))
        order = np.ceil(by_order @ np.array(sample.orders) - _ROUNDING)
        level = np.where(sample.depth >= order[:, None], sample.level, np.nan)
        moves = np.zeros(1)
        for family, coefficients in zip(self.families, self._coefficients, strict=True):
            rows = direct_rows(family.sample, np.array([1]))
            moves = moves + coefficients[:, some] @ rows.regressors(slice(None))
        scale = sample.units.scale
        origin = level + sample.units.center / scale
        total = (moves + origin[:, None]) * scale[..., None]
        if self.season.place is None:
            return total
        factor, shift = self.season.at(batch.phases)
        return total * ahead(factor, steps) + ahead(shift, steps)

    @cached_property
    def _coefficients(self) -> list[Floats]:
        """Each family's weighted coefficients on its regressors: (B, S, m)."""
        found = []
        for place, family in enumerate(self.families):
            weights, fitted = self.weights[:, :, place], slice(family.direct.shape[1])
            on_plugin = weights[:, :, PLUGIN, :, None]
            on_direct = weights[:, fitted, DIRECT, :, None]
            plugin = Iterated(family.sample, family.one_step.coefficients, family.steps)
            total = weighted_sum(on_plugin, plugin.coefficients(), axis=2)
            total[:, fitted] += weighted_sum(on_direct, family.direct, axis=2)
            found.append(total)
        return found

    def equations(self, history: Batch, future: Future) -> Equations:
        """Write out the forecasts, with this origin's seasonal indices folded in."""
        parts = [member.equations(history, future) for member in self.members]

        def mixed(arrays: list[Floats]) -> Floats:
            series_last = np.stack(arrays, axis=1).T
            return weighted_sum(self.family_weights.T, series_last, axis=-2).T

        equations = Equations(
            mixed([part.lags for part in parts]),
            mixed([part.deterministic.sum(axis=-1, keepdims=True) for part in parts]),
            mixed([part.exog for part in parts]),
            ["const"],
        )
        phases = future.phases[..., self.steps - 1]
        return self.season.fold_into(equations, history, phases)

    def _mix(self, parts: list[Forecast], weights: Floats) -> Forecast:
        """Mix them: ``variance = sum_f p_f (variance_f + (mean_f - mean)^2)``.

        p is `plausible`. By the weights, a unit root that only hedges would widen a
        stationary series' intervals without end.
        """
        by_family = [(part.mean, part.sd, part.dof, part.lasting) for part in parts]
        means, sds, dofs, lasting = np.stack(by_family, axis=2)
        # Weights sum to 1 only to rounding, which a distant level would magnify.
        heaviest = np.take_along_axis(means, weights.argmax(1, keepdims=True), axis=1)
        mean = heaviest[:, 0] + weighted_sum(weights, means - heaviest, axis=1)
        scale = self.families[0].sample.units.scale  # so that squares do not overflow
        spreads = np.hypot(sds, means - mean[:, None]) / scale[..., None]
        plausible = self.plausible[..., None] * (weights > 0)
        plausible = ratio(plausible, plausible.sum(axis=1, keepdims=True), weights)
        variance = weighted_sum(plausible, spreads**2, axis=1)
        of_shocks = (1 - lasting) * (sds / scale[..., None]) ** 2
        lasting = 1 - ratio(weighted_sum(plausible, of_shocks, axis=1), variance, 1.0)
        sd = np.sqrt(variance) * scale
        return Forecast(mean, sd, weighted_sum(weights, dofs, axis=1), lasting)
