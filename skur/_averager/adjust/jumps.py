"""Jumps: changes far larger than a series' others, once its season is allowed for."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from skur._algebra.arrays import (
    Bools,
    Floats,
    Ints,
    count_true,
    ratio,
    sums_by_position,
)
from skur._algebra.smoothing import carried, known_mean, lagged, led, means_by_position
from skur._averager.inputs.calendar import Year
from skur._series.batch import Batch

ROUNDING = 1e-9  # so that the changes of an exact series, all rounding, are no jumps

# A change of so many usual changes counts half as a jump. With fewer, noise is taken
# out. With more, the members see spikes, and the interval misses a new level.
BOUND = 4.25
# The weight rises from 0 to 1 within this share of a bound on either side of it. A
# narrower rise is a cliff, and a wider one trims ordinary noise.
_SOFTNESS = 0.2
# This share of the mean is added so that a zero has a logarithm. With less, the noise
# of quiet hours hides all else. With more, a jump no longer multiplies the season.
_OFFSET_SHARE = 0.05
# So many changes are the fewest that show what is usual, and they double the bound.
# With fewer, a short series has jumps by chance. With more, its outliers stay in it.
_FEW_CHANGES = 8
# A season beyond the shortest needs more cycles than this. With fewer, an event of a
# few hours passes for the week's pattern. With more, weekends pass for jumps.
_OUTER_CYCLES = 3
# A weekday or an hour with less than this share of the usual value is too quiet to show
# the level. With less, one stray sale lifts all forecasts. With more, nights are blind.
QUIET_SHARE = 0.15


def beyond(size: float, bound: float) -> float:
    """Return a weight that rises from 0 to 1 as a size passes a bound."""
    excess = (size - bound) / (_SOFTNESS * bound + ROUNDING)
    return min(max((1 + excess) / 2, 0.0), 1.0)


@dataclass(frozen=True)
class Scale:
    """The scale on which each series' jumps are measured: y or its logarithm."""

    unit: Floats  # (B, 1): the mean of |y|, which is the unit if no logarithm is taken
    offset: Floats  # (B, 1): added to y before the logarithm; NaN if none is taken

    @property
    def in_logs(self) -> Bools:
        """Whether each series' jumps multiply: (B, 1)."""
        return ~np.isnan(self.offset)

    def factor_and_shift(self, sizes: Floats) -> tuple[Floats, Floats]:
        """Return the terms of ``factor * y + shift``, which moves y by (B, N) sizes."""
        factor = np.exp(np.where(self.in_logs, sizes, 0.0))
        shift = np.where(self.in_logs, (factor - 1) * self.offset, sizes * self.unit)
        return factor, shift

    def size_between(self, before: Floats, after: Floats) -> Floats:
        """Return the sizes that move (B, N) values from `before` to `after`, or NaN."""
        factor = ratio(after + self.offset, before + self.offset, np.nan)
        in_logs = np.log(np.where(factor > 0, factor, np.nan))
        return np.where(self.in_logs, in_logs, ratio(after - before, self.unit))

    def moved(self, values: Floats, sizes: Floats) -> Floats:
        """Move (B, N) values of y by sizes on this scale."""
        factor, shift = self.factor_and_shift(sizes)
        return factor * values + shift


