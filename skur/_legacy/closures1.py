"""The closures of format 3."""

from skur._averager.adjust.closures import ClosedPositions, Closures
from skur._series.batch import Batch


class Closures1(Closures):
    """Only X and holidays closed dates, and all of those counted as missing."""

    version = "closures 1"

    @staticmethod
    def _positions_of(batch: Batch) -> ClosedPositions:
        return ClosedPositions({})
