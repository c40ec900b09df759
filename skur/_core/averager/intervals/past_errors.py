"""What a blend's past errors say about its next ones."""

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
from skur._core.averager.combine.weights import Errors
from skur._core.averager.inputs.periods import base_cycle, base_slots
from skur._core.averager.inputs.window import Gauge
from skur._core.averager.intervals.distribution import SCORES, to_roots
from skur._core.averager.method import Recipe
from skur._core.data.batch import Batch


@dataclass(frozen=True)
class Roots:
    """A series in the units of its errors: square roots if it is never negative."""

    values: Floats  # (B, T): x over the gauge's unit
    offset: Floats  # (B, 1): see `to_roots`
    slots: Ints  # (B, T): of the base cycle
    cycle: int

    @classmethod
    def of(cls, batch: Batch, gauge: Gauge, recipe: Recipe) -> "Roots":
        """Convert a batch."""
        mean = np.where(gauge.support.never_negative, np.maximum(gauge.mean, 0.0), 0.0)
        cycle = base_cycle(batch.periods)
        cycle = cycle if 2 * cycle <= gauge.n_dates else 1
        slots = base_slots(batch.phases, cycle)
        return cls(batch.values / gauge.unit, recipe.offset * mean, slots, cycle)

    def volatility(self, recipe: Recipe) -> Floats:
        """Compare the recent change over a cycle with the usual one: (B, T)."""
        roots = to_roots(self.values, self.offset)
        size = np.abs(roots - lagged(roots, self.cycle))
        memory = 1 - 1 / (2 * self.cycle + recipe.volatility_rows)
        recent = ratio(exponential_mean(size, memory), known_mean(size), 1.0)
        return 1 + recipe.volatility_share * np.nan_to_num(recent - 1)


@dataclass(frozen=True)
class ErrorShape:
    """``error in roots = size * volatility * the slot's factor * a standard error``."""

    size: Floats  # (B, S)
    worth: Floats  # (B, S): the number of independent errors behind it
    slot_factors: Floats  # (B, S, cycle)
    shape: Floats  # (B, S, scores): the standard error's quantiles

    @classmethod
    def of(cls, errors: Errors, roots: Roots, recipe: Recipe) -> "ErrorShape":
        """Describe errors from the origins that `roots` spans."""
        known, steps, offset = errors.known, errors.steps, roots.offset[..., None]
        values = np.nan_to_num(roots.values)
        actual = ahead(values, steps)
        # The forecast of a series that is never negative would have been raised to 0.
        floor = np.where(offset > 0, np.minimum(actual, 0), -np.inf)
        forecast = to_roots(np.maximum(actual - errors.values, floor), offset)
        misses = ahead(to_roots(values, roots.offset), steps) - forecast
        misses /= roots.volatility(recipe)[:, None]
        count = count_true(known)

        factors = np.ones((*count.shape, 1))
        if roots.cycle > 1:
            slots, sizes = ahead(roots.slots, steps), np.abs(misses)
            usual = ratio(sizes.sum(axis=-1), count)[..., None]
            seen = sums_by_slot(known, slots, roots.cycle)
            relative = ratio(sums_by_slot(sizes, slots, roots.cycle), usual)
            sums = np.where(usual > 0, relative, seen)
            factors = (sums + recipe.slot_rows) / (seen + recipe.slot_rows)
            misses /= np.take_along_axis(factors, slots, axis=-1)

        size = np.sqrt(ratio(np.vecdot(misses, misses), count))
        worth = count / Errors(misses, known, steps).overlap
        ranks = np.rint(ndtr(SCORES) * (count[..., None] + 1)).astype(np.int64) - 1
        ranks = np.clip(ranks, 0, np.maximum(count - 1, 0)[..., None])
        ordered = np.sort(np.where(known, misses, np.inf), axis=-1)
        shape = ratio(np.take_along_axis(ordered, ranks, axis=-1), size[..., None])
        return cls(size, worth, factors, shape)
