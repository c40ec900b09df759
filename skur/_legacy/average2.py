"""The model of format 3."""

from skur._core.averager.adjust.adjustment import Adjustments
from skur._core.averager.model import Average
from skur._core.forecasts.distribution import Forecast


class Average2(Average):
    """It had no fitted values just after a closure."""

    version = "average 2"

    def _fitted_by_lags(self, adjustments: Adjustments) -> Forecast:
        return self.lags.fitted(self._lags_input(adjustments))
