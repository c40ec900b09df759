"""The lag families of format 2, which also had direct candidates."""

import numpy as np

from skur._algebra.arrays import Bools, Floats, Ints
from skur._ar.lag_family import LagFamily, plausibility
from skur._ar.least_squares import DIRECT, PLUGIN
from skur._ar.paper import Candidates
from skur._ar.plugin import PlugInPredictors
from skur._ar.rows import direct_rows
from skur._ar.sample import Sample
from skur._averager.inputs.training import AveragingPlan
from skur._averager.members.lags.weighting import FAMILIES
from skur._legacy.lags2 import Decomposition2, LagFamilies2, Season2
from skur._legacy.lags3 import Weighting3
from skur._series.batch import Batch

_ROUNDING = 1e-9


class Weighting1(Weighting3):
    """Direct candidates had weight, and a drift needed no straight line behind it."""

    terms = tuple(FAMILIES.values())
    direct_discount = 30.0  # a direct candidate's prior is exp(-30 h / n)
    direct_departure = 2.0  # standard errors that it may be from plug-in
    trend_f, last_scored = 0.0, np.inf

    def fit(
        self, batch: Batch, plan: AveragingPlan, steps: Ints
    ) -> tuple[tuple[LagFamily, ...], Floats, Floats]:
        """Fit each family, and weight its stable candidates.

        Returns the families, their (B, F) weights in the forecast, and their (B, F)
        plausibility: those weights sharpened by the evidence at step 1.
        """
        orders = range(1, int(plan.max_order[0]) + 1)
        families, best_scores = [], []
        for terms in self.terms:
            sample = Sample.of(batch, terms, orders)
            candidates = self._candidates(sample, steps, plan.c_n)
            is_usable = self._usable_orders(candidates)
            none_is_usable = ~is_usable.any(axis=1, keepdims=True)
            weights = self._candidate_weights(candidates, is_usable | none_is_usable)
            # The variance is that of plug-in forecasts, whatever the method.
            in_variance = np.zeros_like(weights)
            in_variance[:, :, PLUGIN] = weights.sum(axis=2)
            families.append(LagFamily(candidates, weights, in_variance))
            one_step_scores = candidates.scores[:, 0, DIRECT]
            best_scores.append(np.where(is_usable, one_step_scores, np.inf).min(axis=1))

        scores = np.stack(best_scores, axis=1)
        family_weights = self._family_weights(scores, sample, plan.step_length)
        n_values = sample.n_observed[:, None].astype(float)
        as_candidates = np.s_[:, None, :, None]
        sharpened = plausibility(
            scores[as_candidates], family_weights[as_candidates], n_values
        )
        return tuple(families), family_weights, sharpened[:, 0, :, 0]

    def _candidate_weights(self, candidates: Candidates, is_usable: Bools) -> Floats:
        """Return the weights of one family's candidates at each step: (B, S, 2, K).

        A step that has no scores weights the orders as step 1 does.
        """
        is_scored, at_step_1 = candidates.scored, candidates.scores[:, :1]
        scores = np.where(is_scored[..., None, None], candidates.scores, at_step_1)
        prior = np.where(is_usable[:, None, None], self._method_prior(candidates), 0.0)
        n_values = candidates.sample.n_observed[:, None]
        n_independent = n_values / np.where(is_scored, candidates.steps, 1)
        return plausibility(scores, prior, n_independent)

    def _method_prior(self, candidates: Candidates) -> Floats:
        scored, n = candidates.scored, candidates.sample.n_observed[:, None]
        prior = np.ones(candidates.scores.shape)
        discount = np.exp(-self.direct_discount * candidates.steps / n)
        prior[:, :, DIRECT] = (scored * discount)[..., None]
        prior[:, : candidates.direct.shape[1], DIRECT] *= ~self._departs(candidates)
        return prior

    def _departs(self, candidates: Candidates) -> Bools:
        """Tell which direct forecasts are far from plug-in's of that order: (B, S', K).

        A direct fit has not seen the last h origins. After a launch or a jump among
        them, it extrapolates wildly, however well it fits its own rows.
        """
        sample, direct = candidates.sample, candidates.direct
        steps = candidates.steps[: direct.shape[1]]
        plugin = PlugInPredictors(
            sample, candidates.one_step.coefficients, steps
        ).coefficients()
        has_lags = sample.depth >= sample.max_order
        last = -1 - has_lags[:, ::-1].argmax(axis=1)
        regressors = direct_rows(sample, np.array([1])).regressors(slice(None))
        at_last = regressors[np.arange(len(last)), :, last]
        gap = np.vecdot(direct - plugin, at_last[:, None, None])
        assert candidates.residual is not None
        error = np.sqrt(candidates.residual[:, : len(steps), PLUGIN])
        return np.abs(gap) > self.direct_departure * error + _ROUNDING


class Decomposition1(Decomposition2):
    """Older cycles counted less, and its noise was taken as measured."""

    few_cycles, memory = 0.0, 0.85


class Season1(Season2):
    """With that decomposition."""

    decomposition = Decomposition1


class LagFamilies1(LagFamilies2):
    """With those parts."""

    version = "lag families 1"
    season_kind, weighting = Season1, Weighting1()
