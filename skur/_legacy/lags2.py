"""The lag families of format 3."""

from skur._core.averager.members.lags.families import LagFamilies
from skur._core.averager.members.lags.season import Decomposition, Season


class _Decomposition2(Decomposition):
    memory = 1.0


class _Season2(Season):
    decomposition = _Decomposition2


class LagFamilies2(LagFamilies):
    """All cycles counted alike in the indices."""

    version = "lag families 2"
    season_kind = _Season2
