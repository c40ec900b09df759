"""A periodic autoregression: one direct regression for each position of the origin.

How tonight bears on tomorrow morning differs from how noon bears on the night. Load and
price forecasters fit such models (Lago, Marcjasz, De Schutter and Weron 2021).

The names speak of hourly data, whose cycle is the day and whose second season is the
week. For daily data, read a week for each "day".
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from skur._algebra.arrays import Bools, Floats, Ints, count_true, matvec, ratio
from skur._algebra.ridge import huber_weights, ridge_inverse, solve_ridge
from skur._algebra.smoothing import known_mean, lagged, trailing_mean
from skur._averager.inputs.calendar import DAYS_IN_WEEK, short_periods
from skur._averager.inputs.features import SmoothedFeatures
from skur._averager.inputs.window import (
    OFFSET_SHARE,
    Scaler,
    Window,
    from_roots,
    to_roots,
)
from skur._averager.members.member import ByStep, Member, StepChunk, Validation
from skur._series.batch import Batch

_TINY_SHARE = 1e-6  # keeps an exact fit from dividing by zero
_TINY_SQUARE = 1e-12  # gives a penalty even to columns that are all zero

# The last day enters as so many means of neighbouring hours. Fewer blur its shape, and
# more leave too few days for each coefficient.
_N_BLOCKS = 12
# The usual value at the target's time of day is averaged over so many weeks. Over fewer
# it is noisy, and over more it lags behind the time of year.
_N_WEEKS = 4
_DAYS_READ = _N_WEEKS * DAYS_IN_WEEK + 1  # by the regressors of one origin

# The prior of the member's weight. If it is higher or comes sooner, a regression on few
# days adds noise. If lower, long series lose what each hour's own fit knows.
_LEAST_DAYS = 42  # a shorter series gives the member no weight
_LARGEST_PRIOR = 0.55  # the prior mean on a long series
_HALF_PRIOR_DAYS = 90  # the length at which the mean is half of that
_HALF_PRIOR_DAYS_AHEAD = 5  # and the horizon, as it sees little of a long season
_PRIOR_SD = 0.15

# The regression. With faster fading or less penalty it fits noise, and with slower
# fading or more penalty it misses changes in the daily shape.
_OLDEST_WEIGHT = 0.2  # the rows' weights fall geometrically from 1 to this
_PENALTY_ROWS = 100.0  # rows' worth of belief in zero, times the share unexplained
_PILOT_UNEXPLAINED = 0.3  # the share that the pilot fit assumes
_LEAST_SQUARE = 0.05  # of the columns' mean square, added to each one's for its penalty
# Beyond so many mean residuals, a row counts less. A lower bound wastes ordinary days,
# and under a higher one holidays sway the fit.
_HUBER_BOUND = 1.5


@dataclass(frozen=True)
class CycleTable:
    """A series as a table with a row for each day. Each row ends at an origin.

    The values are square roots if the series is never negative.
    """

    values: Floats  # (B, days, hours)
    weekdays: Ints  # (B, days): each day's position in the second season
    n_weekdays: int  # the days in the second season, or 1 if there is none
    mean: Floats  # (B, 1, 1): `Scaler.positive_mean`, which is added to z for the roots

    @classmethod
    def of(cls, window: Window, end: Ints, n_days: int) -> "CycleTable":
        """Lay out `n_days` of a window, up to the (B, 1) phase `end`.

        Values are placed by their phases, so that a clock change moves none of them.
        """
        n_series, cycle = len(window.z), window.cycle
        n_cells = n_days * cycle
        # A spare cell at either end takes the dates that lie outside the table.
        grid = np.full((n_series, n_cells + 2), np.nan)
        cells = (window.clocks[:, 0] - end).clip(-n_cells, 1) + n_cells
        np.put_along_axis(grid, cells, window.z, axis=1)
        z = grid[:, 1:-1].reshape(n_series, n_days, cycle)
        mean = window.scaler.positive_mean[..., None]

        second_period = short_periods(window.periods)[:2][-1]
        n_weekdays = min(second_period // cycle, DAYS_IN_WEEK)
        weekdays = (end // cycle + np.arange(1 - n_days, 1)) % n_weekdays
        return cls(to_roots(z + mean, OFFSET_SHARE * mean), weekdays, n_weekdays, mean)

    @cached_property
    def level(self) -> Floats:
        """Each day's mean, or NaN if half of its values are missing: (B, days)."""
        is_known = np.isnan(self.values).mean(axis=2) < 0.5
        return np.where(is_known, known_mean(self.values)[..., 0], np.nan)

    @property
    def week(self) -> int:
        """The days in the second season, or seven if there is no second season."""
        return self.n_weekdays if self.n_weekdays > 1 else DAYS_IN_WEEK

    def targets(self, steps: Ints) -> Floats:
        """Return the value at each step, less its origin's level: (B, S, days).

        A target is NaN if it is unknown, or if its origin has no day a week before.
        """
        n_series, n_days, cycle = self.values.shape
        in_order = self.values.reshape(n_series, -1)
        in_order = np.hstack([in_order, np.full((n_series, 1), np.nan)])
        origins = np.arange(1, n_days + 1) * cycle - 1
        cells = np.minimum(origins + steps[:, None], n_days * cycle)
        changes = in_order[:, cells] - self.level[:, None]
        has_week = ~np.isnan(lagged(self.level, self.week))
        return np.where(has_week[:, None], changes, np.nan)

    def regressors(self, steps: Ints) -> Floats:
        """Return each origin's regressors for (B, S) steps: (B, S, days, m)."""
        shared = self._shared_regressors()
        by_step = self._regressors_by_hour()[np.c_[: len(shared)], self._hours(steps)]
        shared = np.broadcast_to(shared[:, None], (*by_step.shape[:3], shared.shape[2]))
        return np.concatenate([shared, by_step], axis=3)

    def predict(self, steps: Ints, coefficients: Floats) -> Floats:
        """Forecast z at (B, S) steps with (B, S, m) coefficients: (B, S, days)."""
        shared = self._shared_regressors()
        by_step = self._regressors_by_hour()[np.c_[: len(shared)], self._hours(steps)]
        n_shared = shared.shape[2]
        changes = coefficients[..., :n_shared] @ shared.mT
        return self.to_z(changes + matvec(by_step, coefficients[..., n_shared:]))

    def to_z(self, changes: Floats) -> Floats:
        """Turn (B, S, days) changes from each origin's level into values of z."""
        roots = self.level[:, None] + changes
        return from_roots(roots, OFFSET_SHARE * self.mean) - self.mean

    def _hours(self, steps: Ints) -> Ints:
        """Return the table's column that has the same time of day as each step."""
        return (steps - 1) % self.values.shape[2]

    def _shared_regressors(self) -> Floats:
        """Return the regressors that every step reads: (B, days, m).

        They are the last two values, the last day in blocks, the levels of the days
        before, the values a day and a week ago, and dummies for the weekday. Values are
        taken less the origin's level, and a missing one is zero.
        """
        by_hour, level = self.values.mT, self.level[:, None]
        blocks = np.array_split(by_hour, min(_N_BLOCKS, by_hour.shape[1]), axis=1)
        values = [
            by_hour[:, -2:],
            *(block.sum(axis=1, keepdims=True) / block.shape[1] for block in blocks),
            *(lagged(level, n_days) for n_days in range(1, self.week)),
            *(lagged(by_hour[:, -1:], n_days) for n_days in (1, self.week)),
        ]
        deviations = np.concatenate(values, axis=1) - level
        deviations[np.isnan(deviations)] = 0.0
        dummies = self.weekdays[:, None] == np.arange(self.n_weekdays)[:, None]
        return np.concatenate([deviations, dummies], axis=1).mT

    def _regressors_by_hour(self) -> Floats:
        """Return the regressors of a target at each time of day: (B, hours, days, m).

        They are that hour's value on each day of the last week, less the origin's
        level, and its mean deviation from the level over the last few weeks.
        """
        by_hour, level = self.values.mT, self.level[:, None]
        by_day = [lagged(by_hour, n_days) - level for n_days in range(self.week)]
        deviations = by_day[0].reshape(-1, by_hour.shape[2])
        usual = trailing_mean(deviations, _N_WEEKS * self.week).reshape(by_hour.shape)
        regressors = np.stack([*by_day, usual], axis=3)
        regressors[np.isnan(regressors)] = 0.0
        return regressors


