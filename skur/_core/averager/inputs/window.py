"""The last dates of each series, in the members' units."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skur._core.algebra.arrays import Floats, Ints
from skur._core.algebra.smoothing import known_mean, lagged
from skur._core.averager.inputs.periods import base_cycle
from skur._core.averager.inputs.series_type import SeriesType
from skur._core.data.batch import Batch, Future
from skur._core.data.terms import Terms
from skur._core.data.units import Units


@dataclass(frozen=True)
class Scaler:
    """``z = (x - center) / unit``, in units of a cycle's typical change: (B, 1)."""

    center: Floats
    unit: Floats
    series_type: SeriesType
    n_dates: int  # of the window

    @classmethod
    def of(cls, batch: Batch, series_type: SeriesType, n_dates: int) -> "Scaler":
        """Take the mean, and the root mean square of the change."""
        units = Units(batch, Terms())
        level = units.standardize(batch.values)
        change = level - lagged(level, base_cycle(batch.periods))
        size = np.sqrt(known_mean(change**2))
        unit = np.where(size > 0, size, 1.0) * units.scale
        return cls(units.restore(known_mean(level)), unit, series_type, n_dates)

    @property
    def mean(self) -> Floats:
        """The mean of x in the unit, so that ``z + mean`` is x in the unit."""
        return self.center / self.unit

    def apply(self, values: Floats) -> Floats:
        """Convert (B, ...) values from the data's units."""
        return (values.T / self.unit[:, 0] - self.mean[:, 0]).T


@dataclass(frozen=True)
class Window:
    """A fixed number of dates, so that no series depends on the others of its batch.

    There is a *clock* for each period: its phases. The last one counts steps.
    """

    z: Floats  # (B, W)
    periods: tuple[int, ...]
    clocks: Ints  # (B, P + 1, W)
    scaler: Scaler

    @classmethod
    def of(cls, batch: Batch, scaler: Scaler) -> "Window":
        """Cut the batch, or pad it in front."""
        batch = batch.tail(scaler.n_dates)
        z = scaler.apply(batch.values)
        clocks = np.concatenate([batch.phases, batch.positions[:, None]], axis=1)
        if lacking := scaler.n_dates - z.shape[1]:
            z = np.hstack([np.full((len(z), lacking), np.nan), z])
            clocks = np.dstack([clocks[..., :1] + np.arange(-lacking, 0), clocks])
        return cls(z, batch.periods, clocks, scaler)

    @property
    def cycle(self) -> int:
        """See `base_cycle`."""
        return base_cycle(self.periods)

    @cached_property
    def n_so_far(self) -> Ints:
        """The number of values up to each date: (B, W)."""
        return np.cumsum(~np.isnan(self.z), axis=1)

    @property
    def n_observed(self) -> Ints:
        """The number of values: (B, 1)."""
        return self.n_so_far[:, -1:]

    def change(self, lag: int) -> Floats:
        """Return ``z[t] - z[t - lag]``: (B, W)."""
        return self.z - lagged(self.z, lag)

    def clocks_ahead(self, future: Future, steps: Ints) -> Ints:
        """Return the clocks at steps from the last date: (B, P + 1, S, 1)."""
        positions = self.clocks[:, -1:, -1:] + steps
        return np.hstack([future.phases[..., steps - 1], positions])[..., None]
