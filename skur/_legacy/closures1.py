"""The closures of format 3."""

from typing import Self

from skur._averager.adjust.closures import ClosedPositions, ClosingConditions, Closures
from skur._averager.inputs.calendar import is_daily_or_finer
from skur._averager.inputs.training import Training
from skur._series.batch import Batch


class Closures1(Closures):
    """Only X and holidays closed dates, and all of those counted as missing."""

    version = "closures 1"

    @classmethod
    def fit(cls, data: Training) -> Self:
        """Find the closing conditions, and close no seasonal position."""
        batch, is_daily = data.adjusted, is_daily_or_finer(data.step_length)
        conditions = ClosingConditions.of(batch, data.exogenous, is_daily)
        return cls(conditions, data.n_validation, batch, ClosedPositions({}))

    def prepared_for(self, batch: Batch) -> Self:
        """Return the closures as they are, since no history closes a position."""
        return self
