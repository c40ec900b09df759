"""Seasonal profiles that drift: values smoothed from cycle to cycle in each slot."""

from dataclasses import dataclass

import numpy as np

from skur._core.algebra.arrays import Floats, Ints
from skur._core.algebra.smoothing import exponential_mean


@dataclass(frozen=True)
class Profiles:
    """c profiles of one period, laid out by phase after a blank first cycle."""

    period: int
    phases: Ints  # (B, T)
    cells: Ints  # (B, T): each date's place in the grid
    grid: Floats  # (c, cells)

    @classmethod
    def of(
        cls,
        values: Floats,
        phases: Ints,
        period: int,
        memories: tuple[float, ...],
        unseen: float = 0.0,
    ) -> "Profiles":
        """Smooth (B, T) values with each memory. A repeated phase keeps its first."""
        cells = phases - phases.min(axis=1, keepdims=True) + period
        n_series, n_cycles = len(values), int(cells.max()) // period + 1
        cells += n_cycles * period * np.c_[:n_series]
        grid = np.full(n_series * n_cycles * period, np.nan)
        grid[cells[:, ::-1]] = values[:, ::-1]
        by_slot = grid.reshape(n_series, n_cycles, period).mT
        smoothed = np.array([exponential_mean(by_slot, each).mT for each in memories])
        smoothed[np.isnan(smoothed)] = unseen
        return cls(period, phases, cells, smoothed.reshape(len(memories), -1))

    def a_cycle_ago(self, lead: int) -> Floats:
        """Read the slot `lead` after each date's, as seen before it: (B, c, T)."""
        return self.grid.take(self.cells - (self.period - lead), axis=1).swapaxes(0, 1)

    def known_at(self, origins: slice, targets: Ints) -> Floats:
        """Read the slot of each (B, S, T) target phase as its origin last saw it.

        The shape is (B, S, c, T).
        """
        age = (self.phases[:, None, origins] - targets) % self.period
        found = self.grid.take(self.cells[:, None, origins] - age, axis=1)
        return found.transpose(1, 2, 0, 3)
