"""Fill the gaps of series, for totals and for forecasters that take no gaps."""

import numpy as np
import pandas as pd

from skur._algebra.arrays import Bools, Floats, count_true, ratio
from skur._algebra.smoothing import centred_sums, means_by_position


def has_gaps(y: Floats) -> Bools:
    """Tell which of the (N, T) series lack a value after their first one: (N,)."""
    is_missing = np.isnan(y)
    has_begun = np.logical_or.accumulate(~is_missing, axis=1)
    return count_true(is_missing & has_begun) > 0


def with_gaps_filled(y: Floats, season: int) -> Floats:
    """Fill the gaps of (N, T) series by linear interpolation around their season.

    A gap at the end continues the last seasonally adjusted value. Filled values stay
    within a series' range, and the dates before its first value stay NaN.
    """
    gappy = np.flatnonzero(has_gaps(y))
    if not len(gappy):
        return y
    observed = pd.DataFrame(y[gappy].T)
    seasonal = _seasonal_component(y[gappy], season).T
    estimates = (observed - seasonal).interpolate() + seasonal
    estimates = estimates.clip(observed.min(), observed.max(), axis=1)
    filled = y.copy()
    filled[gappy] = observed.fillna(estimates).T
    return filled


def _seasonal_component(y: Floats, season: int) -> Floats:
    """Return each series' season at every date, by a classical decomposition."""
    positions = np.broadcast_to(np.arange(y.shape[1]) % season, y.shape)
    sums, counts = centred_sums(y, season)
    deviations = y - ratio(sums, counts, np.nan)
    # A moving mean over less than a whole season keeps some of the season. So it serves
    # only the series that are too short or have too many gaps for anything better.
    from_whole_seasons = np.where(counts == season, deviations, np.nan)
    means = means_by_position(from_whole_seasons, positions, season)
    is_incomplete = np.isnan(means).any(axis=1)
    if is_incomplete.any():
        means[is_incomplete] = means_by_position(
            deviations[is_incomplete], positions[is_incomplete], season
        )
    return np.nan_to_num(means)[:, positions[0]]
