"""The lag families of format 2, which also had direct candidates."""

import numpy as np

from skur._algebra.arrays import Bools, Floats
from skur._ar.least_squares import DIRECT, PLUGIN
from skur._ar.paper import Candidates
from skur._ar.plugin import PlugInPredictors
from skur._ar.rows import direct_rows
from skur._averager.members.lags.families import LagFamilies
from skur._averager.members.lags.season import Season
from skur._legacy.lags2 import Decomposition2
from skur._legacy.lags3 import Weighting3

_ROUNDING = 1e-9


class Weighting1(Weighting3):
    """Direct candidates had weight, and a drift needed no straight line behind it."""

    direct_discount = 30.0  # a direct candidate's prior is exp(-30 h / n)
    direct_departure = 2.0  # standard errors that it may be from plug-in
    trend_f, last_scored = 0.0, np.inf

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


class Season1(Season):
    """With that decomposition."""

    decomposition = Decomposition1


class LagFamilies1(LagFamilies):
    """With those parts."""

    version = "lag families 1"
    season_kind, weighting = Season1, Weighting1()
