"""The values that no forecast, quantile or path may pass."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skur._core.algebra.arrays import Bools, Floats


@dataclass(frozen=True)
class Bounds:
    """One for each forecast, and infinite where there is none."""

    floor: Floats
    ceiling: Floats

    def __getitem__(self, index: Any) -> "Bounds":
        return Bounds(self.floor[index], self.ceiling[index])

    def pinned(self, is_certain: Bools, values: Floats) -> "Bounds":
        """Close in on the values that are certain."""
        inside = self.clip(values)
        return Bounds(*(np.where(is_certain, inside, x) for x in vars(self).values()))

    def clip(self, values: Floats) -> Floats:
        """Bring values within the bounds. They may have a further, last axis."""
        return np.clip(values.T, self.floor.T, self.ceiling.T).T


@dataclass(frozen=True)
class Limits:
    """The user's floor and ceiling."""

    floor: float | str | None
    ceiling: float | None

    def bounds(self, values: Floats, n: int) -> Bounds:
        """Bound n forecasts of each of the (B, T) series: (B, n)."""
        least: Any = -np.inf if self.floor is None else self.floor
        most = np.inf if self.ceiling is None else self.ceiling
        if self.floor == "auto":
            least = np.where((values < 0).any(axis=1, keepdims=True), -np.inf, 0.0)
            least = np.where(most < 0, -np.inf, least)
        return Bounds(*(np.broadcast_to(x, (len(values), n)) for x in (least, most)))
