"""The values that no forecast, quantile or path may pass."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skur._core.algebra.arrays import Floats


@dataclass(frozen=True)
class Bounds:
    """One for each forecast, and infinite where there is none."""

    floor: Floats

    @classmethod
    def of(cls, values: Floats, floor: float | str | None, n: int) -> "Bounds":
        """Bound n forecasts of each of the (B, T) series: (B, n)."""
        least: Any = -np.inf if floor is None else floor
        if floor == "auto":
            least = np.where((values < 0).any(axis=1, keepdims=True), -np.inf, 0.0)
        return cls(np.broadcast_to(least, (len(values), n)))

    def __getitem__(self, index: Any) -> "Bounds":
        return Bounds(self.floor[index])

    def clip(self, values: Floats) -> Floats:
        """Bring values within the bounds. They may have a further, last axis."""
        return np.maximum(values.T, self.floor.T).T
