"""The scale of MASE: the mean absolute error of the naive forecast in the sample.

The naive forecast repeats the value of one season before. For a series that has no two
values a season apart, it repeats the value of one step before. Changes that involve a
missing value are skipped, and a series without any change to measure has the scale NaN.
"""

import numpy as np

from skur._algebra.arrays import Floats, Ints, ratio

# A row's key is its series times this, plus its position. No series is nearly so long.
_POSITIONS_PER_SERIES = 2**40


def mase_scale(values: Floats, season: int = 1) -> Floats:
    """Return the scale of each series on a regular grid: (..., T) -> (...)."""
    changes = np.abs(values[..., season:] - values[..., :-season])
    is_known = ~np.isnan(changes)
    scales = ratio(changes.sum(axis=-1, where=is_known), is_known.sum(axis=-1), np.nan)
    if season > 1 and np.isnan(scales).any():
        return np.where(np.isnan(scales), mase_scale(values, season=1), scales)
    return scales


def mase_scales_at_cutoffs(
    values: Floats, bounds: Ints, positions: Ints, seasons: Ints, cutoffs: Ints
) -> Floats:
    """Return `mase_scale` of S series up to each of their (S, W) cutoffs: (S, W).

    The series come as N rows, so that absent dates cost no memory. Series i has the
    rows ``bounds[i]:bounds[i + 1]`` of `values` and the period ``seasons[i]``. The
    rows' `positions` on the grid ascend, and `cutoffs` are such positions too.
    """
    series = np.arange(len(seasons)).repeat(np.diff(bounds))
    keys = series * _POSITIONS_PER_SERIES + positions
    keys_before = keys - seasons[series]
    rows_before = np.searchsorted(keys, keys_before)
    changes = np.abs(values - values[rows_before])
    is_known = (keys[rows_before] == keys_before) & ~np.isnan(changes)

    scales = np.empty(cutoffs.shape)
    for window, cutoff in enumerate(cutoffs.T):
        is_counted = is_known & (positions <= cutoff[series])
        sums = np.add.reduceat(np.where(is_counted, changes, 0.0), bounds[:-1])
        counts = np.add.reduceat(is_counted, bounds[:-1])
        scales[:, window] = ratio(sums, counts, np.nan)

    if (seasons > 1).any() and np.isnan(scales).any():
        ones = np.ones_like(seasons)
        by_step = mase_scales_at_cutoffs(values, bounds, positions, ones, cutoffs)
        return np.where(np.isnan(scales), by_step, scales)
    return scales
