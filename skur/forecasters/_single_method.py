"""What `PlugInAR` and `DirectAR` share: all but the method."""

from typing import Any, ClassVar

from skur._checks import MAX_ORDER, whole_number_or_none
from skur._core.selection.strategy import Selection
from skur._series.rows.dummies import Encoding
from skur.forecasters._base import BaseAutoregression
from skur.forecasters._parameters import checked_exog_lags, checked_terms


class SingleMethodAR(BaseAutoregression):
    """An autoregression by one method, of a given order or a chosen one."""

    _method: ClassVar[str]
    past_exog: Any = None  # a parameter of `DirectAR` alone

    def __init__(
        self,
        order: int | None = None,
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
        return Selection(
            checked_terms(self.trend, self.sp, self.unit_root),
            whole_number_or_none("order", self.order, MAX_ORDER),
            criterion="mic" if self.order is None else None,
            method=self._method,
            always_direct=self._method == "direct",
            exog_lags=checked_exog_lags(self.exog_lags, self.past_exog, encoding),
        )

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return the parameters that sktime's checks use."""
        return [{}, {"order": 2, "trend": "n", "unit_root": True}]
