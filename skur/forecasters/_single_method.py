"""What `PlugInAR` and `DirectAR` share: all but the method."""

from typing import Any, ClassVar

from skur._checks import MAX_ORDER, whole_number_or_none
from skur._core.strategies.selection import Selection
from skur.forecasters._base import BaseAutoregression
from skur.forecasters._parameters import checked_terms


class SingleMethodAR(BaseAutoregression):
    """An autoregression by one method, of a given order or a chosen one."""

    _method: ClassVar[str]

    def __init__(
        self,
        order: int | None = None,
        trend: str = "c",
        sp: int = 1,
        unit_root: bool = False,
    ) -> None:
        self.order = order
        self.trend = trend
        self.sp = sp
        self.unit_root = unit_root
        super().__init__()

    def _strategy(self) -> Selection:
        return Selection(
            checked_terms(self.trend, self.sp, self.unit_root),
            whole_number_or_none("order", self.order, MAX_ORDER),
            criterion="mic" if self.order is None else None,
            method=self._method,
            always_direct=self._method == "direct",
        )

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return the parameters that sktime's checks use."""
        return [{}, {"order": 2, "trend": "n", "unit_root": True}]
