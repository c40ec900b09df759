"""Fit three families of autoregressions, and weight their candidates by score."""

from dataclasses import replace

import numpy as np

from skur._algebra.arrays import Bools, Floats, Ints, ratio
from skur._algebra.linalg import is_stationary, with_roots_divided
from skur._algebra.smoothing import evenness, known_mean
from skur._ar.lag_family import LagFamily, plausibility
from skur._ar.least_squares import DIRECT, PLUGIN
from skur._ar.paper import Candidates, fit_candidates
from skur._ar.rows import lag_coefficients
from skur._ar.sample import Sample, Terms
from skur._averager.inputs.calendar import SECONDS_PER_YEAR
from skur._averager.inputs.training import AveragingPlan
from skur._series.batch import Batch

FAMILIES = {
    "levels": Terms("c"),
    "unit_root": Terms("n", unit_root=True),
    "drift": Terms("c", unit_root=True),
}
_LEVELS, _UNIT_ROOT, _DRIFT = range(3)  # their places
_LEAST_PRIOR = 1e-9  # above zero, so that a family which alone is left gets the weight


class Weighting:
    """Akaike weights within each family, and weights by the best score between them."""

    # Later steps are not scored, and weight the orders as step 1 does. A higher limit
    # costs time, and under a lower one near steps lose their own choice of order.
    last_scored = 12.0
    # With n values, a real root above 1 - 2 / n counts as a unit root. With a narrower
    # margin a random walk seems to revert, and with a wider one slow reversion is lost.
    unit_root_margin = 2.0
    # Other roots may reach 1 + 0.5 / n. With less, a steady cycle is dropped by chance.
    # With more, forecasts swing ever wider.
    cycle_margin = 0.5
    # A family's weight falls with this power of its score. Under a lower power, poor
    # families keep weight. Under a higher one, a chance lead takes it all.
    family_power = 4.0
    # The prior of the levels family, against 1 for the unit root family. With less,
    # forecasts cling to the last value. With more, they return to an outdated mean.
    levels_prior = 1.5
    # The drift family's prior is 1 + 150 / n. With less, short series lose their trend.
    # With more, a chance rise is extended.
    drift_bonus = 150.0
    # That prior is halved at this F statistic against noise. With less, white noise
    # gets a drift. With more, a noisy trend loses it.
    trend_f = 20.0
    # That prior falls too with changes less even than this. With less, one jump is
    # extended as a trend. With more, growth that comes in bursts is not.
    drift_evenness = 0.25
    # From about so many values on, a line's F statistic counts in full as evidence of
    # growth. With fewer, half a daily wave passes for a trend. With more, a product
    # that has grown for a month loses its trend.
    line_values = 20.0

    def fit(
        self, batch: Batch, plan: AveragingPlan, steps: Ints
    ) -> tuple[tuple[LagFamily, ...], Floats, Floats]:
        """Fit each family, and weight its stable candidates.

        Returns the families, their (B, F) weights in the forecast, and their (B, F)
        plausibility: those weights sharpened by the evidence at step 1.
        """
        orders = range(1, int(plan.max_order[0]) + 1)
        families, best_scores = [], []
        for terms in FAMILIES.values():
            sample = Sample.of(batch, terms, orders)
            candidates = self._candidates(sample, steps, plan.c_n)
            is_usable = self._usable_orders(candidates)
            none_is_usable = ~is_usable.any(axis=1, keepdims=True)
            weights = self._candidate_weights(candidates, is_usable | none_is_usable)
            families.append(LagFamily(candidates, weights, weights))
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

    def _candidates(self, sample: Sample, steps: Ints, c_n: Floats) -> Candidates:
        """Fit every order of one family. Steps beyond `last_scored` score NaN."""
        scored_steps = steps[steps <= self.last_scored]
        candidates = fit_candidates(sample, scored_steps, "mic", c_n, all_direct=False)
        scores = np.full((len(c_n), len(steps), *candidates.scores.shape[2:]), np.nan)
        scores[:, : len(scored_steps)] = candidates.scores
        return replace(candidates, steps=steps, scores=scores)

    def _usable_orders(self, candidates: Candidates) -> Bools:
        """Tell which orders have a scored one-step fit that is exact or stable: (B, K).

        A real root just under 1 cannot be told from a unit root, which another family
        imposes. Other roots may lie just over 1, so that a steady cycle is kept.
        """
        sample, scores = candidates.sample, candidates.scores[:, 0, DIRECT]
        lags = lag_coefficients(candidates.one_step.coefficients, sample.max_order)
        if sample.terms.unit_root:
            lags = lags.cumsum(axis=-1) - 1  # the coefficients of the differences
        n = np.maximum(sample.n_observed, 4)[:, None, None]  # fewer are never scored
        at_margin = with_roots_divided(lags, 1 - self.unit_root_margin / n)
        nears_unit_root = at_margin.sum(axis=-1) >= 1
        is_stable = is_stationary(with_roots_divided(lags, 1 + self.cycle_margin / n))
        is_exact = scores == 0
        return np.isfinite(scores) & (is_exact | (is_stable & ~nears_unit_root))

    def _candidate_weights(self, candidates: Candidates, is_usable: Bools) -> Floats:
        """Return the weights of one family's candidates at each step: (B, S, 2, K).

        A step that has no scores weights the orders as step 1 does.
        """
        is_scored, at_step_1 = candidates.scored, candidates.scores[:, :1]
        scores = np.where(is_scored[..., None, None], candidates.scores, at_step_1)
        # Plug-in has all the weight, as the smoother is the averager's direct forecast.
        prior = np.zeros((len(is_usable), 1, *scores.shape[2:]))
        prior[:, 0, PLUGIN] = is_usable
        n_values = candidates.sample.n_observed[:, None]
        n_independent = n_values / np.where(is_scored, candidates.steps, 1)
        return plausibility(scores, prior, n_independent)

    def _family_weights(
        self, scores: Floats, sample: Sample, step_length: Ints
    ) -> Floats:
        """Weight each family by its prior over a power of its best score: (B, F).

        Where no family has a score, the unit root family gives the naive forecast.
        """
        lowest = scores.min(axis=1, keepdims=True)
        weights = np.where(scores == lowest, np.isfinite(scores), ratio(lowest, scores))
        weights **= self.family_power
        weights[:, _LEVELS] *= self.levels_prior
        weights[:, _DRIFT] *= 1 + self.drift_bonus / sample.n_observed
        weights[:, _DRIFT] *= self._discount_for_jumps(sample)
        weights[:, _DRIFT] *= self._discount_for_noise(sample)
        weights[np.isinf(lowest[:, 0]), _UNIT_ROOT] = 1.0
        weights /= weights.sum(axis=1, keepdims=True)

        # This comes last, since a few values on a line can earn any score.
        without_drift = weights.copy()
        without_drift[:, _DRIFT] = 0.0
        without_drift[:, _UNIT_ROOT] += _LEAST_PRIOR
        without_drift /= without_drift.sum(axis=1, keepdims=True)
        chance = self._chance_of_trend(sample, step_length)[:, None]
        return chance * weights + (1 - chance) * without_drift

    def _discount_for_jumps(self, sample: Sample) -> Floats:
        """Return a factor that lowers the prior of a drift made of few jumps: (B,).

        Such a drift is less likely to go on than one made of many small changes.
        """
        has_change = sample.depth > 1
        n_changes = has_change.sum(axis=1)
        even = evenness(np.where(has_change, sample.change, np.nan))[:, 0]
        beyond_one_jump = even * n_changes - 1
        factor = ratio(beyond_one_jump, self.drift_evenness * n_changes, 1.0)
        return np.where(even > 0, np.clip(factor, _LEAST_PRIOR, 1), 1)

    def _discount_for_noise(self, sample: Sample) -> Floats:
        """Return a factor that lowers the prior of a drift in white noise: (B,).

        A series looks like noise if neither a line nor its last value explains it.
        """
        values = _centred(sample, sample.level)
        total, by_line = np.vecdot(values, values), _explained_by_line(sample)
        autocovariance = np.vecdot(values[:, 1:], values[:, :-1]).clip(0)
        by_last_value = ratio(autocovariance**2, total)
        explained = np.maximum(by_line, by_last_value)
        noise = np.maximum(total - explained, 0.0) / sample.n_observed
        factor = ratio(explained, explained + self.trend_f * noise, 1.0)
        return np.maximum(factor, _LEAST_PRIOR)

    def _chance_of_trend(self, sample: Sample, step_length: Ints) -> Floats:
        """Return the chance that a drift is a trend, by how long it was seen: (B,).

        A rise over hours or days is more often part of a wave than a trend. The chance
        is ``e / (e + 1)``, where the evidence e is the square of the span in years. A
        straight line that fits many values closely multiplies that evidence.
        """
        values, by_line = _centred(sample, sample.level), _explained_by_line(sample)
        noise = np.maximum(np.vecdot(values, values) - by_line, 0.0) / sample.n_observed
        years = sample.batch.end * step_length / SECONDS_PER_YEAR
        evidence = years**2 * (
            noise + by_line * (sample.n_observed / self.line_values) ** 2
        )
        return np.where(step_length > 0, ratio(evidence, evidence + noise, 1.0), 1.0)


def _explained_by_line(sample: Sample) -> Floats:
    """Return the sum of squares of each series that a straight line explains: (B,)."""
    values = _centred(sample, sample.level)
    dates = _centred(sample, sample.batch.positions)
    return ratio(np.vecdot(values, dates) ** 2, np.vecdot(dates, dates))


def _centred(sample: Sample, values: Floats | Ints) -> Floats:
    """Centre (B, T) values on the sample's observed dates, and put zero elsewhere."""
    observed = np.where(sample.depth > 0, values, np.nan)
    return np.nan_to_num(observed - known_mean(observed))
