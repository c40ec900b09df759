"""Weight three families of lag candidates by their scores."""

from dataclasses import replace

import numpy as np

from skur._core.algebra.arrays import Bools, Floats, Ints, ratio
from skur._core.algebra.polynomial import is_stationary, with_roots_divided
from skur._core.algebra.smoothing import evenness, known_mean
from skur._core.criteria.candidates import Candidates, fit_candidates
from skur._core.criteria.ranking import DIRECT, PLUGIN, plausibility
from skur._core.data.batch import Batch
from skur._core.data.rows import lag_coefficients
from skur._core.data.standardized import Sample
from skur._core.data.terms import Terms
from skur._core.forecasts.contract import Plan
from skur._core.forecasts.lag_family import LagFamily

FAMILIES = {
    "levels": Terms("c"),
    "unit_root": Terms("n", unit_root=True),
    "drift": Terms("c", unit_root=True),
}
_LEVELS, _UNIT_ROOT, _DRIFT = range(3)
_LEAST_PRIOR = 1e-9  # so that a family which alone is left still gets the weight


class Weighting:
    """Akaike weights within a family, and powers of the best score between them."""

    terms = tuple(FAMILIES.values())
    last_scored = 12.0  # the scores of later steps cost time, and earn nothing
    unit_root_margin = 2.0  # a real root above 1 - 2 / n counts as a unit root
    cycle_margin = 0.5  # other roots may reach 1 + 0.5 / n
    family_power = 4.0  # a family's weight falls with this power of its score
    levels_prior = 1.5  # against 1 for the unit root family
    drift_bonus = 150.0  # the drift family's prior is 1 + 150 / n
    trend_f = 20.0  # the F statistic against noise, at which its prior is halved
    drift_evenness = 0.25  # with changes less even than this, its prior falls

    def fit(
        self, batch: Batch, plan: Plan, steps: Ints
    ) -> tuple[tuple[LagFamily, ...], Floats, Floats]:
        """Weight every stable candidate.

        Returns the families, their (B, F) weights in the forecast, and those weights
        sharpened to the evidence at step 1.
        """
        families, best, orders = [], [], range(1, int(plan.max_order[0]) + 1)
        for terms in self.terms:
            sample = Sample.of(batch, terms, orders)
            fits = self._candidates(sample, steps, plan.c_n)
            usable = self._usable_orders(fits)
            anyway = ~usable.any(axis=1, keepdims=True)
            weights = self._candidate_weights(fits, usable | anyway)
            in_variance = np.zeros_like(weights)
            in_variance[:, :, PLUGIN] = weights.sum(axis=2)
            families.append(LagFamily(fits, weights, in_variance))
            best.append(np.where(usable, fits.scores[:, 0, DIRECT], np.inf).min(1))
        scores = np.stack(best, axis=1)
        weights = self._family_weights(scores, sample)
        n = sample.n_observed[:, None].astype(float)
        likely = plausibility(scores[:, None, :, None], weights[:, None, :, None], n)
        return tuple(families), weights, likely[:, 0, :, 0]

    def _candidates(self, sample: Sample, steps: Ints, c_n: Floats) -> Candidates:
        early = steps[steps <= self.last_scored]
        fits = fit_candidates(sample, early, "mic", c_n, all_direct=False)
        scores = np.full((len(c_n), len(steps), *fits.scores.shape[2:]), np.nan)
        scores[:, : len(early)] = fits.scores
        return replace(fits, steps=steps, scores=scores)

    def _usable_orders(self, candidates: Candidates) -> Bools:
        """Tell which one-step fits are scored, and either exact or stable: (B, K).

        A real root above 1 - 2/n cannot be told from a unit root, which another family
        imposes. Other roots may reach 1 + 1/(2n), so that a steady cycle is kept.
        """
        sample, scores = candidates.sample, candidates.scores[:, 0, DIRECT]
        lags = lag_coefficients(candidates.one_step.coefficients, sample.max_order)
        if sample.terms.unit_root:
            lags = lags.cumsum(axis=-1) - 1  # those of the differences
        n = np.maximum(sample.n_observed, 4)[:, None, None]  # fewer are never scored
        at_margin = with_roots_divided(lags, 1 - self.unit_root_margin / n)
        too_persistent = at_margin.sum(axis=-1) >= 1
        stable = is_stationary(with_roots_divided(lags, 1 + self.cycle_margin / n))
        return np.isfinite(scores) & (stable & ~too_persistent | (scores == 0))

    def _candidate_weights(self, candidates: Candidates, usable: Bools) -> Floats:
        """Weight one family's plug-in orders: (B, S, 2, K).

        A step too long to score weights them as step 1 does. Direct candidates get no
        weight, since the smoother is the averager's direct forecast.
        """
        scored, n = candidates.scored, candidates.sample.n_observed[:, None]
        first_step = candidates.scores[:, :1]
        scores = np.where(scored[..., None, None], candidates.scores, first_step)
        prior = usable[:, None, None] * self._method_prior(candidates)
        return plausibility(scores, prior, n / np.where(scored, candidates.steps, 1))

    def _method_prior(self, candidates: Candidates) -> Floats:
        return np.eye(2)[:, [PLUGIN]]

    def _family_weights(self, best: Floats, sample: Sample) -> Floats:
        """Weight each family by ``prior / (its best one-step score)^4``: (B, F).

        Where none can be scored, the unit root family is the naive forecast.
        """
        lowest = best.min(axis=1, keepdims=True)
        weights = np.where(best == lowest, np.isfinite(best), ratio(lowest, best))
        weights **= self.family_power
        weights[:, _LEVELS] *= self.levels_prior
        weights[:, _DRIFT] *= 1 + self.drift_bonus / sample.n_observed
        weights[:, _DRIFT] *= self._drift_credit(sample)
        weights[:, _DRIFT] *= self._trend_credit(sample)
        weights[np.isinf(lowest[:, 0]), _UNIT_ROOT] = 1.0
        return weights / weights.sum(axis=1, keepdims=True)

    def _drift_credit(self, sample: Sample) -> Floats:
        """Discount a drift made of a few jumps, which is less likely to go on: (B,)."""
        has_change = sample.depth > 1
        n_changes = has_change.sum(axis=1)
        even = evenness(np.where(has_change, sample.change, np.nan))[:, 0]
        beyond_one_jump = even * n_changes - 1
        credit = ratio(beyond_one_jump, self.drift_evenness * n_changes, 1.0)
        return np.where(even > 0, np.clip(credit, _LEAST_PRIOR, 1), 1)

    def _trend_credit(self, sample: Sample) -> Floats:
        """Discount a drift in noise, which no line and no last value explains: (B,)."""
        known = sample.depth > 0
        x, dates = (
            np.nan_to_num(each - known_mean(each))
            for each in np.where(known, [sample.level, sample.batch.positions], np.nan)
        )
        explained = ratio(np.vecdot(x, dates) ** 2, np.vecdot(dates, dates))
        total, lagged = np.vecdot(x, x), np.vecdot(x[:, 1:], x[:, :-1]).clip(0)
        explained = np.maximum(explained, ratio(lagged**2, total))
        left = np.maximum(total - explained, 0.0) / sample.n_observed
        credit = ratio(explained, explained + self.trend_f * left, 1.0)
        return np.maximum(credit, _LEAST_PRIOR)
