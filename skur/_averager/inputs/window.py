"""The last dates of each series, and the scales on which the parts measure them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skur._algebra.arrays import Bools, Floats, Ints, ahead, ratio
from skur._algebra.smoothing import known_mean, lagged
from skur._ar.sample import Terms, Units
from skur._averager.inputs.calendar import base_cycle
from skur._series.batch import Batch, Future

# This share of a series' mean is added before ratios and roots are taken. With less,
# they are wild near zero. With more, they no longer follow the level.
OFFSET_SHARE = 0.1
# A series that enters or leaves zero more often is intermittent. With less, a few
# stock-outs cost it its multiplicative season. With more, sparse sales look like
# outliers.
_SWITCHES_PER_SALE = 0.1
# A regression row needs so many values up to its origin. With fewer, its means are
# mostly noise. With more, a short series has no rows.
_LEAST_HISTORY = 3


@dataclass(frozen=True)
class SeriesType:
    """What kind of values each series takes: (B, 1) flags."""

    never_negative: Bools
    is_intermittent: Bools  # zeros come and go at random, so ratios to a level are wild
    is_multiplicative: Bools  # the season scales with the level

    @classmethod
    def of(cls, batch: Batch) -> "SeriesType":
        """Classify each series by all of its values in the batch."""
        lowest = np.fmin.reduce(batch.values, axis=1, keepdims=True)
        never_negative, is_intermittent = lowest >= 0, lowest == 0
        if is_intermittent.any():
            is_intermittent &= _switches_per_sale(batch) > _SWITCHES_PER_SALE
        return cls(never_negative, is_intermittent, never_negative & ~is_intermittent)


def _switches_per_sale(batch: Batch) -> Floats:
    """Count the switches to or from zero, for each value that is not zero: (B, 1).

    The zeros of a closure seldom switch from one date to the next, and those of closed
    Sundays seldom from one cycle to the next. So the lower of the two counts is taken.
    """
    sells = np.sign(batch.values)
    n_switches = [
        np.nansum(np.abs(sells - lagged(sells, lag)), axis=1, keepdims=True)
        for lag in (1, *batch.periods[:1])
    ]
    n_sales = np.nansum(sells, axis=1, keepdims=True)
    return ratio(np.min(n_switches, axis=0), n_sales)


@dataclass(frozen=True)
class Scaler:
    """The standardization ``z = (x - center) / unit`` of each series: (B, 1)."""

    center: Floats  # the mean
    unit: Floats  # the root mean square of the change over a base cycle
    series_type: SeriesType
    n_dates: int  # the length of the window

    @classmethod
    def of(cls, batch: Batch, series_type: SeriesType, n_dates: int) -> "Scaler":
        """Measure the center and the unit of each series."""
        units = Units(batch, Terms())  # so that squares do not overflow
        values = units.standardize(batch.values)
        changes = values - lagged(values, base_cycle(batch.periods))
        typical_change = np.sqrt(known_mean(changes**2))
        # A series that shows no change over a cycle is measured by its largest value.
        largest = np.fmax.reduce(np.abs(values), axis=1, keepdims=True, initial=0.0)
        fallback = np.where(largest > 0, largest, 1.0)
        unit = np.where(typical_change > 0, typical_change, fallback)
        center = units.restore(known_mean(values))
        return cls(center, unit * units.scale, series_type, n_dates)

    @property
    def mean(self) -> Floats:
        """The series' mean over the unit, so that ``z + mean = x / unit``."""
        return self.center / self.unit

    @property
    def positive_mean(self) -> Floats:
        """The same as `mean` for a series that is never negative, and else zero."""
        return np.where(self.series_type.never_negative, np.fmax(self.mean, 0.0), 0.0)

    def apply(self, values: Floats) -> Floats:
        """Convert (B, ...) values from the data's units to z."""
        return (values.T / self.unit[:, 0] - self.mean[:, 0]).T


@dataclass(frozen=True)
class Window:
    """The last W dates of each series, standardized.

    W is fixed by the plan, so no series depends on the others of its batch. A *clock*
    gives each date's phase in one season. The last clock simply counts steps.
    """

    z: Floats  # (B, W)
    periods: tuple[int, ...]
    clocks: Ints  # (B, P + 1, W)
    scaler: Scaler

    @classmethod
    def of(cls, batch: Batch, scaler: Scaler) -> "Window":
        """Cut a batch to the window's length, or pad it in front with NaN."""
        batch = batch.tail(scaler.n_dates)
        z = scaler.apply(batch.values)
        clocks = np.concatenate([batch.phases, batch.positions[:, None]], axis=1)
        n_lacking = scaler.n_dates - z.shape[1]
        if n_lacking:
            z = np.hstack([np.full((len(z), n_lacking), np.nan), z])
            clocks = np.dstack([clocks[..., :1] + np.arange(-n_lacking, 0), clocks])
        return cls(z, batch.periods, clocks, scaler)

    @property
    def cycle(self) -> int:
        """The number of dates whose mean is the level. See `base_cycle`."""
        return base_cycle(self.periods)

    @cached_property
    def n_so_far(self) -> Ints:
        """The number of values up to each date: (B, W)."""
        return np.cumsum(~np.isnan(self.z), axis=1)

    @property
    def n_observed(self) -> Ints:
        """The number of values in the window: (B, 1)."""
        return self.n_so_far[:, -1:]

    @cached_property
    def usable_targets(self) -> Bools:
        """Which dates the members may be fitted to and judged on: (B, W).

        The first cycle of the longest season that has two cycles is left out, since
        nothing is known of that season before it.
        """
        n_skipped = np.zeros_like(self.n_observed)
        for period in self.periods:
            n_skipped[self.n_observed >= 2 * period] = period
        return ~np.isnan(self.z) & (self.n_so_far > n_skipped)

    def usable_origins(self, steps: Ints) -> Bools:
        """Tell which origins have some history, and a usable target: (B, S, W)."""
        has_history = self.n_so_far >= _LEAST_HISTORY
        return ahead(self.usable_targets, steps) & has_history[:, None]

    def change(self, lag: int) -> Floats:
        """Return ``z[t] - z[t - lag]``: (B, W)."""
        return self.z - lagged(self.z, lag)

    def clocks_ahead(self, future: Future, steps: Ints) -> Ints:
        """Return the clocks of the dates `steps` after the last: (B, P + 1, S, 1)."""
        step_counts = self.clocks[:, -1:, -1:] + steps
        return np.hstack([future.phases[..., steps - 1], step_counts])[..., None]


def to_roots(values: Floats, offset: Floats) -> Floats:
    """Take a Box-Cox square root, which evens out noise that grows with the level.

    With the offset c, it is ``2 sqrt(c (x + c)) - 2c``. A negative x stays as it is,
    which joins smoothly at zero. An offset of zero leaves every value as it is.
    """
    return 2 * values / (1 + np.sqrt(1 + _in_offsets(values, offset)))


def from_roots(roots: Floats, offset: Floats) -> Floats:
    """Undo `to_roots`."""
    return roots * (1 + _in_offsets(roots, offset) / 4)


def root_slope(low: Floats, high: Floats, offset: Floats) -> Floats:
    """Return the mean slope of `to_roots` between two values of one sign."""
    root_at_low = np.sqrt(1 + _in_offsets(low, offset))
    root_at_high = np.sqrt(1 + _in_offsets(high, offset))
    return 2 / (root_at_low + root_at_high)


def _in_offsets(values: Floats, offset: Floats) -> Floats:
    """Divide values by the offset, and give zero where either is not positive."""
    return np.maximum(values, 0.0) / np.where(offset > 0, offset, np.inf)
