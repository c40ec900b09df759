"""The forecaster for the best forecast, whichever autoregression gives it."""

from functools import partial
from typing import Any

import pandas as pd

from skur._checks import MAX_ORDER, whole_number_or_none
from skur._core.strategies.averaging import FAMILIES, Averaging
from skur._series.dummies import Encoding
from skur.forecasters import _reports
from skur.forecasters._base import BaseAutoregression

_MAX_PERIOD = 1_000_000


class MultistepAverager(BaseAutoregression):
    """Weight the selector's candidates by their scores, instead of choosing one.

    The series is seasonally adjusted, and three families are fitted to it: levels with
    a constant, a unit root, and a unit root with drift. Explosive fits are dropped.
    Any series with at least one value gets a forecast.

    Parameters
    ----------
    max_order : int or None, default None
        The largest order, K. None takes ``ceil(12 (n/100)^0.25)``, but at most 40 and
        at most ``(n - d) / 6``. A value that the data cannot support is an error.
    sp : int or None, default None
        The seasonal period; 1 for none. None reads it from the index: 12 for months,
        4 for quarters, 52 for weeks, 7 for days, 5 for weekdays, and a day for
        anything shorter. A season needs more than two cycles of data.

    Notes
    -----
    Intervals use Student quantiles, and include the error of estimation and the
    disagreement between candidates. `predict_proba` returns a normal distribution with
    the same mean and variance.

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from skur import MultistepAverager
    >>> MultistepAverager().fit(load_airline()).predict(fh=3).round().tolist()
    [458.0, 430.0, 488.0]
    """

    def __init__(self, max_order: int | None = None, sp: int | None = None) -> None:
        self.max_order = max_order
        self.sp = sp
        super().__init__()

    def get_weights(self, fh: Any = None) -> pd.DataFrame:
        """Return the weight of every candidate. They sum to 1 in each step.

        Parameters
        ----------
        fh : int, list, range or ForecastingHorizon, optional
            The steps. By default, the horizon last given to `fit` or `predict`.

        Returns
        -------
        pandas.DataFrame
            The column ``weight``, indexed by ``step``, ``family``, ``method`` and
            ``order``, after a panel's own levels. The families are ``"levels"``,
            ``"unit_root"`` and ``"drift"``.

        Examples
        --------
        >>> from sktime.datasets import load_lynx
        >>> from skur import MultistepAverager
        >>> weights = MultistepAverager().fit(load_lynx()).get_weights(fh=2)
        >>> weights["weight"].groupby("step").sum().round(9).tolist()
        [1.0, 1.0]
        """
        report = partial(_reports.weights, family_names=tuple(FAMILIES))
        return self._report(fh, report, ["family", "method", "order"])

    def _strategy(self, encoding: Encoding) -> Averaging:
        return Averaging(
            whole_number_or_none("max_order", self.max_order, MAX_ORDER),
            (sp,) if (sp := whole_number_or_none("sp", self.sp, _MAX_PERIOD)) else None,
        )

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return the parameters that sktime's checks use."""
        return [{}, {"max_order": 1, "sp": 2}]
