"""What the combination's past errors say about the size and shape of its next ones."""

from dataclasses import dataclass

import numpy as np

from skur._algebra.arrays import (
    Bools,
    Floats,
    Ints,
    ahead,
    count_true,
    ratio,
    sums_by_position,
)
from skur._algebra.smoothing import exponential_mean, known_mean, lagged
from skur._averager.combine import Errors
from skur._averager.inputs.calendar import base_cycle, positions_in_cycle
from skur._averager.inputs.window import OFFSET_SHARE, Scaler, to_roots
from skur._averager.intervals.distribution import PROBABILITIES
from skur._averager.members.member import ByStep
from skur._series.batch import Batch

# Recent volatility spans two cycles and so many dates. With fewer, the width jumps with
# each value. With more, it is slow to notice a rough spell.
_VOLATILITY_DATES = 20
# How far an interval's width follows recent volatility. With less, it misses in rough
# spells. With more, it is too narrow when a calm one ends.
_VOLATILITY_WEIGHT = 0.5
# A seasonal position's own size counts half at so many errors. With fewer, widths
# differ by chance. With more, a quiet night gets the width of a busy day.
_POSITION_ROWS = 10.0


@dataclass(frozen=True)
class ErrorScale:
    """A series, and the scale of its errors: square roots if it is never negative."""

    values: Floats  # (B, T): the series over the scaler's unit
    offset: Floats  # (B, 1): of `to_roots`; zero where no root is taken
    positions: Ints  # (B, T): the seasonal positions in the base cycle
    cycle: int  # the base cycle, or 1 if the window does not hold two

    @classmethod
    def of(cls, batch: Batch, scaler: Scaler) -> "ErrorScale":
        """Settle the scale for the series of a batch."""
        cycle = base_cycle(batch.periods)
        if 2 * cycle > scaler.n_dates:
            cycle = 1
        return cls(
            values=batch.values / scaler.unit,
            offset=OFFSET_SHARE * scaler.positive_mean,
            positions=positions_in_cycle(batch.phases, cycle),
            cycle=cycle,
        )

    def volatility(self) -> Floats:
        """Return the factor by which recent volatility widens an interval: (B, T).

        Volatility is the size of the change over a cycle, against its usual size.
        """
        roots = to_roots(self.values, self.offset)
        sizes = np.abs(roots - lagged(roots, self.cycle))
        memory = 1 - 1 / (2 * self.cycle + _VOLATILITY_DATES)
        relative = ratio(exponential_mean(sizes, memory), known_mean(sizes), 1.0)
        return 1 + _VOLATILITY_WEIGHT * np.nan_to_num(relative - 1)

    def convert(self, errors: Errors) -> Floats:
        """Return (B, S, T) errors of forecasts of `values` as errors of their roots."""
        values, offset = np.nan_to_num(self.values), self.offset[..., None]
        actual = ahead(values, errors.steps)
        # The forecast of a series that is never negative would have been raised to 0.
        floor = np.where(offset > 0, np.minimum(actual, 0), -np.inf)
        forecasts = np.maximum(actual - errors.values, floor)
        actual_roots = ahead(to_roots(values, self.offset), errors.steps)
        return actual_roots - to_roots(forecasts, offset)


@dataclass(frozen=True)
class PastErrors(ByStep):
    """A model of the errors at each step, on the `ErrorScale`.

    An error is the product of the step's size, the origin's volatility, the factor of
    the target's seasonal position, and a standardized error.
    """

    size: Floats  # (B, S): a root mean square
    n_effective: Floats  # (B, S): the independent errors behind the size
    seasonal_factors: Floats  # (B, S, cycle)
    shape: Floats  # (B, S, scores): the standardized error's quantiles
    correlation: Floats  # (B, S): the mean one among h errors in a row, at step h

    @classmethod
    def of(cls, errors: Errors, scale: ErrorScale) -> "PastErrors":
        """Estimate the model from errors whose origins are the dates of `scale`."""
        known, steps = errors.known, errors.steps
        n_errors = count_true(known)
        values = scale.convert(errors) / scale.volatility()[:, None]
        factors = np.ones((*n_errors.shape, 1))
        if scale.cycle > 1:
            positions = ahead(scale.positions, steps)
            factors = _seasonal_factors(values, known, positions, scale.cycle)
            values /= np.take_along_axis(factors, positions, axis=-1)
        size = np.sqrt(ratio(np.vecdot(values, values), n_errors))
        return cls(
            size=size,
            n_effective=n_errors / Errors(values, known, steps).overlap,
            seasonal_factors=factors,
            shape=ratio(_empirical_quantiles(values, known), size[..., None]),
            correlation=_mean_correlation(np.where(known, values, 0.0), steps),
        )


def _seasonal_factors(
    errors: Floats, known: Bools, positions: Ints, cycle: int
) -> Floats:
    """Return each seasonal position's relative size of errors: (B, S, cycle).

    The factor of a position with few errors is shrunk toward 1.
    """
    sizes = np.abs(errors)
    mean_size = ratio(sizes.sum(axis=-1), count_true(known))[..., None]
    counts = sums_by_position(known, positions, cycle)
    totals = sums_by_position(sizes, positions, cycle)
    relative_totals = ratio(totals, mean_size, otherwise=counts)
    return (relative_totals + _POSITION_ROWS) / (counts + _POSITION_ROWS)


def _empirical_quantiles(errors: Floats, known: Bools) -> Floats:
    """Return the known errors' order statistics at `PROBABILITIES`: (B, S, scores)."""
    n_errors = count_true(known)[..., None]
    ranks = np.rint(PROBABILITIES * (n_errors + 1)).astype(np.int64) - 1
    ranks = np.clip(ranks, 0, np.maximum(n_errors - 1, 0))
    ordered = np.sort(np.where(known, errors, np.inf), axis=-1)
    return np.take_along_axis(ordered, ranks, axis=-1)


def _mean_correlation(errors: Floats, steps: Ints) -> Floats:
    """Return the mean correlation among h errors in a row, at each step h: (B, S).

    With that correlation r, their sum has ``h + h (h - 1) r`` times one's variance.
    """
    running = errors.cumsum(axis=2)
    before_run = np.arange(errors.shape[2]) - steps[:, None]
    earlier = np.take_along_axis(running, before_run.clip(0)[None], axis=2)
    sums = running - np.where(before_run >= 0, earlier, 0.0)
    variance_ratio = ratio(np.vecdot(sums, sums), np.vecdot(errors, errors))
    return ratio(variance_ratio - steps, steps * (steps - 1.0)).clip(0, 1)
