"""The forecaster of Ing, Lin and Yu (2009)."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from skur._checks import one_of
from skur._core.selection.strategy import Selection
from skur._series.rows.dummies import Encoding
from skur.forecasters._parameters import checked_penalty
from skur.forecasters._selector_base import BaseSelector


class MultistepSelector(BaseSelector):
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

    def _strategy(self, encoding: Encoding) -> Selection:
        """Check the parameters, and describe the choice by criterion and penalty."""
        return replace(
            super()._strategy(encoding),
            criterion=one_of("criterion", self.criterion, ("mic", "ape")),
            penalty=checked_penalty(self.penalty),
        )

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return the parameters that sktime's checks use."""
        return [{}, {"max_order": 1, "criterion": "ape", "unit_root": True}]
