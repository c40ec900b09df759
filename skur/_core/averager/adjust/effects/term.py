"""A group of regression columns that share one prior variance."""

from dataclasses import dataclass

import numpy as np

from skur._core.algebra.arrays import Floats

HOLIDAYS, CALENDAR = -2, -1  # the owners of terms, after the columns of X


@dataclass(frozen=True)
class Term:
    """Its columns are zero where the driver is off, or at its mean."""

    owner: int  # the batch's column of X, `HOLIDAYS` or `CALENDAR`
    name: str  # which means the same in every batch
    columns: Floats  # (B, k, T)
    labels: tuple = ()  # of the columns, where their number varies
    is_main: bool = False  # a driver's plain effect, which needs less evidence
    unit: Floats | float = 1.0  # (B, 1): turns the columns into those of a pool

    @property
    def keys(self) -> list[tuple]:
        """What a pool calls each column."""
        return [(self.name, k) for k in self.labels or range(self.columns.shape[1])]


def fourier(cycles: Floats, count: int) -> Floats:
    """Return Fourier terms of (B, T) cycles, the slowest first: (B, 2 count, T)."""
    turn = np.exp(2j * np.pi * (cycles % 1))[:, None]
    waves = np.cumprod(np.repeat(turn, count, axis=1), axis=1)
    both = np.stack([waves.real, waves.imag], axis=2)
    return both.reshape(len(turn), 2 * count, cycles.shape[1])
