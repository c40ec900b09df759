"""The model of format 2."""

from dataclasses import replace

from skur._averager.adjust.adjustment import Adjustments
from skur._averager.adjust.equations import equations_in_y
from skur._averager.model import AdjustedForecast, _n_trailing_gaps
from skur._fitted.contract import Equations, Forecast
from skur._legacy.average2 import Average2
from skur._series.batch import Batch, Future


class Average1(Average2):
    """Its lags were fitted without the outliers, and then forecast from them."""

    version = "average 1"

    def equations(self, history: Batch, future: Future) -> Equations:
        """Write each forecast as an equation in the lags, X and a constant.

        Whatever is not a lag or a regressor's slope goes into the constant.
        """
        steps = self.lags.steps
        adjustments = self._adjust(history, self.scaler.n_dates)
        adjusted = self._forecast_adjusted(adjustments, future, spread=False)
        of_lags = self.lags.equations(
            _with_outliers(adjustments), future.without_exog()
        )
        lag_weights = adjusted.lags_weight[..., None] * of_lags.lags
        equations, mean = equations_in_y(
            adjustments, lag_weights, adjusted.mean, future, steps
        )
        if history.exog.shape[1]:  # then the equations must hold for other X too
            return equations
        to_bounds = self.limits.bounds(history.values, len(steps)).clip(mean) - mean
        constant = equations.deterministic + to_bounds[..., None]
        return replace(equations, deterministic=constant)

    def _forecast_adjusted(
        self, adjustments: Adjustments, future: Future, spread: bool
    ) -> AdjustedForecast:
        """Forecast the adjusted series at each step ahead."""
        series = _with_outliers(adjustments)
        recent = series.tail(self.n_validation + _n_trailing_gaps(series))
        by_lags = self.lags.forecast(recent, future.without_exog(), spread)
        by_member = self._member_forecasts(adjustments, future)
        return self._combined(by_lags, by_member)

    def _fitted_by_lags(self, adjustments: Adjustments) -> Forecast:
        return self.lags.fitted(_with_outliers(adjustments))


def _with_outliers(adjustments: Adjustments) -> Batch:
    """Return the series as it was before the last adjustment took its outliers out."""
    return adjustments.stages[-2]
