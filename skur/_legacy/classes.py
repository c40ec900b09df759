"""The classes that only older saved models name."""

from typing import Any

from skur._legacy.average1 import Average1
from skur._legacy.average2 import Average2, Parts2
from skur._legacy.closures1 import Closures1
from skur._legacy.effects1 import Effects1
from skur._legacy.effects2 import Effects2
from skur._legacy.format1 import Averaging1, Selection1, Terms1
from skur._legacy.intervals1 import EmpiricalIntervals1
from skur._legacy.intervals2 import EmpiricalIntervals2
from skur._legacy.intervals3 import EmpiricalIntervals3
from skur._legacy.lags1 import LagFamilies1
from skur._legacy.lags2 import LagFamilies2
from skur._legacy.lags3 import LagFamilies3
from skur._legacy.outliers1 import Outliers1
from skur._legacy.outliers2 import Outliers2
from skur._legacy.smoother1 import Smoother1
from skur._legacy.smoother2 import Smoother2
from skur._legacy.temporary_changes1 import TemporaryChanges1

_PARTS: tuple[Any, ...] = (
    Effects1,
    LagFamilies1,
    Smoother1,
    EmpiricalIntervals1,
    Average1,
    TemporaryChanges1,
    Outliers1,
    Effects2,
    LagFamilies2,
    Closures1,
    Average2,
    EmpiricalIntervals2,
    LagFamilies3,
    Outliers2,
    Smoother2,
    EmpiricalIntervals3,
)
LEGACY_CLASSES: dict[str, type] = {
    "terms of format 1": Terms1,
    "selection of format 1": Selection1,
    "averaging of format 1": Averaging1,
    "parts of format 3": Parts2,
    **{part.version: part for part in _PARTS},
}