@dataclass(frozen=True)
class PeriodicRegression(ByStep, Member):
    """A member with its own coefficients for each time of day of the origin.

    Fitting solves for the time of day at which training ended. Any other is solved
    from the same training data when a forecast first starts from it, and then kept.
    """

    version = "periodic regression 1"

    coefficients: Floats  # (B, S, m): for origins at training's last time of day
    steps: Ints  # (1, S)
    training: Batch
    # The other coefficients, by the hours from that time of day and by the steps.
    _solved: dict[tuple[int, bytes], Floats] = field(default_factory=dict)

    @classmethod
    def fit(cls, chunk: StepChunk, overlap: Floats) -> tuple[Self, Validation | None]:
        """Fit each step, and validate by leaving out one day at a time."""
        data, steps = chunk.data, chunk.steps
        batch, cycle = data.adjusted, data.window.cycle
        if cycle == 1 or batch.values.shape[1] < _LEAST_DAYS * cycle:
            return cls(np.empty((*overlap.shape, 0)), steps[None], batch), None
        phases = batch.phases[:, 0, -data.n_origins :]
        table = _table_of_all_dates(batch, data.scaler, end=phases[:, -1:])
        regression = RobustRidge.of(table.regressors(steps[None]), table.targets(steps))
        coefficients, left_out = regression.solve_leaving_one_out()
        forecasts = _by_origin(table.to_z(left_out), phases[:, -1:] - phases, cycle)
        # Other members have no forecast in the first cycle of a long season, and the
        # comparison would flatter this one there.
        is_usable = data.window.usable_origins(steps)[..., -data.n_origins :]

        n_days = regression.n_rows
        trust = n_days**2 / (n_days**2 + _HALF_PRIOR_DAYS**2)
        trust = np.where(n_days >= _LEAST_DAYS, trust, 0.0)
        trust /= 1 + (steps / (_HALF_PRIOR_DAYS_AHEAD * cycle)) ** 2
        validation = Validation(
            forecasts=np.where(is_usable, forecasts, np.nan),
            prior=trust * _LARGEST_PRIOR,
            prior_sd=trust * _PRIOR_SD,
            stride=cycle,
        )
        return cls(coefficients, steps[None], batch), validation

    def forecast(
        self, features: SmoothedFeatures, origins: slice, clocks: Ints
    ) -> Floats:
        """Forecast z from the origins of one time of day after another: (B, S, T)."""
        window = features.window
        phases, cycle = window.clocks[:, 0, origins], window.cycle
        n_origins = phases.shape[1]
        # A clock change may lie ahead, so steps from a single origin are counted by the
        # phases. Several origins are forecast only in the sample, at step 1.
        steps = clocks[:, 0, :, 0] - phases if n_origins == 1 else self.steps
        forecasts = np.full(clocks[:, 0].shape, np.nan)
        for hours_back in range(min(cycle, n_origins)):
            end = phases[:, -1:] - hours_back
            table = CycleTable.of(window, end, _DAYS_READ + n_origins // cycle)
            by_day = table.predict(steps, self._coefficients_at(end, window.scaler))
            forecasts = np.fmax(forecasts, _by_origin(by_day, end - phases, cycle))
        return forecasts

    def _coefficients_at(self, phase: Ints, scaler: Scaler) -> Floats:
        """Return the coefficients for origins at the time of day of a (B, 1) phase."""
        last_phase = self.training.phases[:, 0, -1:]
        hours_later = (phase - last_phase) % self.training.periods[0]
        if not hours_later.any():
            return self.coefficients
        # Series that were updated unevenly have too many combinations to keep them all.
        if (hours_later != hours_later[0]).any():
            return self._solve_at(last_phase + hours_later, scaler)
        key = int(hours_later[0, 0]), self.steps.tobytes()
        if key not in self._solved:
            self._solved[key] = self._solve_at(last_phase + hours_later, scaler)
        return self._solved[key]

    def _solve_at(self, end: Ints, scaler: Scaler) -> Floats:
        """Fit the training data's origins at the time of day of the phase `end`."""
        table = _table_of_all_dates(self.training, scaler, end)
        x, y = table.regressors(self.steps), table.targets(self.steps[0])
        return RobustRidge.of(x, y).solve()


@dataclass(frozen=True)
class RobustRidge:
    """A ridge regression in which old rows and rows with large residuals count less."""

    x: Floats  # (..., rows, m)
    y: Floats  # (..., rows): zero where not `known`
    known: Bools
    weights: Floats  # (..., rows)
    penalty: Floats  # (..., m)

    @classmethod
    def of(cls, x: Floats, y: Floats) -> "RobustRidge":
        """Settle the weights and the penalty by a pilot fit. y is NaN where unknown.

        The penalty scales with the share of y that the pilot fit leaves unexplained.
        """
        known = ~np.isnan(y)
        y, n_rows = np.nan_to_num(y), count_true(known)[..., None]
        relative_age = ratio(np.arange(y.shape[-1])[::-1], n_rows).clip(max=1)
        recency = np.where(known, _OLDEST_WEIGHT**relative_age, 0.0)
        squares = (recency[..., None, :] @ x**2)[..., 0, :]
        squares += _LEAST_SQUARE * squares.mean(axis=-1, keepdims=True) + _TINY_SQUARE
        full_penalty = _PENALTY_ROWS / (n_rows + 1) * squares

        pilot = cls(x, y, known, recency, _PILOT_UNEXPLAINED * full_penalty)
        residuals = np.abs(y - matvec(x, pilot.solve()))
        mean_residual = ratio(np.vecdot(recency, residuals), recency.sum(axis=-1))
        bound = _HUBER_BOUND * mean_residual[..., None]
        weights = recency * huber_weights(residuals, bound)
        unexplained = ratio(
            np.vecdot(weights, residuals**2), np.vecdot(weights, y**2), 1.0
        )
        penalty = full_penalty * unexplained.clip(_TINY_SHARE, 1)[..., None]
        return cls(x, y, known, weights, penalty)

    @property
    def n_rows(self) -> Ints:
        """The number of rows whose target is known."""
        return count_true(self.known)

    def solve(self) -> Floats:
        """Return the coefficients: (..., m)."""
        return solve_ridge(*self._weighted_sums(), self.penalty)

    def solve_leaving_one_out(self) -> tuple[Floats, Floats]:
        """Return the coefficients, and each row's prediction by a fit without that row.

        No refit is needed: a left-out error is the residual over ``1 - leverage``.
        """
        gram, cross = self._weighted_sums()
        inverse = ridge_inverse(gram, self.penalty)
        coefficients = matvec(inverse, cross)
        leverage = np.vecdot(self.x @ inverse, self.x) * self.weights
        residuals = self.y - matvec(self.x, coefficients)
        errors = residuals / np.maximum(1 - leverage, _TINY_SHARE)
        return coefficients, np.where(self.known, self.y - errors, np.nan)

    def _weighted_sums(self) -> tuple[Floats, Floats]:
        """Return X'WX and X'Wy, where W holds the rows' weights."""
        weighted = (self.x * self.weights[..., None]).mT
        return weighted @ self.x, matvec(weighted, self.y)


def _table_of_all_dates(batch: Batch, scaler: Scaler, end: Ints) -> CycleTable:
    """Lay out every date of a batch by day, and not only the smoother's window."""
    n_dates = batch.values.shape[1]
    window = Window.of(batch, replace(scaler, n_dates=n_dates))
    return CycleTable.of(window, end, n_dates // window.cycle + 2)


def _by_origin(by_day: Floats, ages: Ints, cycle: int) -> Floats:
    """Spread (B, S, days) forecasts over origins of (B, T) ages in steps: (B, S, T).

    An origin that is not a whole number of days old has no row, and gets NaN.
    """
    days_back, hours_back = np.divmod(ages[:, None], cycle)
    last_day = by_day.shape[2] - 1
    days = (last_day - days_back).clip(0, last_day)
    return np.where(hours_back == 0, np.take_along_axis(by_day, days, axis=2), np.nan)
