"""A periodic autoregression: one direct regression for each time of day.

How tonight bears on tomorrow morning differs from how noon bears on the night. Load and
price forecasters fit such models (Lago, Marcjasz, De Schutter and Weron 2021).
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from skur._core.algebra.arrays import Floats, Ints, count_true, ratio
from skur._core.averager.inputs.by_step import ByStep
from skur._core.averager.inputs.cycles import N_LEAD_DAYS, DayTable
from skur._core.averager.inputs.dates import DAY
from skur._core.averager.inputs.features import SmoothedFeatures
from skur._core.averager.members.member import Member, Steps, Validation
from skur._core.data.batch import Batch

_LEAST_DAYS = 42
_LARGEST_PRIOR = 0.55  # its prior weight on a long series
_HALF_PRIOR_DAYS = 90  # at which it has half of that
_PRIOR_SD = 0.15
_RIDGE = (
    50.0  # days' worth of belief that a coefficient is zero, if nothing is explained
)
_LEAST_SQUARE = 0.05  # of the columns' mean square, added to each one's for that ridge
_FIRST_UNEXPLAINED = 0.3
_OLDEST_WEIGHT = 0.2
_HUBER_BOUND = 1.5  # mean errors


@dataclass(frozen=True)
class PeriodicRegression(ByStep, Member):
    """It is solved for the time of day at which training ended, and else when asked."""

    version = "periodic regression 1"

    coefficients: Floats  # (B, S, m)
    steps: Ints  # (1, S)
    training: Batch | None

    @classmethod
    def fit(cls, steps: Steps, overlap: Floats) -> tuple[Self, Validation | None]:
        """Validate by leaving out one day at a time."""
        data, batch = steps.data, steps.data.rest
        is_within_day = 0 < data.step_length < DAY and batch.periods
        if not is_within_day or batch.values.shape[1] < _LEAST_DAYS * batch.periods[0]:
            return cls(np.empty((*overlap.shape, 0)), steps.values[None], None), None
        table = DayTable.of(batch, data.scaler, batch.phases[:, 0, -1:])
        coefficients, by_day, n = _solve(table, steps.values)
        age = batch.phases[:, 0, -1:] - batch.phases[:, 0, -data.n_origins :]
        day, slot = np.divmod(age[:, None], batch.periods[0])
        past = np.take_along_axis(
            by_day[..., ::-1], day.clip(0, by_day.shape[2] - 1), 2
        )
        trust = (n >= _LEAST_DAYS) * n**2 / (n**2 + _HALF_PRIOR_DAYS**2)
        found = Validation(
            np.where(slot == 0, past, np.nan),
            trust * _LARGEST_PRIOR,
            trust * _PRIOR_SD,
            stride=batch.periods[0],
        )
        return cls(coefficients, steps.values[None], batch), found

    def forecast(
        self, features: SmoothedFeatures, origins: slice, clocks: Ints
    ) -> Floats:
        """Forecast from the last date alone. In the sample the other members serve."""
        window, batch = features.window, self.training
        if batch is None or origins != slice(-1, None):
            return np.full(clocks[:, 0].shape, np.nan)
        coefficients, origin, last = (
            self.coefficients,
            window.clocks[:, 0, -1:],
            batch.phases[:, 0, -1:],
        )
        if (later := (origin - last) % batch.periods[0]).any():
            table = DayTable.of(batch, window.scaler, last + later)
            coefficients = _solve(table, self.steps[0])[0]
        table = DayTable.laid_out(
            window.z,
            window.clocks[:, 0],
            window.periods,
            window.scaler,
            origin,
            N_LEAD_DAYS,
        )
        columns = table.columns(clocks[:, 0, :, 0] - origin)[:, :, -1]
        return table.restore(np.vecdot(columns, coefficients)[..., None], -1)


def _solve(table: DayTable, steps: Ints) -> tuple[Floats, Floats, Ints]:
    """Return coefficients, forecasts of z from the other days' fit, and their number.

    The ridge regression is reweighted once by Huber's rule. The shapes are (B, S, m),
    (B, S, days) and (B, S).
    """
    x, y = table.columns(steps[None]), table.targets(steps)
    known = ~np.isnan(y)
    y, n = np.nan_to_num(y), count_true(known)
    age = np.arange(y.shape[2])[::-1]
    recency = known * _OLDEST_WEIGHT ** ratio(age, n[..., None]).clip(max=1)
    weights, unexplained = recency, np.full(n.shape, _FIRST_UNEXPLAINED)
    squares = (recency[:, :, None] @ x**2)[:, :, 0]
    squares += _LEAST_SQUARE * squares.mean(axis=2, keepdims=True) + 1e-12
    share = _RIDGE / (n + 1)
    for _ in range(2):
        weighted = x * weights[..., None]
        ridge = (share * unexplained)[..., None] * squares
        inverse = np.linalg.inv(weighted.mT @ x + ridge[..., None] * np.eye(x.shape[3]))
        solved = (inverse @ (weighted.mT @ y[..., None]))[..., 0]
        leverage = np.vecdot(weighted @ inverse, x)
        misses = (y - (x @ solved[..., None])[..., 0]) / np.maximum(1 - leverage, 1e-6)
        bound = _HUBER_BOUND * ratio(
            np.vecdot(recency, np.abs(misses)), recency.sum(axis=2)
        )
        weights = recency * ratio(bound[..., None], np.abs(misses), 1.0).clip(max=1)
        unexplained = ratio(
            np.vecdot(weights, misses**2), np.vecdot(weights, y**2), 1.0
        ).clip(1e-6, 1)
    return solved, table.restore(np.where(known, y - misses, np.nan), slice(None)), n
