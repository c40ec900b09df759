"""Stretches such as a lockdown, which are over and must not become part of a season."""

import math
from dataclasses import replace

import numpy as np

from skur._core.algebra.arrays import Bools, Floats, count_true
from skur._core.algebra.smoothing import lagged
from skur._core.averager.inputs.periods import YEARS, repeating_period
from skur._core.averager.inputs.series_type import Support
from skur._core.averager.method import Recipe
from skur._core.data.batch import Batch

_YEARS_OF_MONTHS = (4, 12)
_ODD_SHARE = 0.6  # of an episode's dates, since its quiet slots may look as usual


def without_episodes(batch: Batch, support: Support, recipe: Recipe) -> Batch:
    """Replace runs of values that lie far beyond the same slot of two other years.

    Those are the years before and after, so a trend or a lasting shift is never odd.
    The first and the last year have only the two next to them, and there an episode
    counts only if the series' own end is in line with both. In shorter cycles such
    runs are mostly weather, which comes again.
    """
    x, period = batch.values, repeating_period(batch.periods)
    is_a_year = period in _YEARS_OF_MONTHS or max(batch.periods, default=0) in YEARS
    if not is_a_year or x.shape[1] <= 2 * period:
        return batch
    length = max(math.ceil(recipe.episode_years * period), 2)
    before, after = lagged(x, period), _later(x, period)
    is_first, is_last = np.isnan(before), np.isnan(after)
    one = np.where(is_first, _later(after, period), before)
    other = np.where(is_last, lagged(before, period), after)
    usual = _median(np.abs(x - before))
    nearest = np.clip(x, np.minimum(one, other), np.maximum(one, other))
    excess = np.abs(x - nearest)
    least = recipe.episode_share * np.fmax(x, nearest) * support.never_negative
    bound = np.maximum(recipe.episode_size * usual, least)

    astray = np.maximum(np.abs(x - one), np.abs(x - other)) > bound
    seen = batch.observed.cumsum(axis=1)
    opening, closing = seen <= length, seen > seen[:, -1:] - length
    for is_edge, end in ((is_first, opening), (is_last, closing)):
        is_unsettled = count_true(astray & end)[:, None] > (1 - _ODD_SHARE) * length
        excess[is_edge & is_unsettled] = 0.0
    full = _count_back(excess > bound, length) >= _ODD_SHARE * length
    inside = _count_back(full[:, ::-1], length)[:, ::-1] > 0
    inside &= (excess > usual) & ~support.is_sparse
    if not inside.any():
        return batch
    return replace(batch, values=np.where(inside, (one + other) / 2, x))


def _later(values: Floats, lead: int) -> Floats:
    """Return the values `lead` dates after each date, or NaN."""
    return lagged(values[:, ::-1], lead)[:, ::-1]


def _count_back(flags: Bools, length: int) -> Floats:
    """Count the set flags among each date and the ``length - 1`` before it."""
    total = np.cumsum(flags, axis=1, dtype=float)
    return total - np.nan_to_num(lagged(total, length))


def _median(values: Floats) -> Floats:
    """Skip NaN, far more quickly than `numpy.nanmedian`: (B, 1)."""
    middle = count_true(~np.isnan(values))[:, None] // 2
    return np.take_along_axis(np.sort(values, axis=1), middle, axis=1)
