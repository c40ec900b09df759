"""Fill the gaps of series, for totals and for forecasters that take no gaps."""

import numpy as np
import pandas as pd

from skur._algebra.arrays import Bools, Floats, count_true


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
    seasonal = _seasonal_component(observed, season)
    estimates = (observed - seasonal).interpolate() + seasonal
    estimates = estimates.clip(observed.min(), observed.max(), axis=1)
    filled = y.copy()
    filled[gappy] = observed.fillna(estimates).T
    return filled


def _seasonal_component(series: pd.DataFrame, season: int) -> pd.DataFrame:
    """Return the season of each column at every date, by a classical decomposition."""
    position = series.index % season

    def mean_deviations(fewest_values: int) -> pd.DataFrame:
        """Average the deviations from a moving mean, at each seasonal position."""
        trend = series.rolling(season, min_periods=fewest_values, center=True).mean()
        return (series - trend).groupby(position).transform("mean")

    # A moving mean over less than a whole season keeps some of the season. So it serves
    # only the series that are too short or have too many gaps for anything better.
    seasonal = mean_deviations(fewest_values=season)
    is_incomplete = seasonal.isna().any()
    if is_incomplete.any():
        seasonal.loc[:, is_incomplete] = mean_deviations(1).loc[:, is_incomplete]
    return seasonal.fillna(0.0)
