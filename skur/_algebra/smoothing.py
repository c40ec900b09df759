"""Shifts, means and medians along the dates, for values that may be NaN.

A running mean skips NaN, and is itself NaN before the first value.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

from skur._algebra.arrays import (
    Floats,
    Ints,
    count_true,
    last_true,
    ratio,
    sums_by_position,
)

# The share of a window that must have values for its mean to count. With less, the mean
# keeps part of the season. With more, scattered gaps leave it stale.
_KNOWN_SHARE = 0.6
_FORGOTTEN = 1e-200  # a total weight below this is about to underflow


def lagged(values: Floats, lag: int) -> Floats:
    """Return the values `lag` dates before each date, or NaN."""
    shifted = np.full_like(values, np.nan)
    shifted[..., lag:] = values[..., : max(values.shape[-1] - lag, 0)]
    return shifted


def led(values: Floats, lead: int) -> Floats:
    """Return the values `lead` dates after each date, or NaN."""
    return lagged(values[..., ::-1], lead)[..., ::-1]


def carried(values: Floats) -> Floats:
    """Replace each NaN by the latest value before it."""
    missing = np.isnan(values)
    gap_begins = missing[..., 1:] > missing[..., :-1]
    if not gap_begins.any():
        return values
    return np.take_along_axis(values, np.maximum(last_true(~missing), 0), axis=-1)


def exponential_mean(values: Floats, memory: float) -> Floats:
    """Return the running mean in which a value k dates old has weight ``memory^k``."""
    if not memory:
        return carried(values)
    known = ~np.isnan(values)
    if known.all():
        n_so_far = np.arange(1, values.shape[-1] + 1)
        total_weight = (1 - memory**n_so_far) / (1 - memory)
        return lfilter([1.0], [1.0, -memory], values) / total_weight
    filled = np.where(known, values, 0.0)
    sums, total_weight = lfilter([1.0], [1.0, -memory], [filled, known])
    return carried(sums / np.where(total_weight > _FORGOTTEN, total_weight, np.nan))


def trailing_mean(values: Floats, width: int) -> Floats:
    """Return the mean of the last `width` dates, at each date: (B, T).

    The dates within a series' first window all get that window's mean. A later window
    with too few values repeats the mean before it.
    """
    if width == 1:
        return carried(values)
    known = ~np.isnan(values)
    running = np.cumsum([np.where(known, values, 0.0), known], axis=-1)
    running[..., width:] -= running[..., :-width].copy()
    sums, counts = running

    dates = np.arange(values.shape[1])
    first = known.argmax(axis=1)[:, None]
    first_full = np.minimum(first + width - 1, dates[-1])
    has_enough = (dates > first_full) & (counts >= _KNOWN_SHARE * width)
    is_usable = (has_enough | (dates == first_full)) & (counts > 0)
    means = carried(sums / np.where(is_usable, counts, np.nan))

    first_mean = np.take_along_axis(means, first_full, axis=1)
    early = np.where(dates < first, np.nan, first_mean)
    return np.where(dates < first_full, early, means)


def centred_sums(values: Floats, period: int, symmetric: bool = False) -> Floats:
    """Return the sum and the number of the values in each date's cycle: (2, ..., T).

    Their ratio is the trend of a classical decomposition. The cycle is centred on the
    date, and cut short at the ends of the series. An even one has one more date before
    than after, unless it is `symmetric`: then its two outermost dates count half each.
    """
    known, n_dates = ~np.isnan(values), values.shape[-1]
    padded = np.zeros((2, *values.shape[:-1], n_dates + period + 1))
    sums, counts = padded[..., period // 2 + 1 :][..., :n_dates]
    sums[...], counts[...] = np.where(known, values, 0.0), known
    running = padded.cumsum(axis=-1, out=padded)
    before, after = running[..., :n_dates], running[..., period:-1]
    if period % 2 or not symmetric:
        return after - before
    next_before, next_after = running[..., 1 : n_dates + 1], running[..., period + 1 :]
    return (next_after + after - next_before - before) / 2


def means_by_position(values: Floats, positions: Ints, period: int) -> Floats:
    """Average each seasonal position's values, or give NaN: (..., T) -> (..., period).

    The means of deviations from the trend are the season of a classical decomposition.
    """
    known = ~np.isnan(values)
    sums = sums_by_position(np.where(known, values, 0.0), positions, period)
    return ratio(sums, sums_by_position(known, positions, period), np.nan)


def known_mean(values: NDArray, weights: Floats | float = 1.0) -> Floats:
    """Average the last axis, and give zero if it is all NaN: (..., T) -> (..., 1)."""
    known = ~np.isnan(values)
    total_weight = (known * weights).sum(axis=-1, keepdims=True)
    sums = (np.where(known, values, 0.0) * weights).sum(axis=-1, keepdims=True)
    return sums / np.where(total_weight > 0, total_weight, 1.0)


def median(values: Floats) -> Floats:
    """Return the median of the values that are not NaN: (..., T) -> (..., 1).

    Of two middle values it takes the higher. It is far faster than `np.nanmedian`.
    """
    middle = count_true(~np.isnan(values))[..., None] // 2
    return np.take_along_axis(np.sort(values, axis=-1), middle, axis=-1)


def evenness(changes: Floats) -> Floats:
    """Measure how alike in size the changes are, as ``mean(|d|)^2 / mean(d^2)``.

    Normal noise gives 0.64, and one jump among n zeros gives 1/n.
    """
    return ratio(known_mean(np.abs(changes)) ** 2, known_mean(changes**2))
