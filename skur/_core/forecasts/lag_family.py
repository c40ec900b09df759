"""Forecasts from weighted candidates. A choice is a weight of one."""

from dataclasses import dataclass, replace

import numpy as np

from skur._core.algebra.arrays import Floats, chunks, ratio, weighted_sum
from skur._core.criteria.candidates import Candidates
from skur._core.criteria.ranking import DIRECT, PLUGIN
from skur._core.data.batch import Batch
from skur._core.data.origin import Origin
from skur._core.data.rows import direct_rows
from skur._core.data.standardized import Sample
from skur._core.forecasts.contract import Equations, Forecast
from skur._core.forecasts.equations import weighted_equations
from skur._core.forecasts.variance import candidate_variances
from skur._core.predictors.iteration import iterate

_BUDGET = 2**21


@dataclass(frozen=True)
class Combination:
    """One family of candidates with two sets of weights, (B, S, 2, K) each."""

    candidates: Candidates
    shares: Floats  # in the forecast
    doubts: Floats  # in its variance: how plausible each candidate remains

    @property
    def families(self) -> tuple[Candidates, ...]:
        """The one family."""
        return (self.candidates,)

    @property
    def weights(self) -> Floats:
        """The shares, with an axis for the family."""
        return self.shares[:, :, None]

    def forecast(self, history: Batch, future_exog: Floats, spread: bool) -> Forecast:
        """Forecast each step.

        The variance is ``sum_c doubt_c (variance_c + (forecast_c - forecast)^2)``, so
        it includes the disagreement between plausible candidates.
        """
        sample = self._sample(history)
        model = weighted_sum(
            self._order_shares[..., None], self.candidates.one_step.coefficients, axis=1
        )
        origin = Origin.of(sample, future_exog, model)
        moves = self._moves(origin)
        move = weighted_sum(self.shares, moves, axis=(2, 3))
        variance = dof = np.full_like(move, np.nan)
        if spread:
            variances, dofs = candidate_variances(self.candidates, origin)
            variances += (moves - move[..., None, None]) ** 2
            variance = weighted_sum(self.doubts, variances, axis=(2, 3))
            dof = weighted_sum(self.shares, dofs, axis=(2, 3))
        mean = sample.units.restore(origin.level[:, None] + move)
        return Forecast(mean, np.sqrt(variance) * sample.units.scale, dof)

    def fitted(self, history: Batch) -> Forecast:
        """Forecast each date one step ahead, by the orders whose lags are there."""
        sample, one_step = self._sample(history), self.candidates.one_step
        rows = direct_rows(sample, np.array([1]))
        n_series, n_dates = sample.level.shape
        mean, variance, dof = np.full((3, n_series, n_dates), np.nan)
        for origins in chunks(n_dates - 1, n_series * rows.width, _BUDGET):
            dates = slice(origins.start + 1, origins.stop + 1)
            has_lags = sample.depth[:, None, origins] >= np.c_[sample.orders]
            weights = self._order_shares[..., None] * has_lags
            total = weights.sum(axis=1) * sample.exog_known[:, dates]
            moves = one_step.coefficients @ rows.regressors(origins)
            for out, by_order in (
                (mean, sample.level[:, None, origins] + moves),
                (variance, one_step.variance[..., None]),
                (dof, one_step.dof[..., None]),
            ):
                out[:, dates] = ratio(weighted_sum(weights, by_order, 1), total, np.nan)
        sd = np.sqrt(variance) * sample.units.scale
        return Forecast(sample.units.restore(mean), sd, dof)

    def equations(self, history: Batch) -> Equations:
        """Write the forecasts out. They are the same from any origin."""
        return weighted_equations(self.candidates, self.shares)

    @property
    def _order_shares(self) -> Floats:
        """Each order's share at step 1, where the methods coincide: (B, K)."""
        return self.shares[:, 0].sum(axis=1)

    def _sample(self, history: Batch) -> Sample:
        """Prepare `history` in the units of the fit."""
        sample = self.candidates.sample
        return sample if history is sample.batch else replace(sample, batch=history)

    def _moves(self, origin: Origin) -> Floats:
        """Return each candidate's forecast of ``x_{n+h} - x_n``: (B, S, 2, K)."""
        candidates, moves = self.candidates, np.full(self.shares.shape, np.nan)
        path = iterate(
            candidates.sample.terms,
            candidates.one_step.coefficients.mT,
            origin.regressors[..., None],
            origin.exog[..., None],
        )
        iterated = np.stack([move for _, move in path], axis=1)
        moves[:, :, PLUGIN] = iterated[:, candidates.steps - 1]
        n_direct = candidates.direct.shape[1]
        regressors = origin.direct_regressors(candidates.steps[:n_direct])[:, :, None]
        moves[:, :n_direct, DIRECT] = np.vecdot(candidates.direct, regressors)
        return moves
