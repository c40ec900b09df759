"""The smoother of formats 3 and 4."""

from skur._algebra.arrays import Floats, Ints
from skur._averager.inputs.features import SmoothedFeatures
from skur._averager.members.smoother import Smoother


class Smoother2(Smoother):
    """It kept its weight at an origin unlike any that it was fitted to."""

    version = "smoother 2"

    def extrapolation_variance(
        self, features: SmoothedFeatures, origins: slice, clocks: Ints
    ) -> Floats | float:
        """Return zero."""
        return 0.0
