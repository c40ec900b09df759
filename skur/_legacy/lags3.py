"""The lag families of format 4."""

import numpy as np

from skur._algebra.arrays import Floats, Ints
from skur._ar.sample import Sample
from skur._averager.members.lags.families import LagFamilies
from skur._averager.members.lags.weighting import Weighting


class Weighting3(Weighting):
    """A drift was as likely in hours of history as in years."""

    def _chance_of_trend(self, sample: Sample, step_length: Ints) -> Floats:
        return np.ones(len(step_length))


class LagFamilies3(LagFamilies):
    """With that weighting."""

    version = "lag families 3"
    weighting = Weighting3()
