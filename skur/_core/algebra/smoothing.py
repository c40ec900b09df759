"""Means of the values so far. Each skips NaN, and is NaN before the first value."""

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

from skur._core.algebra.arrays import Floats, count_true, last_true, ratio

_KNOWN_SHARE = 0.6  # of a window, for its mean to count
_FORGOTTEN = 1e-200


def carried(values: Floats) -> Floats:
    """Replace each NaN by the latest value before it."""
    missing = np.isnan(values)
    if not (missing[..., 1:] > missing[..., :-1]).any():
        return values
    return np.take_along_axis(values, np.maximum(last_true(~missing), 0), axis=-1)


def exponential_mean(values: Floats, memory: float) -> Floats:
    """Weight a value that is k dates old by ``memory^k``."""
    if not memory:
        return carried(values)
    known = ~np.isnan(values)
    if known.all():
        total = (1 - memory ** np.arange(1, values.shape[-1] + 1)) / (1 - memory)
        return lfilter([1.0], [1.0, -memory], values) / total
    sums, total = lfilter([1.0], [1.0, -memory], [np.where(known, values, 0.0), known])
    return carried(sums / np.where(total > _FORGOTTEN, total, np.nan))


def trailing_mean(values: Floats, width: int) -> Floats:
    """Average the last `width` dates: (B, T). The first window serves before it."""
    if width == 1:
        return carried(values)
    known = ~np.isnan(values)
    sums = np.cumsum([np.where(known, values, 0.0), known], axis=-1)
    sums[..., width:] -= sums[..., :-width].copy()
    dates, first = np.arange(values.shape[1]), known.argmax(axis=1)[:, None]
    full = np.minimum(first + width - 1, dates[-1])
    counts = (dates > full) & (sums[1] >= _KNOWN_SHARE * width) | (dates == full)
    means = carried(sums[0] / np.where(counts & (sums[1] > 0), sums[1], np.nan))
    early = np.where(dates < first, np.nan, np.take_along_axis(means, full, axis=1))
    return np.where(dates < full, early, means)


def lagged(values: Floats, lag: int) -> Floats:
    """Return the values `lag` dates before each date, or NaN."""
    out = np.full_like(values, np.nan)
    out[..., lag:] = values[..., : max(values.shape[-1] - lag, 0)]
    return out


def evenness(changes: Floats) -> Floats:
    """Return ``mean(|d|)^2 / mean(d^2)``: 0.64 for normal noise, 1/n for one jump."""
    return ratio(known_mean(np.abs(changes)) ** 2, known_mean(changes**2))


def known_mean(values: NDArray, weights: Floats | float = 1.0) -> Floats:
    """Average the last axis, and give zero if it is all NaN: (..., T) -> (..., 1)."""
    known = ~np.isnan(values)
    total = (known * weights).sum(axis=-1, keepdims=True)
    sums = (np.where(known, values, 0.0) * weights).sum(axis=-1, keepdims=True)
    return sums / np.where(total > 0, total, 1.0)


def median(values: Floats) -> Floats:
    """Skip NaN, far more quickly than `numpy.nanmedian`: (..., T) -> (..., 1).

    Of two middle values it takes the higher.
    """
    middle = count_true(~np.isnan(values))[..., None] // 2
    return np.take_along_axis(np.sort(values, axis=-1), middle, axis=-1)


def led(values: Floats, lead: int) -> Floats:
    """Return the values `lead` dates after each date, or NaN."""
    return lagged(values[..., ::-1], lead)[..., ::-1]
