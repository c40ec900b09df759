"""The lag polynomial of an autoregression: its filter and its roots."""

import numpy as np

from skur._algebra.arrays import Bools, Floats


def ar_filter(lags: Floats, drive: Floats, overwrite: bool = False) -> Floats:
    """Solve ``out[t] = drive[t] + sum_l lags[l] out[t-l]``, starting from zeros.

    `lags` is (..., k) and `drive` is (H, ...), with time first.
    """
    order = lags.shape[-1]
    oldest_first = np.ascontiguousarray(lags.transpose(-1, *range(lags.ndim - 1))[::-1])
    out = drive if overwrite else np.array(drive)
    for date in range(1, len(out)):
        span = min(date, order)
        out[date] += np.einsum(
            "l...,l...->...", oldest_first[-span:], out[date - span : date]
        )
    return out


def ma_weights(lags: Floats, count: int) -> Floats:
    """Return ``b_0 = 1, b_i = sum_l lags[l] b_{i-l}``: (..., k) -> (..., count)."""
    impulse = np.zeros((count, *lags.shape[:-1]))
    impulse[0] = 1.0
    return np.moveaxis(ar_filter(lags, impulse), 0, -1)


def companion(lags: Floats) -> Floats:
    """Return A, with `lags` as its first column and ones above the diagonal."""
    order = lags.shape[-1]
    return np.eye(order, k=1) + lags[..., None] * np.eye(1, order)


def largest_root(lags: Floats) -> Floats:
    """Return the largest modulus among the companion matrix's eigenvalues."""
    return np.abs(np.linalg.eigvals(companion(lags))).max(axis=-1)


def with_roots_divided(lags: Floats, radius: Floats) -> Floats:
    """Return the lag coefficients whose roots are divided by a (..., 1) `radius`."""
    return lags / radius ** np.arange(1, lags.shape[-1] + 1)


def is_stationary(lags: Floats) -> Bools:
    """Tell whether `largest_root` is below 1, without finding it.

    This is the Schur-Cohn test: every partial autocorrelation lies inside (-1, 1).
    """
    inside = np.ones(lags.shape[:-1], dtype=bool)
    while lags.shape[-1]:
        inside &= np.abs(lags[..., -1]) < 1
        lags = np.where(inside[..., None], lags, 0.0)
        last, earlier = lags[..., -1:], lags[..., :-1]
        lags = (earlier + last * earlier[..., ::-1]) / (1 - last**2)
    return inside
