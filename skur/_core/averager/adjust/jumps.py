"""Changes far larger than a series' others, once its season is allowed for."""

from dataclasses import dataclass

import numpy as np

from skur._core.algebra.arrays import Bools, Floats, Ints, count_true, ratio
from skur._core.algebra.smoothing import carried, known_mean, lagged, led, median
from skur._core.averager.inputs.calendar import (
    WEEKS_IN_YEAR,
    Year,
    short_periods,
    year_period,
)
from skur._core.data.batch import Batch

_BOUND = 4.5  # root mean squares of the other changes
_TRIMMED = 2, 0.01  # the number, and then the share, that those leave out
_OFFSET = 0.05  # of the mean, added before a logarithm
_LEAST_VALUES = 12
_LEAST_CYCLES = 3  # for a slot's median to ignore one of them
_LIKE_SIZE = 0.25  # of a jump, that the same event reaches in another year
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Jumps:
    """They are taken in logarithms if that makes the series likelier (Box-Cox)."""

    changes: Floats  # (B, T): from the value before, less the usual one; 0 if unknown
    bound: Floats  # (B, 1): infinite if the series is too short to tell
    unit: Floats  # (B, 1): of those, in y or its logarithm
    offset: Floats  # (B, 1): NaN unless they are logarithms

    @classmethod
    def of(cls, batch: Batch) -> "Jumps":
        """Measure the changes of both kinds, and keep one."""
        size = known_mean(np.abs(batch.values))
        x = batch.values / np.where(size > 0, size, 1.0)
        is_positive = ~(x < 0).any(axis=1, keepdims=True) & (size > 0)
        logs = np.log(x * is_positive + _OFFSET)
        changes = _unusual_changes(np.stack([x, logs], axis=1), batch)
        spread = _trimmed_size(changes)
        # A shift of the wrong kind also moves the season, and so makes further jumps.
        squares = (changes / (spread + _ROUNDING)).clip(-_BOUND, _BOUND) ** 2
        cost = np.log(spread + _ROUNDING) + known_mean(squares) / 2
        in_logs = is_positive & (cost[:, 1] + known_mean(logs) < cost[:, 0])
        chosen = np.arange(len(x)), in_logs[:, 0].astype(int)

        n = count_true(batch.observed)[:, None]
        cycle = min(short_periods(batch.periods), default=0)
        can_tell = (n >= _LEAST_VALUES) & (n > _LEAST_CYCLES * cycle)
        return cls(
            np.nan_to_num(changes[chosen]),
            np.where(can_tell, _BOUND * spread[chosen] + _ROUNDING, np.inf),
            np.where(in_logs, 1.0, size),
            np.where(in_logs, _OFFSET * size, np.nan),
        )

    @property
    def is_jump(self) -> Bools:
        """Where a change passes the bound: (B, T)."""
        return np.abs(self.changes) > self.bound

    def may_recur(self, batch: Batch) -> Bools:
        """Tell where a jump may be a yearly event, for the smoother to learn: (B, T).

        It may if that date of the next or the last year has a change of a like size, or
        if a series of over a year has that date only once.
        """
        year = year_period(batch.periods)
        if not isinstance(year, Year):
            return np.zeros_like(self.changes, bool)
        sizes = np.where(batch.observed, np.abs(self.changes), np.nan)
        for _ in range(1 if year <= WEEKS_IN_YEAR + 1 else 2):  # weeks, or days
            sizes = np.fmax(sizes, np.fmax(lagged(sizes, 1), led(sizes, 1)))
        other = np.fmax(lagged(sizes, year), led(sizes, year))
        is_unlike = other <= np.maximum(self.bound / 2, _LIKE_SIZE * sizes)
        return ~is_unlike & (batch.end[:, None] > year)


def _unusual_changes(x: Floats, batch: Batch) -> Floats:
    """Return the changes of (B, k, T) values, less the median one of their slot."""
    steps, n = x - lagged(x, 1), count_true(batch.observed)[:, None, None]
    usual = np.broadcast_to(median(steps), x.shape)
    for place, period in enumerate(batch.periods):
        is_long = n > _LEAST_CYCLES * period
        if not isinstance(period, Year) and is_long.any():
            found = _slot_medians(steps, batch.phases[:, [place]], period)
            usual = np.where(is_long, found, usual)
    # A change across a gap spans several slots, so the usual ones are added up.
    adjusted = x - np.nan_to_num(usual).cumsum(axis=2)
    return adjusted - lagged(carried(adjusted), 1)


def _slot_medians(values: Floats, phases: Ints, period: int) -> Floats:
    """Return that of each date's slot, for (B, 1, T) phases: (B, k, T)."""
    cells = phases - phases.min(axis=2, keepdims=True) // period * period
    grid = np.full((*values.shape[:2], (cells.max() // period + 1) * period), np.nan)
    np.put_along_axis(grid, cells, values, axis=2)
    medians = median(grid.reshape(*values.shape[:2], -1, period).mT)[..., 0]
    return np.take_along_axis(medians, phases % period, axis=2)


def _trimmed_size(changes: Floats) -> Floats:
    """Return the root mean square without the largest few: (..., 1)."""
    squares = np.sort(changes**2, axis=-1)
    n = count_true(~np.isnan(squares))[..., None]
    kept = np.arange(squares.shape[-1]) < n - _TRIMMED[0] - _TRIMMED[1] * n
    total = np.sum(squares, axis=-1, where=kept, keepdims=True)
    return np.sqrt(ratio(total, count_true(kept)[..., None]))
