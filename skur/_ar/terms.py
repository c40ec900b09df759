"""The form of a regression: its deterministic columns, and limits on its lags."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skur._algebra.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Terms:
    """The constant, trend and seasonal dummies, and any restriction on the lags."""

    trend: str = "c"
    sp: int = 1
    unit_root: bool = False
    chosen_lags: tuple[int, ...] = ()  # ascending; empty for all lags up to the order

    def has_lag(self, order: int) -> Bools:
        """Tell which of the lags 1 to `order` enter the regression."""
        if not self.chosen_lags:
            return np.ones(order, dtype=bool)
        return np.isin(np.arange(1, order + 1), self.chosen_lags)

    @property
    def n_skipped_lags(self) -> int:
        """The number of lags below the largest that were not chosen."""
        return max(self.chosen_lags, default=0) - len(self.chosen_lags)

    @property
    def flat_level_reverts(self) -> bool:
        """Whether a series that never moved is taken to return after a spike."""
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
        """The matrix that moves the columns one date on."""
        return self.shift(1) if len(self.names) > 1 else np.eye(len(self.names))

    @cached_property
    def _solver(self) -> Floats:
        """The pseudo-inverse of the columns at sp + 1 dates, which `shift` needs."""
        return np.asarray(np.linalg.pinv(self.columns(np.arange(self.sp + 1))), float)
