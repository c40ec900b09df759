"""Steady exponential growth, which autoregressions in levels would straighten."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from skur._algebra.arrays import Floats, Ints, ratio
from skur._algebra.smoothing import known_mean, trailing_mean
from skur._averager.adjust.adjustment import Adjustment, Estimate, Targets
from skur._averager.inputs.training import Training
from skur._series.batch import Batch

# Limits on logarithms, which keep exponentials and their squares finite.
_LARGEST_LOG_CHANGE = 20.0
_LARGEST_LOG_FACTOR = 200.0

# A line must err so many times more for growth to get any weight. With less, a lucky
# rise is compounded. With more, real growth is forecast along a line.
_LEAST_GAIN = 2.0
# So many values must remain after smoothing. Fewer may curve upward by chance, and with
# more a young series cannot grow.
_LEAST_VALUES = 12
# The smoothing spans whole cycles, and fits so often in the window. A longer span
# leaves few dates to test on, and in a shorter one noise hides the curve.
_N_MEANS = 12


@dataclass(frozen=True)
class Growth(Adjustment):
    """Deflates y by a constant rate of growth, to its level at the end of training."""

    version = "growth 1"

    rate: Floats  # (B, 1): the growth of log y in a step, or zero
    end: Ints  # (B, 1): the position of training's last date
    n_dates: Ints  # (B, 1): that showed the rate; further ahead, growth is linear

    @classmethod
    def fit(cls, data: Training) -> Self:
        """Keep the mean rate, as far as it would have forecast better than a line."""
        batch, cycle = data.validation, int(data.plan.adjusted_period[0])
        values, end = batch.values, batch.end[:, None]
        n_dates = np.minimum(end, values.shape[1])
        is_positive = ~(values <= 0).any(axis=1, keepdims=True)
        if not is_positive.any():
            return cls(np.zeros_like(end, float), end, n_dates)
        width = cycle * max(data.n_validation // (_N_MEANS * cycle), 1)
        logs = trailing_mean(np.log(np.where(is_positive, values, 1.0)), width)
        first = values.shape[1] - n_dates + width - 1
        rate, error_ratio = _backtest(logs, first, horizon=(n_dates - width) // 4)
        weight = np.maximum(1 - _LEAST_GAIN**2 * error_ratio, 0.0)
        weight = np.where(n_dates - width >= _LEAST_VALUES, weight, 0.0)
        return cls(rate * weight, end, n_dates)

    def transform(self, batch: Batch) -> Batch:
        """Divide each value by the growth from the end of training to its date."""
        if not self.rate.any():
            return batch
        return replace(batch, values=batch.values / self._factor(batch.positions))

    def inverse_transform(self, estimate: Estimate, targets: Targets) -> Estimate:
        """Multiply each forecast by the growth up to its date."""
        if not self.rate.any():
            return estimate
        if targets.future is None:
            positions = targets.past.positions
        else:
            positions = targets.past.end[:, None] + targets.steps
        return estimate.mapped(self._factor(positions), 0.0)

    def _factor(self, positions: Ints) -> Floats:
        """Return the growth from the end of training to the dates at these positions.

        Growth is exponential for as many dates as showed it. After those a rise goes on
        along a line, and a fall stops.
        """
        n_steps = positions - self.end
        n_exponential = np.minimum(n_steps, self.n_dates)
        logs = (self.rate * n_exponential).clip(
            -_LARGEST_LOG_FACTOR, _LARGEST_LOG_FACTOR
        )
        return np.exp(logs) * (1 + self.rate.clip(0) * (n_steps - n_exponential))


def _backtest(logs: Floats, first: Ints, horizon: Ints) -> tuple[Floats, Floats]:
    """Return the mean rate of growth, and its squared errors over a line's: (B, 1).

    `logs` is the smoothed log of y, which starts at the date `first`. Each origin is
    forecast `horizon` dates ahead: by the mean rate so far, by a line at the latest
    slope, and by a flat line. The better of the two lines is the benchmark.
    """
    dates = np.arange(logs.shape[1])

    def log_change_to(other_dates: Ints) -> Floats:
        """Return the change in log y from each date to another date."""
        return np.take_along_axis(logs, other_dates.clip(0, dates[-1]), axis=1) - logs

    def relative(log_change: Floats) -> Floats:
        """Turn a change in log y into a relative change."""
        return np.expm1(log_change.clip(-_LARGEST_LOG_CHANGE, _LARGEST_LOG_CHANGE))

    rate_so_far = ratio(-log_change_to(first), dates - first)
    is_origin = (dates >= first + horizon) & (dates + horizon <= dates[-1])
    actual = np.where(is_origin, relative(log_change_to(dates + horizon)), np.nan)
    by_growth = known_mean((actual - relative(rate_so_far * horizon)) ** 2)
    by_slope = known_mean((actual + relative(log_change_to(dates - horizon))) ** 2)
    by_flat_line = known_mean(actual**2)
    error_ratio = ratio(by_growth, np.minimum(by_slope, by_flat_line), np.inf)
    return np.nan_to_num(rate_so_far[:, -1:]), error_ratio
