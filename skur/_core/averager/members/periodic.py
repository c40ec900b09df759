"""A periodic autoregression."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from skur._core.algebra.arrays import Floats, Ints, count_true, matvec, ratio
from skur._core.algebra.smoothing import known_mean, lagged, trailing_mean
from skur._core.averager.inputs.calendar import short_periods
from skur._core.averager.inputs.features import OFFSET, SmoothedFeatures
from skur._core.averager.inputs.window import Scaler, Window, from_roots, to_roots
from skur._core.averager.members.member import ByStep, Member, Steps, Validation
from skur._core.averager.members.smoother_rows import ridge_solution
from skur._core.data.batch import Batch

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


_LEAST_ROWS = 42
_LARGEST_PRIOR = 0.55  # its prior weight on a long series
_HALF_PRIOR_ROWS = 90  # at which it has half of that
_HALF_PRIOR_CYCLES = 5  # ahead, since it sees less of a long season than the smoother
_PRIOR_SD = 0.15
_RIDGE = 100.0  # rows' worth of belief in zero, times the share left unexplained
_LEAST_SQUARE = 0.05  # of the columns' mean square, added to each one's for that ridge
_FIRST_UNEXPLAINED = 0.3
_OLDEST_WEIGHT = 0.2
_HUBER_BOUND = 1.5  # mean errors


@dataclass(frozen=True)
class PeriodicRegression(ByStep, Member):
    """It is solved for the slot in which training ended, and for others when asked."""

    version = "periodic regression 1"

    coefficients: Floats  # (B, S, m)
    steps: Ints  # (1, S)
    training: Batch

    @classmethod
    def fit(cls, steps: Steps, overlap: Floats) -> tuple[Self, Validation | None]:
        """Validate by leaving out one cycle at a time."""
        data, cycle = steps.data, steps.data.features.window.cycle
        batch = data.rest
        if cycle == 1 or batch.values.shape[1] < _LEAST_ROWS * cycle:
            return cls(np.empty((*overlap.shape, 0)), steps.values[None], batch), None
        phases = batch.phases[:, 0, -data.n_origins :]
        table = _whole(batch, data.scaler, phases[:, -1:])
        coefficients, by_row, n = _solve(table, steps.values)
        past = _by_origin(by_row, phases[:, -1:] - phases, cycle)
        # In the first year the others have no profile yet, which would flatter it.
        past = np.where(steps.rows.origins[..., -data.n_origins :], past, np.nan)
        trust = (n >= _LEAST_ROWS) * n**2 / (n**2 + _HALF_PRIOR_ROWS**2)
        trust /= 1 + (steps.values / (_HALF_PRIOR_CYCLES * cycle)) ** 2
        found = Validation(past, trust * _LARGEST_PRIOR, trust * _PRIOR_SD, 0.0, cycle)
        return cls(coefficients, steps.values[None], batch), found

    def forecast(
        self, features: SmoothedFeatures, origins: slice, clocks: Ints
    ) -> Floats:
        """Take the origins of one slot after another."""
        window, found = features.window, np.full(clocks[:, 0].shape, np.nan)
        phases, cycle = window.clocks[:, 0, origins], window.cycle
        n_rows = N_LEAD_ROWS + phases.shape[1] // cycle
        # The clocks may change ahead. In the sample there is only step 1.
        steps = clocks[:, 0, :, 0] - phases if phases.shape[1] == 1 else self.steps
        for back in range(min(cycle, phases.shape[1])):
            end = phases[:, -1:] - back
            table = CycleTable.of(window, end, n_rows)
            coefficients = self._for_slot(end, window.scaler)[:, :, None]
            by_row = table.restore(np.vecdot(table.columns(steps), coefficients))
            found = np.fmax(found, _by_origin(by_row, end - phases, cycle))
        return found

    def _for_slot(self, phase: Ints, scaler: Scaler) -> Floats:
        last = self.training.phases[:, 0, -1:]
        if not (later := (phase - last) % self.training.periods[0]).any():
            return self.coefficients
        return _solve(_whole(self.training, scaler, last + later), self.steps[0])[0]


def _whole(batch: Batch, scaler: Scaler, end: Ints) -> CycleTable:
    """Lay out all the dates, and not only those of the window."""
    n_dates = batch.values.shape[1]
    window = Window.of(batch, replace(scaler, n_dates=n_dates))
    return CycleTable.of(window, end, n_dates // window.cycle + 2)


def _by_origin(by_row: Floats, ages: Ints, cycle: int) -> Floats:
    """Give (B, T) origins their row's value, or NaN if they end none: (B, S, T)."""
    back, slot = np.divmod(ages[:, None], cycle)
    rows = (by_row.shape[2] - 1 - back).clip(0, by_row.shape[2] - 1)
    return np.where(slot == 0, np.take_along_axis(by_row, rows, axis=2), np.nan)


def _solve(table: CycleTable, steps: Ints) -> tuple[Floats, Floats, Ints]:
    """Return coefficients, forecasts of z from the other rows' fit, and their number.

    The ridge regression is reweighted once by Huber's rule. The shapes are (B, S, m),
    (B, S, rows) and (B, S).
    """
    x, y = table.columns(steps[None]), table.targets(steps)
    known = ~np.isnan(y)
    y, n = np.nan_to_num(y), count_true(known)
    age = np.arange(y.shape[2])[::-1]
    recency = known * _OLDEST_WEIGHT ** ratio(age, n[..., None]).clip(max=1)
    squares = (recency[:, :, None] @ x**2)[:, :, 0]
    squares += _LEAST_SQUARE * squares.mean(axis=2, keepdims=True) + 1e-12
    ridge = (_RIDGE / (n + 1))[..., None] * squares

    weighted = (x * recency[..., None]).mT
    rough = ridge_solution(
        weighted @ x, matvec(weighted, y), _FIRST_UNEXPLAINED * ridge
    )
    misses = np.abs(y - matvec(x, rough))
    usual = ratio(np.vecdot(recency, misses), recency.sum(axis=2))[..., None]
    weights = recency * ratio(_HUBER_BOUND * usual, misses, 1.0).clip(max=1)
    left, total = np.vecdot(weights, misses**2), np.vecdot(weights, y**2)
    ridge *= ratio(left, total, 1.0).clip(1e-6, 1)[..., None]

    weighted = (x * weights[..., None]).mT
    inverse = np.linalg.inv(weighted @ x + ridge[..., None] * np.eye(x.shape[3]))
    solved = matvec(inverse, matvec(weighted, y))
    leverage = np.vecdot(x @ inverse, x) * weights
    misses = (y - matvec(x, solved)) / np.maximum(1 - leverage, 1e-6)
    return solved, table.restore(np.where(known, y - misses, np.nan)), n
