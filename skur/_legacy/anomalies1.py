"""How format 3 told additive outliers from level shifts, by what follows a jump.

The distinction is that of Chen and Liu (1993).
"""

from dataclasses import dataclass

import numpy as np

from skur._algebra.arrays import Bools, Floats, count_true, ratio
from skur._algebra.smoothing import carried, lagged, led, median
from skur._averager.inputs.calendar import (
    WEEKS_IN_YEAR,
    Year,
    short_periods,
    year_period,
)
from skur._legacy.jumps2 import LEAST_CYCLES, Jumps2, seasonal_medians
from skur._series.batch import Batch

_LONGEST_RUN = 2  # of outliers
_LEAST_WIDTH = 12  # dates, or two cycles, on either side of a shift
_WIDTHS_AFTER = 1, 4  # since a sudden fall often has a slow recovery
_TOLERANCE = 0.3  # of a jump, by which the lasting change may differ from it
_LEAST_SIZE = 4.0  # of a jump, in mean deviations of the level before it
_CHANCES = 0.25, 0.9  # that a jump lasts, in white noise and in a random walk
_PRIOR_JUMPS = 2  # that this chance is worth, against those that the series has had


class _Jumps1(Jumps2):
    """The usual changes were added up by date, also where the calendar slipped."""

    @staticmethod
    def _unusual_changes(values: Floats, batch: Batch) -> Floats:
        changes = values - lagged(values, 1)
        n_values = count_true(batch.observed)[:, None, None]
        usual = np.broadcast_to(median(changes), values.shape)
        for index, period in enumerate(batch.periods):
            has_cycles = n_values > LEAST_CYCLES * period
            if not isinstance(period, Year) and has_cycles.any():
                phases = batch.phases[:, [index]]
                medians = seasonal_medians(changes, phases, period)
                by_date = np.take_along_axis(medians, phases % period, axis=2)
                usual = np.where(has_cycles, by_date, usual)
        deseasonalized = values - np.nan_to_num(usual).cumsum(axis=2)
        return deseasonalized - lagged(carried(deseasonalized), 1)


@dataclass(frozen=True)
class Anomalies1:
    """Their sizes, in logarithms for a series whose changes grow with it."""

    offset: Floats  # (B, 1): added before the logarithm, or NaN if none is taken
    outliers: Floats  # (B, T), and zero elsewhere
    shifts: Floats  # (B, T): on the first date of each new level
    unsettled: Floats  # (B, 1): the last value's outlier, which may yet be a shift
    chance: Floats  # (B, 1): that it is one

    @classmethod
    def find(cls, batch: Batch, may_have: Bools) -> "Anomalies1 | None":
        """Look in the series that `may_have` any, or give None if none has a jump."""
        jumps = _Jumps1.of(batch)
        is_jump = jumps.is_jump & may_have
        if not is_jump.any():
            return None
        cycles = [0, *short_periods(batch.periods)]
        width = max(2 * cycles[-1], _LEAST_WIDTH)
        wait = cycles[-1] * (len(cycles) > 2)  # odd days of hours are no new level
        outliers, shifts, unsettled = found = np.zeros((3, *is_jump.shape))
        for series in np.flatnonzero(is_jump.any(axis=1)):  # they are few
            dates = batch.observed[series]
            own = jumps.changes[series, dates], is_jump[series, dates]
            found[:, series, dates] = _classify(*own, width, wait)
        found *= ~_may_recur(jumps, batch)

        r = _autocorrelation(jumps.changes * ~is_jump)
        n_outliers, n_shifts, n_unsettled = count_true(found != 0)
        prior = _PRIOR_JUMPS * (1 + 2 * r).clip(*_CHANCES)
        chance = (n_shifts + prior) / (n_shifts + n_outliers + _PRIOR_JUMPS)
        chance = 1 - (1 - chance) ** n_unsettled**2  # a second value is nearly proof
        found *= jumps.unit
        last = np.nan_to_num(carried(np.where(batch.observed, unsettled, np.nan)))
        return cls(
            jumps.offset, outliers + unsettled, shifts, last[:, -1:], np.c_[chance]
        )

    def affine(self, sizes: Floats) -> tuple[Floats, Floats]:
        """Return the factor and the shift by which (B, N) sizes move a value."""
        in_logs = ~np.isnan(self.offset)
        factor = np.exp(sizes * in_logs)
        return factor, np.where(in_logs, (factor - 1) * self.offset, sizes)


def _may_recur(jumps: Jumps2, batch: Batch) -> Bools:
    """Tell where a jump may be a yearly event, for the smoother to learn: (B, T)."""
    year = year_period(batch.periods)
    if not isinstance(year, Year):
        return np.zeros_like(jumps.changes, bool)
    sizes = np.where(batch.observed, np.abs(jumps.changes), np.nan)
    for _ in range(1 if year <= WEEKS_IN_YEAR + 1 else 2):  # weeks, or days
        sizes = np.fmax(sizes, np.fmax(lagged(sizes, 1), led(sizes, 1)))
    other = np.fmax(lagged(sizes, year), led(sizes, year))
    is_unlike = other <= np.maximum(jumps.bound / 2, 0.25 * sizes)
    return ~is_unlike & (batch.end[:, None] > year)


def _autocorrelation(changes: Floats) -> Floats:
    """Return that at lag 1: -0.5 for white noise, 0 for a random walk: (B,).

    What is left at lag 2 comes from a smooth season or trend, and does not count.
    """
    slow = np.vecdot(changes[:, 2:], changes[:, :-2]).clip(0)
    neighbours = np.vecdot(changes[:, 1:], changes[:, :-1])
    return ratio(neighbours - slow, np.vecdot(changes, changes) - slow)


def _classify(changes: Floats, is_jump: Bools, width: int, wait: int) -> Floats:
    """Return one series' outliers, shifts, and outliers that reach its end: (3, n).

    A jump is an outlier if the series soon comes more than halfway back, and a shift if
    the median level over `width` dates moves by as much, and over `wait` have followed.
    Any other is left as it is.
    """
    outliers, shifts, unsettled = found = np.zeros((3, len(changes)))
    level, done = (changes - changes[~is_jump].mean()).cumsum(), 0
    for start in np.flatnonzero(is_jump):
        jump, n_left = changes[start], len(changes) - start
        old = level[max(start - width, 0) : start]
        usual = _median(old)
        if start < done or abs(jump) <= _LEAST_SIZE * np.abs(old - usual).mean():
            continue
        after = changes[start : start + _LONGEST_RUN + 1].cumsum()
        before = changes[max(start - _LONGEST_RUN, 0) : start][::-1].cumsum()
        if (is_back := after / jump < 0.5).any():
            length = is_back.argmax()
            line = after[length] * np.arange(1, length + 1) / (length + 1)
            outliers[start : start + length] = after[:length] - line
            done = start + length + 1
        elif (before / jump < -0.5).any():
            continue  # the way back from a change too small to count
        elif start == 1:
            outliers[0] = -jump
        elif n_left <= _LONGEST_RUN:
            unsettled[start:], done = jump, len(changes)
        elif n_left > wait:
            new = (_median(level[start : start + k * width]) for k in _WIDTHS_AFTER)
            misses = (np.array([*new]) - usual) / jump - 1
            shifts[start] = jump * (np.abs(misses).max() < _TOLERANCE)
    return found


def _median(values: Floats) -> float:
    """Return NumPy's, in a tenth of the time that it takes on a few values."""
    ordered = np.sort(values)
    return (ordered[len(values) // 2] + ordered[(len(values) - 1) // 2]) / 2
