"""The forecaster of Ing, Lin and Yu (2009)."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from skur._ar import reports
from skur._ar.least_squares import METHODS
from skur._ar.strategy import Selection
from skur._checks import MAX_ORDER, one_of, whole_number_or_none
from skur._fitted.prediction import check_finite, check_given
from skur._series.rows.dummies import Encoding
from skur._series.rows.records import Records
from skur.forecasters._inputs import (
    checked_exog_lags,
    checked_penalty,
    checked_terms,
)
from skur.forecasters._least_squares import LeastSquaresAR


class MultistepSelector(LeastSquaresAR):
    """Choose the lag order and the method, plug-in or direct, for each step.

    The criteria hold with or without a unit root, so no pretest is needed. Step h is
    scored when ``n >= 2h + 3(K + d)``, with d deterministic and X columns. A longer
    step iterates the order chosen at step 1, and has no score.

    Parameters
    ----------
    max_order : int or None, default None
        The largest order, K. None takes ``ceil(12 (n/100)^0.25)``, but at most 40 and
        at most ``(n - d) / 5``. A value that the data cannot support is an error.
    criterion : {"mic", "ape"}, default "mic"
        PMIC and DMIC, or accumulated prediction errors.
    penalty : float or callable, default 2.0
        The c in ``C_n = c ln(n) / n``, or a function from n to C_n. APE has no use
        for it. `get_penalty_path` shows every c, and `MultistepSelectorCV` picks one.
    method : {"auto", "plugin", "direct"}, default "auto"
        Choose between the methods, or only among the orders of one.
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
    Intervals use Student quantiles and include the error of estimation and that of
    the choice. `predict_proba` returns a normal distribution with the same mean and
    variance.

    The method is written out in one file of the source, ``skur/_ar/paper.py``, with a
    function for each of the paper's formulas. `fit` reaches it through `Selection.fit`.

    References
    ----------
    C.-K. Ing, J.-L. Lin and S.-H. Yu (2009). Toward optimal multistep forecasts in
    non-stationary autoregressions. Bernoulli 15.

    Examples
    --------
    >>> import pandas as pd
    >>> from skur import MultistepSelector
    >>> from skur.simulation import simulate_ar
    >>> y = pd.Series(simulate_ar([0.9, -0.81, 0.91], 500, random_state=0))
    >>> forecaster = MultistepSelector(max_order=10, trend="n").fit(y)
    >>> forecaster.get_selection(fh=3)[["order", "method"]].to_numpy().tolist()
    [[3, 'direct'], [3, 'plugin'], [2, 'direct']]
    """

    def __init__(
        self,
        max_order: int | None = None,
        criterion: str = "mic",
        penalty: float | Callable[[int], float] = 2.0,
        method: str = "auto",
        trend: str = "c",
        sp: int = 1,
        unit_root: bool = False,
        exog_lags: int = 0,
    ) -> None:
        self.max_order = max_order
        self.criterion = criterion
        self.penalty = penalty
        self.method = method
        self.trend = trend
        self.sp = sp
        self.unit_root = unit_root
        self.exog_lags = exog_lags
        super().__init__()

    def get_criteria(self, fh: Any = None) -> pd.DataFrame:
        """Return the score of every order by both methods.

        The lowest score is not always the choice, which `get_selection` gives. A
        plug-in order below the one chosen at step 1 is scored, but cannot be chosen.

        Parameters
        ----------
        fh : int, list, range or ForecastingHorizon, optional
            The steps. By default, the horizon last given to `fit` or `predict`.

        Returns
        -------
        pandas.DataFrame
            Indexed by ``step``, ``method`` and ``order``, after a panel's own levels.
            ``score`` is NaN at steps too long to score. Under MIC it is the sum of
            ``residual_variance`` and ``penalty``, which is ``trace`` times s2 times
            C_n.

        Examples
        --------
        >>> from sktime.datasets import load_lynx
        >>> from skur import MultistepSelector
        >>> forecaster = MultistepSelector(max_order=4).fit(load_lynx())
        >>> forecaster.get_criteria([2])["score"].groupby("method").idxmin().tolist()
        [(2, 'direct', 2), (2, 'plugin', 2)]
        """
        return self._report(fh, reports.criteria, ["method", "order"])

    def get_penalty_path(self, fh: Any = None, X: Any = None) -> pd.DataFrame:
        """Return the choice and the forecast at every penalty, without another fit.

        Each score is a line in the penalty, the c of ``C_n = c ln(n) / n``, so the
        choice is constant between a few breakpoints. These are exact.

        Parameters
        ----------
        fh : int, list, range or ForecastingHorizon, optional
            The steps. By default, the horizon last given to `fit` or `predict`.
        X : pandas.DataFrame or numpy.ndarray, optional
            Regressors for the dates ahead, if `fit` was given any.

        Returns
        -------
        pandas.DataFrame
            Indexed by ``step``, after a panel's own levels, with a row for each range
            of c: ``lower``, ``upper``, ``order``, ``method`` and ``forecast``. A step's
            ranges tile 0 to infinity, and neighbours differ: in the forecast alone
            only where the one-step model fills a gap among the last lags.

        Examples
        --------
        >>> from sktime.datasets import load_lynx
        >>> from skur import MultistepSelector
        >>> forecaster = MultistepSelector(max_order=4).fit(load_lynx())
        >>> forecaster.get_penalty_path([3]).round(2)
              lower  upper  order  method  forecast
        step
        3      0.00   0.27      4  direct   1351.93
        3      0.27   1.62      4  plugin   1374.29
        3      1.62   8.75      2  plugin   1330.81
        3      8.75  16.45      1  direct   1208.12
        3     16.45    inf      1  plugin   2282.28
        """
        given, fit = self._checked_exog(X, fh), self._fitted
        exog = fit.history.read_exog(given)
        table = self._penalty_ranges(fh, exog)
        request = self._steps_ahead(fh)
        # Refuse, as `predict` would, a step that lacks a forecast at any penalty.
        check_given(fit, request, exog)
        sizes = table["forecast"].abs().to_numpy()
        first_ranges = np.flatnonzero(table["lower"] == 0)
        largest = np.maximum.reduceat(sizes, first_ranges)
        check_finite(fit, request, exog, largest, self._cautions())
        return table

    def _penalty_ranges(self, fh: Any, exog: Records | None = None) -> pd.DataFrame:
        """Return the penalty path. Without X ahead, it still has the choices."""
        if self._selection.criterion == "ape":
            raise ValueError(
                "APE has no penalty, so its choice has no path: it scores the errors "
                "of past forecasts alone. Fit with criterion='mic'."
            )
        report = partial(reports.penalty_ranges, method=self._selection.method)
        return self._report(fh, report, [], exog)

    @property
    def _selection(self) -> Selection:
        """The strategy that was fitted."""
        self.check_is_fitted()
        return self._fitted.strategy

    def _strategy(self, encoding: Encoding) -> Selection:
        """Check the parameters, and describe the choice by criterion and penalty."""
        return Selection(
            checked_terms(self.trend, self.sp, self.unit_root),
            whole_number_or_none("max_order", self.max_order, MAX_ORDER),
            method=one_of("method", self.method, ("auto", *METHODS)),
            exog_lags=checked_exog_lags(self.exog_lags, None, encoding),
            criterion=one_of("criterion", self.criterion, ("mic", "ape")),
            penalty=checked_penalty(self.penalty),
        )

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return the parameters that sktime's checks use."""
        return [{}, {"max_order": 1, "criterion": "ape", "unit_root": True}]
