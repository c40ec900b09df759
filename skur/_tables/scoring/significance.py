"""Whether two models differ in accuracy by more than chance."""

import numpy as np
from scipy.special import stdtr

from skur._core.algebra.arrays import Floats

_LEAST_WINDOWS = 5


def diebold_mariano(differences: Floats, overlap: int) -> float:
    """Return the two-sided p-value of a zero mean, by Harvey, Leybourne and Newbold.

    Each of the n windows runs into `overlap` others, and h = overlap + 1. The statistic
    is mean sqrt((n + 1 - 2h + h (h - 1) / n) / V), where V sums the autocovariances at
    the 2h - 1 lags under h. So noisy a V makes their n - 1 degrees of freedom reject
    two or three times too often, so it takes (n + h - 2) / (2h - 1), the same at h = 1.
    """
    n = len(differences)
    if n < _LEAST_WINDOWS:
        return np.nan
    mean, h = differences.mean(), min(overlap + 1, n - 1)
    centred, lags = differences - mean, np.arange(1 - h, h)
    covariances = np.correlate(centred, centred, "full")[n - 1 + lags] / n
    variance = covariances.sum()
    if variance <= 0:  # Bartlett's weights cannot give a negative one
        variance = covariances @ (1 - np.abs(lags) / h)
    if variance <= 0:
        return float(mean == 0)
    statistic = mean * np.sqrt((n + 1 - 2 * h + h * (h - 1) / n) / variance)
    return float(2 * stdtr((n + h - 2) / (2 * h - 1), -abs(statistic)))
