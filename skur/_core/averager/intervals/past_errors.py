"""What a combination's past errors say about its next ones."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from skur._core.algebra.arrays import (
    Floats,
    Ints,
    ahead,
    count_true,
    ratio,
    sums_by_slot,
)
from skur._core.algebra.smoothing import exponential_mean, known_mean, lagged
from skur._core.averager.combine import Errors
from skur._core.averager.inputs.calendar import base_cycle, base_slots
from skur._core.averager.inputs.features import OFFSET
from skur._core.averager.inputs.window import Scaler, to_roots
from skur._core.averager.intervals.distribution import SCORES
from skur._core.averager.members.member import ByStep
from skur._core.data.batch import Batch

_VOLATILITY_ROWS = 20  # the memory of recent volatility, beyond two cycles
_VOLATILITY_WEIGHT = 0.5  # how far the width follows it
_SLOT_ROWS = 10.0  # errors at which a slot's own size counts half


@dataclass(frozen=True)
class SqrtTransform:
    """A series in the units of its errors: square roots if it is never negative."""

    values: Floats  # (B, T): x over the scaler's unit
    offset: Floats  # (B, 1): see `to_roots`
    slots: Ints  # (B, T): of the base cycle
    cycle: int

    @classmethod
    def of(cls, batch: Batch, scaler: Scaler) -> "SqrtTransform":
        """Convert a batch."""
        mean = np.where(
            scaler.series_type.never_negative, np.maximum(scaler.mean, 0.0), 0.0
        )
        cycle = base_cycle(batch.periods)
        cycle = cycle if 2 * cycle <= scaler.n_dates else 1
        slots = base_slots(batch.phases, cycle)
        return cls(batch.values / scaler.unit, OFFSET * mean, slots, cycle)

    def volatility(self) -> Floats:
        """Compare the recent change over a cycle with the usual one: (B, T)."""
        roots = to_roots(self.values, self.offset)
        size = np.abs(roots - lagged(roots, self.cycle))
        memory = 1 - 1 / (2 * self.cycle + _VOLATILITY_ROWS)
        recent = ratio(exponential_mean(size, memory), known_mean(size), 1.0)
        return 1 + _VOLATILITY_WEIGHT * np.nan_to_num(recent - 1)


@dataclass(frozen=True)
class PastErrors(ByStep):
    """``error in roots = size * volatility * the slot's factor * a standard error``."""

    size: Floats  # (B, S)
    n_effective: Floats  # (B, S): the independent errors behind it
    slot_factors: Floats  # (B, S, cycle)
    shape: Floats  # (B, S, scores): the standard error's quantiles
    correlation: Floats  # (B, S): the mean one among as many neighbours as the step

    @classmethod
    def of(cls, errors: Errors, roots: SqrtTransform) -> "PastErrors":
        """Describe errors from the origins that `roots` spans."""
        known, steps, offset = errors.known, errors.steps, roots.offset[..., None]
        values = np.nan_to_num(roots.values)
        actual = ahead(values, steps)
        # The forecast of a series that is never negative would have been raised to 0.
        floor = np.where(offset > 0, np.minimum(actual, 0), -np.inf)
        forecast = to_roots(np.maximum(actual - errors.values, floor), offset)
        misses = ahead(to_roots(values, roots.offset), steps) - forecast
        misses /= roots.volatility()[:, None]
        count = count_true(known)

        factors = np.ones((*count.shape, 1))
        if roots.cycle > 1:
            slots, sizes = ahead(roots.slots, steps), np.abs(misses)
            usual = ratio(sizes.sum(axis=-1), count)[..., None]
            seen = sums_by_slot(known, slots, roots.cycle)
            relative = ratio(sums_by_slot(sizes, slots, roots.cycle), usual)
            sums = np.where(usual > 0, relative, seen)
            factors = (sums + _SLOT_ROWS) / (seen + _SLOT_ROWS)
            misses /= np.take_along_axis(factors, slots, axis=-1)

        size = np.sqrt(ratio(np.vecdot(misses, misses), count))
        n_effective = count / Errors(misses, known, steps).overlap
        ranks = np.rint(ndtr(SCORES) * (count[..., None] + 1)).astype(np.int64) - 1
        ranks = np.clip(ranks, 0, np.maximum(count - 1, 0)[..., None])
        ordered = np.sort(np.where(known, misses, np.inf), axis=-1)
        shape = ratio(np.take_along_axis(ordered, ranks, axis=-1), size[..., None])
        return cls(
            size, n_effective, factors, shape, _correlation(misses * known, steps)
        )


def _correlation(errors: Floats, steps: Ints) -> Floats:
    """Compare the variance of h errors in a row, at step h, with one's: (B, S)."""
    sums, before = errors.cumsum(axis=2), np.arange(errors.shape[2]) - steps[:, None]
    sums -= np.take_along_axis(sums, before.clip(0)[None], axis=2) * (before >= 0)
    pairs = ratio(np.vecdot(sums, sums), np.vecdot(errors, errors)) - steps
    return ratio(pairs, steps * (steps - 1.0)).clip(0, 1)
