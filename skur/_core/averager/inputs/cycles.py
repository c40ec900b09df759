"""Data within the day as a table, with a row for each day up to one time of day."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skur._core.algebra.arrays import Floats, Ints
from skur._core.algebra.smoothing import known_mean, lagged, trailing_mean
from skur._core.averager.inputs.features import OFFSET
from skur._core.averager.inputs.square_root import from_roots, to_roots
from skur._core.averager.inputs.window import Scaler
from skur._core.data.batch import Batch

N_LEAD_DAYS = 29  # that a row's columns read
_N_BLOCKS = 12
_WEEK = 7


@dataclass(frozen=True)
class DayTable:
    """Each row ends at an origin. Values are square roots where never negative."""

    values: Floats  # (B, days, slots)
    weekdays: Ints  # (B, days)
    n_weekdays: int
    mean: Floats  # (B, 1, 1): see `Scaler.mean`; zero unless roots are taken

    @classmethod
    def of(cls, batch: Batch, scaler: Scaler, end: Ints) -> "DayTable":
        """Lay out a whole batch, up to the (B, 1) phase `end`."""
        z, phases = scaler.apply(batch.values), batch.phases[:, 0]
        n_days = z.shape[1] // batch.periods[0]
        return cls.laid_out(z, phases, batch.periods, scaler, end, n_days)

    @classmethod
    def laid_out(
        cls,
        z: Floats,
        phases: Ints,
        periods: tuple[int, ...],
        scaler: Scaler,
        end: Ints,
        n_days: int,
    ) -> "DayTable":
        """Go by the (B, T) phases, so that a clock change moves nothing."""
        cycle = periods[0]
        mean = (scaler.series_type.never_negative * scaler.mean.clip(0))[..., None]
        grid = np.full((len(z), n_days * cycle + 1), np.nan)
        cells = (phases - end + n_days * cycle).clip(0)
        np.put_along_axis(grid, cells, z, axis=1)
        values = grid[:, 1:].reshape(len(z), n_days, cycle)
        n_weekdays = min(periods[1] // cycle, _WEEK) if len(periods) > 1 else _WEEK
        weekdays = (end // cycle + np.arange(1 - n_days, 1)) % n_weekdays
        return cls(to_roots(values + mean, OFFSET * mean), weekdays, n_weekdays, mean)

    @cached_property
    def level(self) -> Floats:
        """Each day's mean, or NaN if half of it is missing: (B, days)."""
        is_known = np.isnan(self.values).mean(axis=2) < 0.5
        return np.where(is_known, known_mean(self.values)[..., 0], np.nan)

    def targets(self, steps: Ints) -> Floats:
        """Return the value at each step less the level, or NaN: (B, S, days)."""
        n_series, n_days, cycle = self.values.shape
        flat = np.c_[self.values.reshape(n_series, -1), np.full(n_series, np.nan)]
        cells = np.arange(1, n_days + 1) * cycle - 1 + steps[:, None]
        has_week = ~np.isnan(lagged(self.level, self.n_weekdays))[:, None]
        moves = flat[:, cells.clip(max=n_days * cycle)] - self.level[:, None]
        return np.where(has_week, moves, np.nan)

    def columns(self, steps: Ints) -> Floats:
        """Return those of (B, S) steps, each less the level: (B, S, days, m).

        All steps read the last two values, the last day in blocks, the days before it,
        the value a day and a week ago, and the weekday. Each also reads its own time of
        day on each of the last days, and on average over four weeks.
        """
        by_slot, level, week = self.values.mT, self.level[:, None], self.n_weekdays
        cycle = by_slot.shape[1]
        blocks = np.array_split(by_slot, min(_N_BLOCKS, cycle), axis=1)
        shared = [by_slot[:, -2:], *(block.mean(1, keepdims=True) for block in blocks)]
        shared += [lagged(level, lag) for lag in range(1, week)]
        shared += [lagged(by_slot[:, -1:], lag) for lag in (1, week)]
        weekday = self.weekdays[:, None] == np.c_[:week]
        both = np.concatenate([np.concatenate(shared, axis=1) - level, weekday], axis=1)

        slots = np.broadcast_to((steps - 1) % cycle, (len(level), steps.shape[1]))
        same = np.take_along_axis(by_slot, slots[..., None], axis=1)
        by_day = [lagged(same, lag) - level for lag in range(week)]
        usual = trailing_mean((same - level).reshape(-1, same.shape[2]), 4 * week)
        own = np.stack([*by_day, usual.reshape(same.shape)], axis=3)
        both = np.broadcast_to(both.mT[:, None], (*own.shape[:3], both.shape[1]))
        return np.nan_to_num(np.concatenate([both, own], axis=3), copy=False)

    def restore(self, moves: Floats, days: int | slice) -> Floats:
        """Turn (B, S, N) moves from the level of some days into z."""
        level = self.level[:, days].reshape(len(moves), 1, -1)
        return from_roots(level + moves, OFFSET * self.mean) - self.mean
