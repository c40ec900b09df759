"""The last dates of each series, and the scales on which they are measured."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skur._core.algebra.arrays import Bools, Floats, Ints, ratio
from skur._core.algebra.smoothing import known_mean, lagged
from skur._core.averager.inputs.calendar import base_cycle
from skur._core.data.batch import Batch, Future
from skur._core.data.terms import Terms
from skur._core.data.units import Units

_SWITCHES_PER_SALE = 0.1  # to or from zero, beyond which a series is intermittent


@dataclass(frozen=True)
class SeriesType:
    """Flags for each series: (B, 1)."""

    never_negative: Bools
    is_intermittent: Bools  # zeros come and go at random: a ratio to its level is wild
    is_multiplicative: Bools  # its season is

    @classmethod
    def of(cls, batch: Batch) -> "SeriesType":
        """Look at all the values.

        The zeros of a closure or of a product's end seldom switch from one date to the
        next, and those of a quiet slot seldom from one cycle to the next.
        """
        lowest = np.fmin.reduce(batch.values, axis=1, keepdims=True)
        is_intermittent = np.zeros_like(lowest, dtype=bool)
        if (lowest == 0).any():
            sells = np.sign(batch.values)
            switches = [
                np.nansum(np.abs(sells - lagged(sells, lag)), axis=1, keepdims=True)
                for lag in (1, *batch.periods[:1])
            ]
            n_sales = np.nansum(sells, axis=1, keepdims=True)
            per_sale = ratio(np.min(switches, axis=0), n_sales)
            is_intermittent = (lowest == 0) & (per_sale > _SWITCHES_PER_SALE)
        return cls(lowest >= 0, is_intermittent, (lowest >= 0) & ~is_intermittent)


def to_roots(values: Floats, offset: Floats) -> Floats:
    """Return ``2 sqrt(c (x + c)) - 2c``, or x where it is negative or c is zero.

    That is a Box-Cox square root which joins the line at zero.
    """
    return 2 * values / (1 + np.sqrt(1 + _relative(values, offset)))


def from_roots(roots: Floats, offset: Floats) -> Floats:
    """Undo `to_roots`."""
    return roots * (1 + _relative(roots, offset) / 4)


def root_slope(low: Floats, high: Floats, offset: Floats) -> Floats:
    """Return the mean slope of `to_roots` between two values of one sign."""
    first, second = (np.sqrt(1 + _relative(x, offset)) for x in (low, high))
    return 2 / (first + second)


def _relative(values: Floats, offset: Floats) -> Floats:
    return np.maximum(values, 0.0) / np.where(offset > 0, offset, np.inf)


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
