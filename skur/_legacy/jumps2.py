"""The jumps of formats 3 and 4."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from skur._algebra.arrays import Bools, Floats, Ints, count_true, ratio
from skur._algebra.smoothing import carried, known_mean, lagged, led, median
from skur._averager.inputs.calendar import WEEKS_IN_YEAR, Year, short_periods
from skur._series.batch import Batch

_ROUNDING = 1e-9  # so that the changes of an exact series, all rounding, are no jumps

# Old models give their old forecasts only with these values.
BOUND = 4.5  # usual changes; normal noise passes it once in 150,000 dates
_N_TRIMMED = 2  # the largest changes are left out of the usual one: one spike has two
_TRIMMED_SHARE = 0.01  # and this share of the changes besides
_OFFSET_SHARE = 0.05  # of the mean, added so that a zero has a logarithm
_LEAST_VALUES = 12  # a shorter series does not show what is usual
LEAST_CYCLES = 3  # a median needs more cycles than this to ignore an odd one
_LIKE_SIZE = 0.5  # the share of a jump that shows the same event in another cycle


@dataclass(frozen=True)
class Jumps2:
    """Each date's unusual change, and the size beyond which that change is a jump.

    The changes are of the logarithm if that fits a series better, by the likelihood of
    Box and Cox (1964).
    """

    changes: Floats  # (B, T): from the value before, less the usual change; or 0
    bound: Floats  # (B, 1): infinite if the series is too short to tell
    unit: Floats  # (B, 1): converts changes to the units of y, or of its logarithm
    offset: Floats  # (B, 1): added to y before the logarithm; NaN if none is taken

    @classmethod
    def of(cls, batch: Batch) -> Self:
        """Measure the changes of y and of its logarithm, and keep the likelier kind."""
        size = known_mean(np.abs(batch.values))
        values = batch.values / np.where(size > 0, size, 1.0)
        has_logs = ~(values < 0).any(axis=1, keepdims=True) & (size > 0)
        logs = np.log(np.where(has_logs, values, 0.0) + _OFFSET_SHARE)
        changes = cls._unusual_changes(np.stack([values, logs], axis=1), batch)
        usual = _trimmed_size(changes)

        # Jumps2 count only up to the bound, so the ordinary dates decide.
        standardized = (changes / (usual + _ROUNDING)).clip(-BOUND, BOUND)
        misfit = np.log(usual + _ROUNDING) + known_mean(standardized**2) / 2
        log_jacobian = known_mean(logs)
        in_logs = has_logs & (misfit[:, 1] + log_jacobian < misfit[:, 0])
        chosen = np.arange(len(values)), in_logs[:, 0].astype(int)

        n_values = count_true(batch.observed)[:, None]
        cycle = min(short_periods(batch.periods), default=0)
        can_tell = (n_values >= _LEAST_VALUES) & (n_values > LEAST_CYCLES * cycle)
        return cls(
            changes=np.nan_to_num(changes[chosen]),
            bound=np.where(can_tell, BOUND * usual[chosen] + _ROUNDING, np.inf),
            unit=np.where(in_logs, 1.0, size),
            offset=np.where(in_logs, _OFFSET_SHARE * size, np.nan),
        )

    @property
    def is_jump(self) -> Bools:
        """Where a change passes the bound: (B, T)."""
        return np.abs(self.changes) > self.bound

    def may_be_seasonal(self, batch: Batch) -> Bools:
        """Tell where a jump may belong to a season, which the members learn: (B, T).

        A jump may be seasonal if the cycle before or after has a like change there. In
        a series of over a year, so may one on a date of the year that came only once.
        """
        changes = np.where(batch.observed, self.changes, np.nan)
        direction = np.sign(self.changes)
        like_size = np.maximum(self.bound / 2, _LIKE_SIZE * np.abs(self.changes))
        is_seasonal = np.zeros_like(changes, bool)
        for period in batch.periods:
            largest = np.full_like(changes, np.nan)
            for lag in _lags_of_one_cycle(period):
                for neighbour in (lagged(changes, lag), led(changes, lag)):
                    largest = np.fmax(largest, direction * neighbour)
            is_seasonal |= largest > like_size
            if isinstance(period, Year):
                is_seasonal |= np.isnan(largest) & (batch.end[:, None] > period)
        return is_seasonal

    def factor_and_shift(self, sizes: Floats) -> tuple[Floats, Floats]:
        """Return the terms of ``factor * y + shift``, which moves y by (B, N) sizes.

        The sizes are on the scale of `changes`.
        """
        in_logs = ~np.isnan(self.offset)
        factor = np.exp(np.where(in_logs, sizes, 0.0))
        return factor, np.where(in_logs, (factor - 1) * self.offset, sizes * self.unit)

    def part_of(self, values: Floats, sizes: Floats) -> Floats:
        """Return how much of (B, T) values is due to sizes on the changes' scale."""
        factor, shift = self.factor_and_shift(sizes)
        return np.where(sizes != 0, values - (values - shift) / factor, 0.0)

    @staticmethod
    def _unusual_changes(values: Floats, batch: Batch) -> Floats:
        """Return the changes of (B, k, T) values, less their usual ones.

        The usual change is the median at the date's position in the longest season of
        which a series has enough cycles. A change across a gap or a holiday spans
        several positions, and their usual changes are added up.
        """
        changes = values - lagged(values, 1)
        n_values = count_true(batch.observed)[:, None, None]
        usual_path = np.nan_to_num(median(changes)) * batch.positions[:, None]
        for index, period in enumerate(batch.periods):
            has_cycles = n_values > LEAST_CYCLES * period
            if not isinstance(period, Year) and has_cycles.any():
                phases = batch.phases[:, [index]]
                medians = np.nan_to_num(seasonal_medians(changes, phases, period))
                cycles, positions = np.divmod(phases, period)
                n_cycles = cycles - cycles[..., -1:]
                in_cycle = np.take_along_axis(medians.cumsum(axis=2), positions, axis=2)
                path = n_cycles * medians.sum(axis=2, keepdims=True) + in_cycle
                usual_path = np.where(has_cycles, path, usual_path)
        deseasonalized = values - usual_path
        return deseasonalized - lagged(carried(deseasonalized), 1)


