"""What format 1 computed otherwise than format 2."""

import math
from dataclasses import dataclass, replace

import numpy as np

from skur._algebra.arrays import Ints
from skur._ar.lag_family import LagFamily
from skur._ar.paper import Candidates
from skur._ar.sample import Terms, without_constant_regressors
from skur._ar.strategy import Selection
from skur._averager.adjust.adjustment import Adjustments
from skur._averager.inputs.window import SeriesType
from skur._averager.members.lags.families import LagFamilies
from skur._averager.strategy import Averaging
from skur._fitted.contract import Model, Plan
from skur._legacy.lags1 import Decomposition1, Weighting1
from skur._legacy.lags2 import Season2, moving_average2
from skur._series.batch import Batch, Future


@dataclass(frozen=True)
class Terms1(Terms):
    """A level that never moved was taken to persist."""

    @property
    def flat_level_reverts(self) -> bool:
        """It did not."""
        return False


@dataclass(frozen=True)
class Selection1(Selection):
    """Its intervals had no doubt about the unit root."""

    def fit(self, batch: Batch, plan: Plan, steps: Ints) -> LagFamily:
        """Keep the family alone."""
        family = super().fit(batch, plan, steps)
        return LagFamily(family.candidates, family.shares, family.plausibility)


class _Format1Decomposition(Decomposition1):
    memory, huber_bound, shrinkage = 1.0, math.inf, 2.0

    @staticmethod
    def _trend(values: np.ndarray, sp: int) -> np.ndarray:
        return moving_average2(values, sp)


class _Format1Season(Season2):
    decomposition, least_factor = _Format1Decomposition, 0.0


class _Format1Weighting(Weighting1):
    terms = tuple(Terms1(each.trend, 1, each.unit_root) for each in Weighting1.terms)
    drift_bonus, drift_evenness = 100.0, 0.0

    def _departs(self, candidates: Candidates) -> np.ndarray:
        return np.zeros(candidates.direct.shape[:3], bool)


class _Format1Model(LagFamilies):
    """The lag families as a whole averager, with no adjustment and no smoother."""

    @property
    def smoother_weight(self) -> np.ndarray:
        return np.zeros(self.weights.shape[:2])

    def adjusted(self, history: Batch) -> Adjustments:
        return Adjustments((), history, (history,))

    def age_of_doubt(self, history: Batch, steps: Ints) -> int:
        return 0

    def far_regressors(self, future: Future, asked: np.ndarray) -> bool:
        return False

    def effects(self, history: Batch, future: Future | None) -> np.ndarray:
        raise ValueError(
            "This forecaster was saved by a release that did not tell effects "
            "apart. Fit it again to see them."
        )


@dataclass(frozen=True)
class Averaging1(Averaging):
    """The lag families alone, on all the dates, with X in their regressions."""

    def fit(self, batch: Batch, plan: Plan, steps: Ints) -> Model:
        """Every candidate's variance counts by its weight in the forecast."""
        batch = without_constant_regressors(batch)
        data, kind = self._training(batch, plan), SeriesType.of(batch)
        is_positive = np.fmin.reduce(batch.values, axis=1, keepdims=True) > 0
        kind = replace(kind, is_multiplicative=is_positive)
        season = _Format1Season.of(batch, data.plan.season_index, kind, data.pool)
        families, weights, _ = _Format1Weighting().fit(
            season.remove(batch), data.plan, steps
        )
        members = tuple(replace(each, plausibility=each.shares) for each in families)
        return _Format1Model(members, weights, weights, season)
