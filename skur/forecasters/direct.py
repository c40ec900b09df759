"""The direct autoregression."""

from typing import Any

from sktime.forecasting.base import ForecastingHorizon

from skur._ar.strategy import Selection
from skur._fitted.fit import Fit
from skur._series.panel import Panel
from skur._series.rows.dummies import Encoding
from skur.forecasters._inputs import (
    checked_exog_lags,
    checked_single_method,
    checked_terms,
    request_of,
)
from skur.forecasters._least_squares import LeastSquaresAR


class DirectAR(LeastSquaresAR):
    """Regress each step ahead on the newest lags, by least squares.

    Each step uses every row that it can, and regressors at its own date only. A step
    with fewer rows than coefficients is an error. If `fit` is given dates, not steps,
    the error waits until such a date is forecast.

    Parameters
    ----------
    order : int, list of int or None, default None
        The number of lags, in levels. None chooses it for each step, as
        ``MultistepSelector(method="direct")`` does, and takes 1 at steps too long to
        score. A list such as ``[1, 12]`` takes only those lags, where lag 1 is the
        value at the origin, whatever the step; it rules out `unit_root`.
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
    past_exog : list of column names, optional
        Columns of X that are known only up to the origin, such as leading indicators.
        They enter there, with `exog_lags` earlier values, and `predict` does not ask
        for them.

    Notes
    -----
    Intervals use Student quantiles and include the error of estimation.
    `predict_proba` returns a normal distribution with the same mean and variance.

    Examples
    --------
    >>> from sktime.datasets import load_lynx
    >>> from skur import DirectAR
    >>> DirectAR(order=2).fit(load_lynx()).predict(fh=3).round().tolist()
    [3013.0, 2115.0, 1337.0]
    """

    _tags = {"capability:non_contiguous_X": True}

    def __init__(
        self,
        order: int | list[int] | None = None,
        trend: str = "c",
        sp: int = 1,
        unit_root: bool = False,
        exog_lags: int = 0,
        past_exog: Any = None,
    ) -> None:
        self.order = order
        self.trend = trend
        self.sp = sp
        self.unit_root = unit_root
        self.exog_lags = exog_lags
        self.past_exog = past_exog
        super().__init__()

    def _strategy(self, encoding: Encoding) -> Selection:
        """Check the parameters, and describe the direct method at the order given."""
        terms = checked_terms(self.trend, self.sp, self.unit_root)
        exog_lags = checked_exog_lags(self.exog_lags, self.past_exog, encoding)
        return checked_single_method("direct", self.order, terms, exog_lags)

    def _new_fit(self, panel: Panel, fh: ForecastingHorizon | None) -> Fit:
        """Fit the panel, and leave a date that is out of reach until it is asked for.

        An update may bring a distant date within reach. And sktime's
        `ConformalIntervals` gives each window all later dates, but needs only a few.
        """
        if fh is not None and not fh.is_relative:
            request_of(panel, fh)  # which refuses dates that are off the calendar
            fh = None
        return super()._new_fit(panel, fh)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return the parameters that sktime's checks use."""
        return [{}, {"order": 2, "trend": "n", "unit_root": True}]
