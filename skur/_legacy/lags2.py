"""The lag families of format 3."""

from skur._algebra.arrays import Floats
from skur._averager.members.lags.season import (
    Decomposition,
    Season,
    extended_trend,
    moving_average,
)
from skur._legacy.lags3 import LagFamilies3


class Decomposition2(Decomposition):
    """All cycles counted alike, and a trend needed most dates of a cycle."""

    memory = 1.0

    @staticmethod
    def _trend(values: Floats, sp: int) -> Floats:
        return extended_trend(moving_average(values, sp, sp))


class _Season2(Season):
    decomposition = Decomposition2


class LagFamilies2(LagFamilies3):
    """With that decomposition."""

    version = "lag families 2"
    season_kind = _Season2
