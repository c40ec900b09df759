"""A series as a table, with a row for each cycle up to one of its slots.

The docstrings speak of hours, whose cycle is the day. For days it is the week.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skur._core.algebra.arrays import Floats, Ints
from skur._core.algebra.smoothing import known_mean, lagged, trailing_mean
from skur._core.averager.inputs.features import OFFSET
from skur._core.averager.inputs.periods import short_periods
from skur._core.averager.inputs.square_root import from_roots, to_roots
from skur._core.averager.inputs.window import Window

_N_BLOCKS = 12
_WEEK = 7
N_LEAD_ROWS = 4 * _WEEK + 1  # that a row's columns read


@dataclass(frozen=True)
class CycleTable:
    """Each row ends at an origin. Values are square roots where never negative."""

    values: Floats  # (B, rows, slots)
    weekdays: Ints  # (B, rows): their places in a second season
    n_weekdays: int  # or 1 if there is none
    mean: Floats  # (B, 1, 1): see `Scaler.mean`; zero unless roots are taken

    @classmethod
    def of(cls, window: Window, end: Ints, n_rows: int) -> "CycleTable":
        """Go by the phases up to the (B, 1) `end`, so a clock change moves nothing."""
        scaler, cycle = window.scaler, window.cycle
        mean = (scaler.series_type.never_negative * scaler.mean.clip(0))[..., None]
        grid = np.full((len(mean), n_rows * cycle + 2), np.nan)
        cells = (window.clocks[:, 0] - end).clip(-n_rows * cycle, 1) + n_rows * cycle
        np.put_along_axis(grid, cells, window.z, axis=1)
        values = grid[:, 1:-1].reshape(len(mean), n_rows, cycle)
        n_weekdays = min(short_periods(window.periods)[:2][-1] // cycle, _WEEK)
        weekdays = (end // cycle + np.arange(1 - n_rows, 1)) % n_weekdays
        return cls(to_roots(values + mean, OFFSET * mean), weekdays, n_weekdays, mean)

    @cached_property
    def level(self) -> Floats:
        """Each day's mean, or NaN if half of it is missing: (B, rows)."""
        is_known = np.isnan(self.values).mean(axis=2) < 0.5
        return np.where(is_known, known_mean(self.values)[..., 0], np.nan)

    def targets(self, steps: Ints) -> Floats:
        """Return the value at each step less the level, or NaN: (B, S, rows)."""
        n_series, n_rows, cycle = self.values.shape
        flat = np.c_[self.values.reshape(n_series, -1), np.full(n_series, np.nan)]
        cells = np.arange(1, n_rows + 1) * cycle - 1 + steps[:, None]
        has_week = ~np.isnan(lagged(self.level, self._week))[:, None]
        moves = flat[:, cells.clip(max=n_rows * cycle)] - self.level[:, None]
        return np.where(has_week, moves, np.nan)

    def columns(self, steps: Ints) -> Floats:
        """Return those of (B, S) steps, each less the level: (B, S, rows, m).

        All steps read the last two values, the last day in blocks, the days before it,
        the value a day and a week ago, and the weekday. Each also reads its own time of
        day on each of the last days, and on average over four weeks.
        """
        by_slot, level, week = self.values.mT, self.level[:, None], self._week
        cycle = by_slot.shape[1]
        blocks = np.array_split(by_slot, min(_N_BLOCKS, cycle), axis=1)
        shared = [by_slot[:, -2:], *(block.mean(1, keepdims=True) for block in blocks)]
        shared += [lagged(level, lag) for lag in range(1, week)]
        shared += [lagged(by_slot[:, -1:], lag) for lag in (1, week)]
        weekday = self.weekdays[:, None] == np.c_[: self.n_weekdays]
        both = np.concatenate([np.concatenate(shared, axis=1) - level, weekday], axis=1)

        slots = np.broadcast_to((steps - 1) % cycle, (len(level), steps.shape[1]))
        same = np.take_along_axis(by_slot, slots[..., None], axis=1)
        by_day = [lagged(same, lag) - level for lag in range(week)]
        usual = trailing_mean((same - level).reshape(-1, same.shape[2]), 4 * week)
        own = np.stack([*by_day, usual.reshape(same.shape)], axis=3)
        both = np.broadcast_to(both.mT[:, None], (*own.shape[:3], both.shape[1]))
        return np.nan_to_num(np.concatenate([both, own], axis=3), copy=False)

    def restore(self, moves: Floats) -> Floats:
        """Turn (B, S, rows) moves from the level into z."""
        return from_roots(self.level[:, None] + moves, OFFSET * self.mean) - self.mean

    @property
    def _week(self) -> int:
        return self.n_weekdays if self.n_weekdays > 1 else _WEEK
