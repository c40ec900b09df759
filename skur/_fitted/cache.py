"""The models that a fit has solved so far, within a budget of bytes."""

import threading
from dataclasses import dataclass
from typing import Any

import numpy as np

from skur._core.algebra.arrays import Ints
from skur._core.data.batch import Batch
from skur._core.forecasts.contract import Model

BUDGET = 256 * 2**20
_CONTAINERS = (tuple, list, dict)


@dataclass(frozen=True, eq=False)
class Piece:
    """The model of some series at some steps."""

    series: Ints
    steps: Ints  # starting with 1
    training: Batch
    model: Model


class ModelCache:
    """Pieces with their sizes. Forgetting one costs time, and changes no result."""

    def __init__(self) -> None:
        self._sizes: dict[Piece, int] = {}
        self._lock = threading.Lock()

    @property
    def pieces(self) -> list[Piece]:
        """Those that are kept, the shortest horizon first."""
        with self._lock:
            return sorted(self._sizes, key=lambda piece: piece.steps[-1])

    def keep(self, piece: Piece, in_use: set[Piece]) -> bool:
        """Measure a piece after use, and keep it if pieces not `in_use` can make room.

        A request that is too large thus keeps its first pieces for the next time,
        where dropping the oldest would keep none that is still of use by then.
        Tell if there is room for another like it, which would else be solved in vain.
        """
        size = _bytes_in(piece)
        with self._lock:
            self._sizes[piece] = size
            excess = sum(self._sizes.values()) - BUDGET
            for other in [*(p for p in self._sizes if p not in in_use), piece]:
                if excess > 0:
                    excess -= self._sizes.pop(other, 0)
            return piece in self._sizes and excess + size <= 0


def _bytes_in(piece: Piece) -> int:
    """Add up the arrays that dataclasses hold, those of cached properties too."""
    sizes: dict[int, int] = {}
    pending: list[Any] = [piece]
    for value in pending:
        if type(value) is np.ndarray:
            while type(value.base) is np.ndarray:
                value = value.base
            sizes[id(value)] = value.nbytes
        elif isinstance(value, _CONTAINERS):
            pending += value.values() if isinstance(value, dict) else value
        elif id(value) not in sizes and hasattr(value, "__dataclass_fields__"):
            sizes[id(value)] = 0
            pending += vars(value).values()
    return sum(sizes.values())
