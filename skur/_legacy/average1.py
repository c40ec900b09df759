"""The model of format 2."""

from skur._averager.adjust.adjustment import Adjustments
from skur._legacy.average2 import Average2
from skur._series.batch import Batch


class Average1(Average2):
    """Its lags were fitted without the outliers, and then forecast from them."""

    version = "average 1"

    def _lags_input(self, adjustments: Adjustments) -> Batch:
        return adjustments.stages[-2]
