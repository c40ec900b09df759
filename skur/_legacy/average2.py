"""The model of format 3."""

import numpy as np

from skur._algebra.smoothing import known_mean, lagged
from skur._ar.sample import Terms, Units
from skur._averager.adjust.adjustment import Adjustments
from skur._averager.inputs.calendar import base_cycle
from skur._averager.inputs.window import Scaler, SeriesType
from skur._averager.model import Average
from skur._fitted.contract import Forecast
from skur._series.batch import Batch


class _Scaler2(Scaler):
    """A series that showed no change over a cycle kept the scale of `Units`."""

    @classmethod
    def of(cls, batch: Batch, series_type: SeriesType, n_dates: int) -> "Scaler":
        """Measure the center and the unit of each series."""
        units = Units(batch, Terms())  # so that squares do not overflow
        values = units.standardize(batch.values)
        changes = values - lagged(values, base_cycle(batch.periods))
        typical_change = np.sqrt(known_mean(changes**2))
        unit = np.where(typical_change > 0, typical_change, 1.0)
        center = units.restore(known_mean(values))
        return cls(center, unit * units.scale, series_type, n_dates)


class Average2(Average):
    """It had no fitted values just after a closure."""

    version = "average 2"
    scaler_kind = _Scaler2

    def _fitted_by_lags(self, adjustments: Adjustments) -> Forecast:
        return self.lags.fitted(adjustments.adjusted)
