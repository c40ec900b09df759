"""The floor and the ceiling, which no forecast, quantile or path may pass."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skur._algebra.arrays import Bools, Floats


@dataclass(frozen=True)
class Bounds:
    """A floor and a ceiling for each forecast, infinite where there is none."""

    floor: Floats
    ceiling: Floats

    def __getitem__(self, index: Any) -> "Bounds":
        return Bounds(self.floor[index], self.ceiling[index])

    def pinned(self, is_certain: Bools, values: Floats) -> "Bounds":
        """Return bounds that both equal `values` wherever a forecast is certain."""
        inside = self.clip(values)
        return Bounds(
            floor=np.where(is_certain, inside, self.floor),
            ceiling=np.where(is_certain, inside, self.ceiling),
        )

    def clip(self, values: Floats) -> Floats:
        """Bring values within the bounds. The values may have a further, last axis."""
        return np.clip(values.T, self.floor.T, self.ceiling.T).T


@dataclass(frozen=True)
class Limits:
    """The user's `floor` and `ceiling` parameters."""

    floor: float | str | None
    ceiling: float | None

    def for_series(self, lowest: Floats) -> Bounds:
        """Return the floor and the ceiling of series with these lowest values.

        The floor "auto" is zero for a series that has never been negative, unless the
        ceiling lies below zero. Both bounds have the shape of `lowest`.
        """
        ceiling = np.inf if self.ceiling is None else float(self.ceiling)
        if self.floor is None:
            floor = np.full(lowest.shape, -np.inf)
        elif self.floor == "auto":
            floor = np.where((lowest < 0) | (ceiling < 0), -np.inf, 0.0)
        else:
            floor = np.full(lowest.shape, float(self.floor))
        return Bounds(floor, np.full(lowest.shape, ceiling))

    def bounds(self, values: Floats, n_forecasts: int) -> Bounds:
        """Return the bounds of N forecasts of each of the (B, T) series: (B, N)."""
        lowest = np.fmin.reduce(values, axis=1, keepdims=True)
        return self.for_series(np.broadcast_to(lowest, (len(values), n_forecasts)))
