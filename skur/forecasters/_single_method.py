"""What `PlugInAR` and `DirectAR` share: all but the method."""

from dataclasses import replace
from itertools import islice
from typing import Any, ClassVar

import pandas as pd

from skur._checks import MAX_ORDER, whole_number, whole_number_or_none
from skur._core.selection.strategy import Selection
from skur._series.rows.dummies import Encoding
from skur.forecasters._least_squares import LeastSquaresAR
from skur.forecasters._parameters import checked_exog_lags, checked_terms


class SingleMethodAR(LeastSquaresAR):
    """An autoregression by one method, of a given order or a chosen one."""

    _method: ClassVar[str]
    past_exog: Any = None  # a parameter of `DirectAR` alone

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
        """Check the parameters, and describe the one method at the order given."""
        terms = checked_terms(self.trend, self.sp, self.unit_root)
        order: int | None
        if pd.api.types.is_list_like(self.order):
            lags = _checked_lags(self.order, terms.unit_root)
            order = lags[-1]
            if len(lags) < order:
                terms = replace(terms, chosen_lags=lags)
        else:
            order = _checked_order(self.order)
        return Selection(
            terms,
            order,
            criterion="mic" if order is None else None,
            method=self._method,
            always_direct=self._method == "direct",
            exog_lags=checked_exog_lags(self.exog_lags, self.past_exog, encoding),
        )

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return the parameters that sktime's checks use."""
        return [{}, {"order": 2, "trend": "n", "unit_root": True}]


def _checked_order(order: Any) -> int | None:
    """Check an `order` that is not a list."""
    try:
        return whole_number_or_none("order", order, MAX_ORDER)
    except ValueError as error:
        raise ValueError(f"{error} It may also list lags, as [1, 12] does.") from None


def _checked_lags(order: Any, unit_root: bool) -> tuple[int, ...]:
    """Check an `order` that is a list of lags, and return them in ascending order."""
    if unit_root:
        raise ValueError(
            "order cannot be a list of lags with unit_root=True, since the regression "
            "is then on differences, and each of them mixes two lags. Give order a "
            "number, or difference y first and choose among its lags."
        )
    given = islice(order, MAX_ORDER + 1)
    lags = sorted(whole_number("Each lag in order", lag, MAX_ORDER) for lag in given)
    if not lags or len(set(lags)) < len(lags):
        raise ValueError(
            "order must list at least one lag, and none twice, such as [1, 12], not "
            f"{order!r}."
        )
    return tuple(lags)
