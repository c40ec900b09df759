"""A test for autocorrelation left in the residuals."""

import numpy as np
from scipy.special import chdtrc

from skur._algebra.arrays import Floats, Ints, ratio


def ljung_box(residuals: Floats, n_lags: Ints, n_fitted: Ints) -> Floats:
    """Return the p-value of ``Q = n (n+2) sum_{l<=L} r_l^2 / (n-l)``: (B, T) -> (B,).

    Q is compared with a chi-square of ``L - n_fitted`` degrees of freedom. The result
    is NaN where the residuals are too few or do not vary.
    """
    known = ~np.isnan(residuals)
    n = known.sum(axis=1)
    mean = ratio(np.nansum(residuals, axis=1), n)
    centred = np.where(known, residuals - mean[:, None], 0.0)
    total = np.einsum("bt,bt->b", centred, centred)
    statistic = np.zeros(len(n))
    for lag in range(1, n_lags.max() + 1):
        r = ratio(np.einsum("bt,bt->b", centred[:, lag:], centred[:, :-lag]), total)
        term = ratio(n * (n + 2) * r**2, n - lag)
        statistic += np.where(lag <= n_lags, term, 0.0)
    testable = (n > n_lags) & (total > 0)
    return np.where(testable, chdtrc(n_lags - n_fitted, statistic), np.nan)
