"""The lag families of format 4."""

from typing import Self

import numpy as np

from skur._algebra.arrays import Floats, Ints
from skur._ar.sample import Sample
from skur._averager.inputs.training import Training
from skur._averager.members.lags.families import LagFamilies
from skur._averager.members.lags.season import Season
from skur._averager.members.lags.weighting import Weighting


class Weighting3(Weighting):
    """A drift was as likely in hours of history as in years."""

    def _chance_of_trend(self, sample: Sample, step_length: Ints) -> Floats:
        return np.ones(len(step_length))


class LagFamilies3(LagFamilies):
    """With that weighting."""

    version = "lag families 3"

    @classmethod
    def fit(cls, data: Training, steps: Ints) -> Self:
        """Take the season out of the validation window, and fit the families to it."""
        batch, plan = data.validation, data.plan
        season = Season.of(batch, plan.season_index, data.series_type, data.pool)
        members, weights, plausibility = Weighting3().fit(
            season.remove(batch), plan, steps
        )
        return cls(members, weights, plausibility, season)