@dataclass(frozen=True)
class Jumps:
    """Each series without its season and its drift, and the usual size of its changes.

    The scale is the logarithm if that fits a series better, by the likelihood of Box
    and Cox (1964). A date that is usually quiet, such as a closed Sunday, has no level.
    """

    level: Floats  # (B, T)
    changes: Floats  # (B, T): from the value before, less the usual change; or NaN
    usual: Floats  # (B, 1): infinite if the series is too short to tell
    bounds: Floats  # (B, T): the change that counts half as a jump on each date
    strays: Floats  # (B, T): by how much a value at a quiet position is too high
    scale: Scale

    @classmethod
    def of(
        cls, batch: Batch, is_intermittent: Bools, keeps_logs: Bools | bool = False
    ) -> Self:
        """Measure the changes of y and of its logarithm, and keep the likelier kind.

        A series flagged in `keeps_logs` takes the logarithm whatever its values are.
        """
        unit = known_mean(np.abs(batch.values))
        values = batch.values / np.where(unit > 0, unit, 1.0)
        seasons = _Seasons.of(batch, is_intermittent)
        # A rare return of goods does not keep a series' jumps from multiplying.
        is_negative = values < -_OFFSET_SHARE / 2
        values[is_negative & keeps_logs] = np.nan
        has_logs = ~is_negative.any(axis=1, keepdims=True) & ~is_intermittent
        has_logs |= keeps_logs
        ceilings = np.where(has_logs, seasons.quiet_ceilings(values), np.inf)
        values[np.isfinite(ceilings)] = np.nan
        logs = np.log(np.where(has_logs, values, 0 * values) + _OFFSET_SHARE)
        both = np.stack([values, logs], axis=1)

        # A zero after a zero shows no noise, and no season. So a slow mover's usual
        # change is a sale, and a long stock-out does not make the other dates jumps.
        last_values = carried(values)
        stays_zero = (values == 0) & (lagged(last_values, 1) == 0)
        steps = np.where(stays_zero[:, None], np.nan, _changes(both))
        levels = both - seasons.path(steps, seasonal_medians)
        changes = np.where(stays_zero[:, None], np.nan, _changes(levels))
        usual = _trimmed_size(changes) + ROUNDING

        # Jumps count only up to the bound, so the ordinary dates decide.
        standardized = (changes / usual).clip(-BOUND, BOUND)
        misfit = np.log(usual) + known_mean(standardized**2) / 2
        log_jacobian = known_mean(np.where(stays_zero, np.nan, logs))
        fits_logs = misfit[:, 1] + log_jacobian < misfit[:, 0]
        # A fall to zero takes the season with it, as only a factor can.
        in_logs = has_logs & (fits_logs | keeps_logs | (last_values[:, -1:] == 0))
        chosen = np.arange(len(values)), in_logs[:, 0].astype(int)
        level, changes, usual = levels[chosen], changes[chosen], usual[chosen]

        # The errors of the medians would add up along a cycle. So each position also
        # loses the mean of its ordinary changes, whose errors cancel.
        ordinary = np.where(np.abs(changes) <= BOUND * usual, changes, np.nan)
        level = level - seasons.path(ordinary[:, None], _seasonal_means)[:, 0]
        level += _false_drift(both[chosen], level, seasons.periods) * batch.positions
        volatility = seasons.volatility(np.abs(changes).clip(max=BOUND * usual))
        usual = usual * _small_sample_factor(changes, seasons.periods)
        scale = Scale(unit, np.where(in_logs, _OFFSET_SHARE * unit, np.nan))
        strays = np.zeros_like(level)
        if np.isfinite(ceilings).any():
            ordinary = np.minimum(
                batch.values, ceilings * np.where(unit > 0, unit, 1.0)
            )
            strays = np.nan_to_num(scale.size_between(ordinary, batch.values))
        return cls(level, changes, usual, BOUND * usual * volatility, strays, scale)

    @property
    def has_weight(self) -> Bools:
        """Where a change is large enough to count as a jump at all: (B, T)."""
        return np.abs(self.changes) > (1 - _SOFTNESS) * self.bounds


@dataclass(frozen=True)
class _Seasons:
    """The longest season of which each series has enough cycles."""

    periods: Ints  # (B, 1): 1 for no season, and 0 for no drift either
    phases: Ints  # (B, 1, T)

    @classmethod
    def of(cls, batch: Batch, is_intermittent: Bools) -> Self:
        """Choose the seasons. An intermittent series is too noisy to show one."""
        n_values = count_true(batch.observed)[:, None]
        periods, phases = np.ones_like(n_values), batch.positions
        for index, period in enumerate(batch.periods):
            if not isinstance(period, Year):
                has_cycles = n_values > (_OUTER_CYCLES if index else 2) * period
                periods = np.where(has_cycles, period, periods)
                phases = np.where(has_cycles, batch.phases[:, index], phases)
        return cls(np.where(is_intermittent, 0, periods), phases[:, None])

    def path(
        self, changes: Floats, average: Callable[[Floats, Ints, int], Floats]
    ) -> Floats:
        """Add up, date by date, the `average` of (B, k, T) changes at each position."""
        path = np.zeros_like(changes)
        for period in np.unique(self.periods[self.periods > 0]).tolist():
            series = np.flatnonzero(self.periods == period)
            phases = self.phases[series]
            usual = np.nan_to_num(average(changes[series], phases, period))
            cycles, positions = np.divmod(phases, period)
            n_cycles = cycles - cycles[..., -1:]
            in_cycle = np.take_along_axis(usual.cumsum(axis=2), positions, axis=2)
            path[series] = n_cycles * usual.sum(axis=2, keepdims=True) + in_cycle
        return path

    def quiet_ceilings(self, values: Floats) -> Floats:
        """Return the most that is ordinary at each quiet position, or else infinity.

        That is a little more than the cycle before or after had. So a stray sale on a
        Sunday is an outlier, and a second one opens the Sundays.
        """
        ceilings = np.full(values.shape, np.inf)
        for period in np.unique(self.periods[self.periods > 1]).tolist():
            series = np.flatnonzero(self.periods == period)
            own, phases = values[series], self.phases[series]
            medians = seasonal_medians(own[:, None], phases, period)
            by_position = medians < QUIET_SHARE * known_mean(medians)
            if by_position.any():
                is_quiet = np.take_along_axis(by_position, phases % period, 2)[:, 0]
                nearby = np.fmax(np.fmax(lagged(own, period), led(own, period)), 0.0)
                ceilings[series] = np.where(is_quiet, nearby + QUIET_SHARE, np.inf)
        return ceilings

    def volatility(self, sizes: Floats) -> Floats:
        """Return how many times the usual size changes have at each date's position.

        The factor is shrunk toward 1, and is never less. So the start of a morning's
        rush, which varies from day to day, is not taken for a jump.
        """
        known, longest = ~np.isnan(sizes), int(self.periods.max(initial=1))
        positions = self.phases[:, 0] % np.maximum(self.periods, 1)
        relative = ratio(np.where(known, sizes, 0.0), known_mean(sizes))
        sums = sums_by_position(relative, positions, longest) + _FEW_CHANGES
        counts = sums_by_position(known, positions, longest) + _FEW_CHANGES
        return np.take_along_axis(np.maximum(sums / counts, 1.0), positions, axis=1)


