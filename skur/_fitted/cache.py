"""The models that a fit has solved so far, within a budget of bytes."""

import threading
from dataclasses import dataclass
from typing import Any

import numpy as np

from skur._algebra.arrays import Ints
from skur._fitted.contract import Model
from skur._series.batch import Batch

BUDGET = 256 * 2**20  # bytes for each fit; a judgment of what a laptop can spare
_SCALARS = {int, float, bool, str, type(None)}


@dataclass(frozen=True, eq=False)
class Piece:
    """The solved model of one batch of series at some steps, with its training data."""

    series: Ints
    steps: Ints  # starting with 1
    training: Batch
    model: Model


class ModelCache:
    """Keeps solved pieces. Forgetting one costs time, and changes no result."""

    def __init__(self) -> None:
        self._sizes: dict[Piece, int] = {}
        self._lock = threading.Lock()

    @property
    def pieces(self) -> list[Piece]:
        """The pieces that are kept, the shortest horizon first."""
        with self._lock:
            return sorted(self._sizes, key=lambda piece: piece.steps[-1])

    def keep(self, piece: Piece, in_use: set[Piece]) -> bool:
        """Keep a piece if there is room, and tell if another like it would fit too.

        Call it after each use, since a model grows as it caches results. Room is made
        by dropping pieces that are not `in_use`, and as a last resort this one. So a
        request too large for the budget keeps its first pieces for the next time.
        Dropping the oldest would keep none that is still of use by then.
        """
        size = _bytes_in(piece)
        with self._lock:
            self._sizes[piece] = size
            excess = sum(self._sizes.values()) - BUDGET
            idle = [other for other in self._sizes if other not in in_use]
            for dropped in [*idle, piece]:
                if excess > 0:
                    excess -= self._sizes.pop(dropped, 0)
            return piece in self._sizes and excess + size <= 0


def _bytes_in(piece: Piece) -> int:
    """Return the bytes in all arrays of a piece, those of cached properties included.

    An array that is reached twice, or through several views, counts once.
    """
    sizes: dict[int, int] = {}
    pending: list[Any] = [piece]
    for value in pending:  # the list grows as containers and dataclasses are opened
        kind = type(value)
        if kind is np.ndarray:
            while type(value.base) is np.ndarray:
                value = value.base
            sizes[id(value)] = value.nbytes
        elif kind is tuple or kind is list:
            pending += value
        elif kind is dict:
            pending += value.values()
        elif kind not in _SCALARS and id(value) not in sizes:
            sizes[id(value)] = 0
            if hasattr(value, "__dataclass_fields__"):
                pending += vars(value).values()
    return sum(sizes.values())
