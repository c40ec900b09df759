"""What a regression holds besides its lags: constant, trend and seasonal dummies."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skur._core.algebra.arrays import Floats, Ints


@dataclass(frozen=True)
class Terms:
    """The deterministic columns, and what is assumed of the level."""

    trend: str = "c"
    sp: int = 1
    unit_root: bool = False

    @property
    def flat_level_reverts(self) -> bool:
        """See `least_squares.Regression.coefficients`."""
        return not self.unit_root

    @cached_property
    def seasons(self) -> range:
        """Seasons with a dummy. A constant stands in for the first."""
        if self.sp == 1:
            return range(0)
        return range(1 if self.trend == "n" else 2, self.sp + 1)

    @cached_property
    def names(self) -> list[str]:
        """Names of the deterministic columns, in order."""
        polynomial = {"n": [], "c": ["const"], "ct": ["const", "trend"]}[self.trend]
        return polynomial + [f"season{season}" for season in self.seasons]

    @cached_property
    def intercept(self) -> Floats:
        """Coefficients with which the columns sum to one; zeros if there are none."""
        if self.trend == "n":
            return np.ones(len(self.names))
        return np.eye(1, len(self.names))[0]

    def columns(self, positions: Ints, slip: Ints | int = 0) -> Floats:
        """Evaluate the columns at 1-based positions: (..., T) -> (..., d, T).

        `slip` is how far each date's season has run ahead of its position.
        """
        slipped = positions + slip
        out = np.ones((*slipped.shape[:-1], len(self.names), slipped.shape[-1]))
        if self.trend == "ct":
            out[..., 1, :] = positions
        if self.seasons:
            season = (slipped[..., None, :] - 1) % self.sp + 1
            out[..., -len(self.seasons) :, :] = season == np.c_[self.seasons]
        return out

    def shift(self, by: int) -> Floats:
        """Return the matrix that turns ``columns(t)`` into ``columns(t + by)``."""
        positions = np.arange(self.sp + 1)
        # The entries are whole numbers, so rounding makes them exact.
        return np.rint(self.columns(positions + by) @ self._solver)

    @cached_property
    def next_date(self) -> Floats:
        """The shift by one date."""
        return self.shift(1) if len(self.names) > 1 else np.eye(len(self.names))

    @cached_property
    def _solver(self) -> Floats:
        return np.asarray(np.linalg.pinv(self.columns(np.arange(self.sp + 1))), float)