def seasonal_medians(values: Floats, phases: Ints, period: int) -> Floats:
    """Return the median of (B, k, T) values by seasonal position: (B, k, period).

    Between two middle values it takes the point nearest to zero. So even with two
    cycles, a change is seasonal only as far as both of them show it.
    """
    cells = phases - phases.min(axis=2, keepdims=True) // period * period
    n_cycles = cells.max() // period + 1
    grid = np.full((*values.shape[:2], n_cycles * period), np.nan)
    np.put_along_axis(grid, cells, values, axis=2)
    ordered = np.sort(grid.reshape(*values.shape[:2], n_cycles, period).mT, axis=-1)
    n_values = count_true(~np.isnan(ordered))[..., None]
    low = np.take_along_axis(ordered, np.maximum(n_values - 1, 0) // 2, axis=-1)
    high = np.take_along_axis(ordered, n_values // 2, axis=-1)
    return np.clip(0.0, low, high)[..., 0]


def _seasonal_means(values: Floats, phases: Ints, period: int) -> Floats:
    """Return the mean of (B, 1, T) values by seasonal position: (B, 1, period)."""
    return means_by_position(values, phases % period, period)


def _changes(values: Floats) -> Floats:
    """Return each value's change from the last value before it."""
    return values - lagged(carried(values), 1)


def _false_drift(values: Floats, level: Floats, periods: Ints) -> Floats:
    """Return the slope that `level` has lost although `values` never had it: (B, 1).

    A series that rises in jumps and falls in small steps has a usual change below
    zero, but goes nowhere. Without its jumps it would seem to fall for ever.
    """
    earlier = np.arange(values.shape[1]) - periods

    def slope(series: Floats) -> Floats:
        """Return the mean change of (B, T) values in a step, over whole cycles."""
        a_cycle_ago = np.take_along_axis(series, earlier.clip(0), axis=1)
        changes = np.where(earlier >= 0, series - a_cycle_ago, np.nan)
        return ratio(known_mean(changes), periods)

    actual = slope(values)
    lost = actual - slope(level)
    return lost - lost.clip(np.minimum(actual, 0), np.maximum(actual, 0))


def _trimmed_size(changes: Floats) -> Floats:
    """Return the root mean square of n changes without the largest few: (..., 1).

    Those left out number half the root of n. So a short series may have one spike, and
    jumps that a long series has every few weeks count as usual.
    """
    squares = np.sort(changes**2, axis=-1)
    n_changes = count_true(~np.isnan(squares))[..., None]
    n_kept = n_changes - np.ceil(np.sqrt(n_changes) / 2)
    is_kept = np.arange(squares.shape[-1]) < n_kept
    total = np.sum(squares, axis=-1, where=is_kept, keepdims=True)
    return np.sqrt(ratio(total, n_kept))


def _small_sample_factor(changes: Floats, periods: Ints) -> Floats:
    """Return the factor by which few changes may understate the usual one: (B, 1).

    Each seasonal position uses up one of the changes.
    """
    n_changes = count_true(~np.isnan(changes))[:, None]
    dof = n_changes - periods
    factor = np.sqrt(ratio(n_changes, dof)) * (1 + ratio(_FEW_CHANGES, dof) ** 2)
    return np.where(dof >= _FEW_CHANGES, factor, np.inf)
