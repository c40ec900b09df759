"""The model of format 3."""

from skur._algebra.arrays import Floats
from skur._averager.adjust.adjustment import Adjustments
from skur._averager.inputs.window import Scaler
from skur._averager.model import Average
from skur._fitted.contract import Forecast


class _Scaler2(Scaler):
    @staticmethod
    def _fallback_unit(values: Floats) -> float:
        return 1.0


class Average2(Average):
    """It had no fitted values just after a closure."""

    version = "average 2"
    scaler_kind = _Scaler2

    def _fitted_by_lags(self, adjustments: Adjustments) -> Forecast:
        return self.lags.fitted(adjustments.adjusted)
