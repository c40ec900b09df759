"""The forecast of the lag families together, with the season taken out and put back."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from skur._algebra.arrays import Floats, Ints, ahead, matvec, ratio, weighted_sum
from skur._ar.lag_family import LagFamily
from skur._ar.least_squares import DIRECT, PLUGIN
from skur._ar.paper import Candidates
from skur._ar.plugin import PlugInPredictors
from skur._ar.rows import direct_rows, regressor_vector
from skur._averager.inputs.training import Sums, Training
from skur._averager.members.lags.season import Season
from skur._averager.members.lags.weighting import Weighting
from skur._fitted.contract import Equations, Forecast
from skur._series.batch import Batch, Future

_ROUNDING = 1e-9  # so that a mean order of 2 plus rounding is not rounded up to 3


@dataclass(frozen=True)
class LagFamilies:
    """A weighted average of F families of short autoregressions.

    They are fitted to the deseasonalized series, with at most a constant beside the
    lags.
    """

    version = "lag families 4"

    members: tuple[LagFamily, ...]
    family_weights: Floats  # (B, F): in the forecast
    plausibility: Floats  # (B, F): sharper weights, by the evidence at step 1
    season: Season

    @classmethod
    def fit(cls, data: Training, steps: Ints) -> Self:
        """Take the season out of the validation window, and fit the families to it."""
        batch, plan = data.validation, data.plan
        season = Season.of(batch, plan.season_index, data.series_type, data.pool)
        members, weights, plausibility = Weighting().fit(
            season.remove(batch), plan, steps
        )
        return cls(members, weights, plausibility, season)

    @classmethod
    def pooled_sums(cls, data: Training) -> Sums:
        """Return the sums of seasonal indices that a batch adds to a pool."""
        return Season.pooled_sums(data)

    @property
    def families(self) -> tuple[Candidates, ...]:
        """The candidates of each family."""
        return tuple(member.candidates for member in self.members)

    @property
    def steps(self) -> Ints:
        """The steps for which the families were fitted."""
        return self.families[0].steps

    @cached_property
    def weights(self) -> Floats:
        """Each candidate's weight in the forecast: (B, S, F, 2, K)."""
        within_family = np.stack([member.shares for member in self.members], axis=2)
        return within_family * self.family_weights[:, None, :, None, None]

    @property
    def response_lags(self) -> Floats:
        """The autoregression by which errors carry over: (B, K).

        Families count by their plausibility, since the others only hedge the forecast.
        """
        lags = np.stack([member.response_lags for member in self.members], axis=1)
        return weighted_sum(self.plausibility[..., None], lags, axis=1)

    def forecast(self, history: Batch, future: Future, spread: bool) -> Forecast:
        """Forecast each step from the end of a history."""
        history = self.season.remove(history)
        n_lags = self.families[0].sample.max_order
        has_lags = (history.observed[:, -n_lags:].sum(axis=1) == n_lags).all()
        if has_lags and not spread and not history.exog.shape[1]:
            mixture = Forecast.of_points(self._points(history))
        else:
            by_family = [
                each.forecast(history, future, spread) for each in self.members
            ]
            mixture = self._mixture(by_family, self.family_weights[..., None])
        return self.season.restore(mixture, future.phases[..., self.steps - 1])

    def fitted(self, history: Batch) -> Forecast:
        """Forecast each date one step ahead, by the families whose lags are there."""
        deseasonalized = self.season.remove(history)
        by_family = [member.fitted(deseasonalized) for member in self.members]
        is_missing = np.stack([np.isnan(each.mean) for each in by_family], axis=1)
        weights = np.where(is_missing, 0.0, self.family_weights[..., None])
        weights = ratio(weights, weights.sum(axis=1, keepdims=True), otherwise=np.nan)
        return self.season.restore(self._mixture(by_family, weights), history.phases)

    def past(self, batch: Batch, places: slice) -> Floats:
        """Forecast the steps at `places` from every date of training: (B, S, T).

        `batch` is the training data. A forecast is NaN where its origin has fewer lags
        than the mean order in use.
        """
        sample = self.families[0].sample  # all families have its units and its gaps
        weight_by_order = self.weights[:, 0].sum(axis=(1, 2))
        mean_order = np.ceil(weight_by_order @ np.array(sample.orders) - _ROUNDING)
        at_origin = np.where(sample.depth >= mean_order[:, None], sample.level, np.nan)
        changes = np.zeros(1)
        for family, coefficients in zip(self.families, self._coefficients, strict=True):
            rows = direct_rows(family.sample, np.array([1]))
            changes = changes + coefficients[:, places] @ rows.regressors(slice(None))

        scale = sample.units.scale
        at_origin = at_origin + sample.units.center / scale
        forecasts = (changes + at_origin[:, None]) * scale[..., None]
        if self.season.season_index is None:
            return forecasts
        factor, shift = self.season.at(batch.phases)
        steps = self.steps[places]
        return forecasts * ahead(factor, steps) + ahead(shift, steps)

    def equations(self, history: Batch, future: Future) -> Equations:
        """Write out the forecasts, with this origin's seasonal indices folded in."""
        by_family = [member.equations(history, future) for member in self.members]

        def averaged(arrays: list[Floats]) -> Floats:
            """Average the families' arrays by the families' weights."""
            series_last = np.stack(arrays, axis=1).T
            return weighted_sum(self.family_weights.T, series_last, axis=-2).T

        constants = [each.deterministic.sum(-1, keepdims=True) for each in by_family]
        equations = Equations(
            lags=averaged([each.lags for each in by_family]),
            deterministic=averaged(constants),
            exog=averaged([each.exog for each in by_family]),
            names=["const"],
        )
        phases = future.phases[..., self.steps - 1]
        return self.season.fold_into(equations, history, phases)

    def _points(self, deseasonalized: Batch) -> Floats:
        """Forecast from a history without X that has all of its last lags: (B, S).

        The averaged coefficients of each step are known from the fit, so this is much
        faster than iterating every candidate.
        """
        sample = self.families[0].sample
        newest_first = deseasonalized.values[:, ::-1][:, : sample.max_order]
        lags = sample.units.standardize(newest_first)
        no_exog = np.empty((len(lags), 0))
        change = np.zeros(1)
        for family, coefficients in zip(self.families, self._coefficients, strict=True):
            constant = np.ones((len(lags), len(family.sample.terms.names)))
            regressors = regressor_vector(no_exog, constant, lags)
            change = change + matvec(coefficients, regressors)
        return sample.units.restore(lags[:, :1] + change)

    @cached_property
    def _coefficients(self) -> list[Floats]:
        """Each family's coefficients, averaged over its candidates: (B, S, m)."""
        by_family = []
        for place, family in enumerate(self.families):
            weights = self.weights[:, :, place]
            plugin = PlugInPredictors(
                family.sample, family.one_step.coefficients, family.steps
            )
            plugin_weights = weights[:, :, PLUGIN, :, None]
            total = weighted_sum(plugin_weights, plugin.coefficients(), axis=2)
            has_direct = slice(family.direct.shape[1])
            direct_weights = weights[:, has_direct, DIRECT, :, None]
            total[:, has_direct] += weighted_sum(direct_weights, family.direct, axis=2)
            by_family.append(total)
        return by_family

    def _mixture(self, by_family: list[Forecast], weights: Floats) -> Forecast:
        """Mix the families' forecasts and their variances, given (B, F, N) weights.

        The variance is ``sum_f p_f (variance_f + (mean_f - mean)^2)``, where p is the
        plausibility. With the weights in its place, a unit root that only hedges would
        widen a stationary series' intervals without end.
        """
        fields = [(each.mean, each.sd, each.dof, each.lasting) for each in by_family]
        means, sds, dofs, lasting = np.stack(fields, axis=2)
        mean = _weighted_mean(means, weights)

        shares = np.where(weights > 0, self.plausibility[..., None], 0.0)
        shares = ratio(shares, shares.sum(axis=1, keepdims=True), otherwise=weights)
        scale = self.families[0].sample.units.scale  # so that squares do not overflow
        spreads = np.hypot(sds, means - mean[:, None]) / scale[..., None]
        variance = weighted_sum(shares, spreads**2, axis=1)
        of_shocks = (1 - lasting) * (sds / scale[..., None]) ** 2
        share_of_shocks = ratio(weighted_sum(shares, of_shocks, axis=1), variance, 1.0)
        return Forecast(
            mean=mean,
            sd=np.sqrt(variance) * scale,
            dof=weighted_sum(weights, dofs, axis=1),
            lasting=1 - share_of_shocks,
        )


def _weighted_mean(means: Floats, weights: Floats) -> Floats:
    """Average the families' (B, F, N) forecasts: (B, N).

    The weights sum to 1 only to rounding, which a distant level would magnify. So they
    are applied to the differences from the forecast of the heaviest family.
    """
    heaviest = np.take_along_axis(means, weights.argmax(axis=1, keepdims=True), axis=1)
    return heaviest[:, 0] + weighted_sum(weights, means - heaviest, axis=1)
