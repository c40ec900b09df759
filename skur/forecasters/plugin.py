"""The plug-in autoregression."""

from typing import Any

from skur._ar.strategy import Selection
from skur._series.rows.dummies import Encoding
from skur.forecasters._inputs import (
    checked_exog_lags,
    checked_single_method,
    checked_terms,
)
from skur.forecasters._least_squares import LeastSquaresAR


class PlugInAR(LeastSquaresAR):
    """Fit a one-step autoregression by least squares, and iterate it.

    The method is also called iterated or recursive. Regressors enter at every step on
    the way, so X must cover each date up to the last one forecast.

    Parameters
    ----------
    order : int, list of int or None, default None
        The number of lags, in levels. None chooses it for each step, as
        ``MultistepSelector(method="plugin")`` does. A list such as ``[1, 12]`` takes
        only those lags, where lag 1 is the last value; it rules out `unit_root`.
    trend : {"n", "c", "ct"}, default "c"
        No deterministic term (the paper's model), a constant, or a constant and a
        linear trend.
    sp : int, default 1
        The seasonal period. Above 1 it adds seasonal dummies.
    unit_root : bool, default False
        Impose a unit root. Order k then means k - 1 lagged differences, and a
        constant is a drift.
    exog_lags : int, default 0
        X also enters at this many dates before the one forecast. With 2, a holiday
        can cancel out of two lags of y.

    Notes
    -----
    Intervals use Student quantiles and include the error of estimation.
    `predict_proba` returns a normal distribution with the same mean and variance.

    Examples
    --------
    >>> from sktime.datasets import load_lynx
    >>> from skur import PlugInAR
    >>> PlugInAR(order=2).fit(load_lynx()).predict(fh=3).round().tolist()
    [3013.0, 2124.0, 1331.0]
    """

    def __init__(
        self,
        order: int | list[int] | None = None,
        trend: str = "c",
        sp: int = 1,
        unit_root: bool = False,
        exog_lags: int = 0,
    ) -> None:
        self.order = order
        self.trend = trend
        self.sp = sp
        self.unit_root = unit_root
        self.exog_lags = exog_lags
        super().__init__()

    def _strategy(self, encoding: Encoding) -> Selection:
        """Check the parameters, and describe the plug-in method at the order given."""
        terms = checked_terms(self.trend, self.sp, self.unit_root)
        exog_lags = checked_exog_lags(self.exog_lags, None, encoding)
        return checked_single_method("plugin", self.order, terms, exog_lags)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return the parameters that sktime's checks use."""
        return [{}, {"order": 2, "trend": "n", "unit_root": True}]
