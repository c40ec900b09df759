"""The averager's strategy: weight three families of candidates by their scores."""

from dataclasses import dataclass, replace

import numpy as np

from skur._core.algebra.arrays import Bools, Floats, Ints, ratio
from skur._core.algebra.polynomial import is_stationary, with_roots_divided
from skur._core.criteria.candidates import Candidates, fit_candidates
from skur._core.criteria.ranking import DIRECT, PLUGIN, plausibility
from skur._core.data.batch import Batch
from skur._core.data.exog_lags import ExogLags
from skur._core.data.lengths import largest_order
from skur._core.data.rows import lag_coefficients
from skur._core.data.standardized import Sample
from skur._core.data.terms import Terms
from skur._core.forecasts.contract import Plan, Supply, penalty_rate
from skur._core.forecasts.lag_family import LagFamily
from skur._core.strategies.mixture import Mixture
from skur._core.strategies.season import Season
from skur._core.strategies.selection import Selection

FAMILIES = {
    "levels": Terms("c"),
    "unit_root": Terms("n", unit_root=True),
    "drift": Terms("c", unit_root=True),
}
_LEVELS, _UNIT_ROOT, _DRIFT = range(3)

# docs/accuracy.md says on which data these were tuned.
_ROWS_PER_LAG = 5
_PENALTY = 1.0
_DIRECT_DISCOUNT = 30.0  # a direct candidate's prior is exp(-30 h / n)
_UNIT_ROOT_MARGIN = 2.0
_CYCLE_MARGIN = 0.5
_FAMILY_POWER = 4
_LEVELS_PRIOR = 1.5
_DRIFT_BONUS = 100.0  # the drift family's prior is 1 + 100 / n


@dataclass(frozen=True)
class Averaging:
    """Adjust for the season, weight every stable candidate, and put the season back."""

    max_order: int | None = None
    sp: tuple[int, ...] | None = None
    flat_level_persists: bool = False

    @property
    def n_deterministic(self) -> int:
        """A constant."""
        return 1

    @property
    def exog_lags(self) -> ExogLags:
        """None."""
        return ExogLags()

    @property
    def periods(self) -> tuple[int, ...]:
        """None."""
        return ()

    def plan(self, batch: Batch, calendar_periods: Ints) -> Plan:
        """Settle K, C_n and the period, which needs more than two cycles of data."""
        n_observed = batch.observed.sum(axis=1)
        order = largest_order(batch, FAMILIES["levels"], _ROWS_PER_LAG, 40)
        order[:] = self.max_order or order
        sp = self.sp[0] if self.sp else calendar_periods[:, 0]
        sp = np.where(n_observed > 2 * sp, sp, 1)
        return Plan(order, sp[:, None], penalty_rate(_PENALTY, n_observed))

    def supply(self, batch: Batch, furthest: Ints) -> Supply:
        """Ask what the selector asks of a given order, or else the naive forecast."""
        if self.max_order:
            return Selection(FAMILIES["levels"], self.max_order).supply(batch, furthest)
        nothing = np.zeros_like(furthest)
        return Supply(nothing, nothing, nothing)

    def fit(self, batch: Batch, plan: Plan, steps: Ints) -> Mixture:
        """Score and weight the candidates of every family."""
        season = Season.of(batch)
        adjusted, orders = season.remove(batch), range(1, int(plan.max_order[0]) + 1)
        members, best = [], []
        for terms in FAMILIES.values():
            sample = Sample.of(
                adjusted,
                replace(terms, flat_level_persists=self.flat_level_persists),
                orders,
            )
            candidates = fit_candidates(
                sample, steps, "mic", plan.c_n, all_direct=False
            )
            usable = _usable_orders(candidates)
            shares = _shares(candidates, usable | ~usable.any(axis=1, keepdims=True))
            members.append(LagFamily(candidates, shares, doubts=shares))
            first_scores = np.where(usable, candidates.scores[:, 0, DIRECT], np.inf)
            best.append(first_scores.min(axis=1))
        weights = _family_weights(np.stack(best, axis=1), sample.n_observed)
        return Mixture(tuple(members), weights, season)


def _usable_orders(candidates: Candidates) -> Bools:
    """Tell which one-step fits are scored, and either exact or stable: (B, K).

    A real root above 1 - 2/n cannot be told from a unit root, which another family
    imposes. Other roots may reach 1 + 1/(2n), so that a steady cycle is kept.
    """
    sample, scores = candidates.sample, candidates.scores[:, 0, DIRECT]
    lags = lag_coefficients(candidates.one_step.coefficients, sample.max_order)
    if sample.terms.unit_root:
        lags = lags.cumsum(axis=-1) - 1  # those of the differences
    n = np.maximum(sample.n_observed, 4)[:, None, None]  # fewer are never scored
    too_persistent = (
        with_roots_divided(lags, 1 - _UNIT_ROOT_MARGIN / n).sum(axis=-1) >= 1
    )
    stable = is_stationary(with_roots_divided(lags, 1 + _CYCLE_MARGIN / n))
    return np.isfinite(scores) & (stable & ~too_persistent | (scores == 0))


def _shares(candidates: Candidates, usable: Bools) -> Floats:
    """Weight one family's candidates: (B, S, 2, K).

    A step too long to score weights the plug-in orders as step 1 does.
    """
    scored, n = candidates.scored, candidates.sample.n_observed[:, None]
    scores = np.where(
        scored[..., None, None], candidates.scores, candidates.scores[:, :1]
    )
    steps = np.where(scored, candidates.steps, 1)
    prior = np.empty((*scored.shape, 2, 1))
    prior[:, :, PLUGIN, 0] = 1.0
    prior[:, :, DIRECT, 0] = scored * np.exp(-_DIRECT_DISCOUNT * steps / n)
    return plausibility(scores, prior * usable[:, None, None], n / steps)


def _family_weights(best: Floats, n_observed: Ints) -> Floats:
    """Weight each family by ``prior / (its best one-step score)^4``: (B, F).

    Where none can be scored, the unit root family is the naive forecast.
    """
    lowest = best.min(axis=1, keepdims=True)
    weights = np.where(best == lowest, np.isfinite(best), ratio(lowest, best))
    weights **= _FAMILY_POWER
    weights[:, _LEVELS] *= _LEVELS_PRIOR
    weights[:, _DRIFT] *= 1 + _DRIFT_BONUS / n_observed
    weights[np.isinf(lowest[:, 0]), _UNIT_ROOT] = 1.0
    return weights / weights.sum(axis=1, keepdims=True)