def _lags_of_one_cycle(period: int) -> range:
    """Return the lags at which a seasonal event may come again.

    A yearly event may move by a week in weekly data, and by two days in daily data.
    """
    if not isinstance(period, Year):
        slack = 0
    elif period <= WEEKS_IN_YEAR + 1:
        slack = 1
    else:
        slack = 2
    return range(period - slack, period + slack + 1)


def seasonal_medians(values: Floats, phases: Ints, period: int) -> Floats:
    """Return the median of (B, k, T) values by seasonal position: (B, k, period)."""
    cells = phases - phases.min(axis=2, keepdims=True) // period * period
    n_cycles = cells.max() // period + 1
    grid = np.full((*values.shape[:2], n_cycles * period), np.nan)
    np.put_along_axis(grid, cells, values, axis=2)
    by_position = grid.reshape(*values.shape[:2], n_cycles, period).mT
    return median(by_position)[..., 0]


def _trimmed_size(changes: Floats) -> Floats:
    """Return the root mean square of the changes without the largest few: (..., 1)."""
    squares = np.sort(changes**2, axis=-1)
    n_changes = count_true(~np.isnan(squares))[..., None]
    n_kept = n_changes - _N_TRIMMED - _TRIMMED_SHARE * n_changes
    is_kept = np.arange(squares.shape[-1]) < n_kept
    total = np.sum(squares, axis=-1, where=is_kept, keepdims=True)
    return np.sqrt(ratio(total, count_true(is_kept)[..., None]))
