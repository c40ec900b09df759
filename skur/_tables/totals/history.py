"""The past of a total, as if it had always had the members that it has now."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from skur._core.algebra.arrays import Bools, Floats, ratio
from skur._tables.jobs.sums import total

_LARGEST_LINK = 4.0  # beyond it, the older members say too little of the whole


@dataclass(frozen=True)
class History:
    """Some members of one total, up to a cutoff. Those of several chunks add up."""

    n_members: int
    values: Floats  # (T,): their sum, with gaps interpolated
    is_observed: Bools  # (T,): by any of them
    cohorts: dict[int, float]  # the sum of all values of the members of each length
    exog: Floats  # (T + H, R): that of any member
    differs: Bools  # (R,): between members

    def __add__(self, other: "History") -> "History":
        short, long = sorted((self, other), key=lambda each: len(each.values))
        values, is_observed = long.values.copy(), long.is_observed.copy()
        exog, overlap = long.exog.copy(), slice(len(values) - len(short.values), None)
        values[overlap] += short.values
        is_observed[overlap] |= short.is_observed
        differs = (np.abs(exog[overlap] - short.exog) > 0).any(axis=0)
        exog[overlap] = np.fmax(exog[overlap], short.exog)
        return History(
            self.n_members + other.n_members,
            values,
            is_observed,
            total([self.cohorts, other.cohorts]),
            exog,
            differs | self.differs | other.differs,
        )

    def chain_linked(self) -> Floats:
        """Scale up the dates before a member began, so that its start is no growth.

        A cohort's link is the sum with it over the sum without it, since it began.
        The history starts where the product of the links gets too far from 1.
        """
        values, newer, factor = self.values.copy(), 0.0, 1.0
        for length in sorted(self.cohorts)[:-1]:
            cohort = self.cohorts[length]
            newer += cohort
            older = self.values[-length:].sum() - newer
            link = 1 + cohort / older if older else np.inf if cohort else 1.0
            factor *= link
            if not 1 / _LARGEST_LINK <= factor <= _LARGEST_LINK:
                return values[-length:]
            values[:-length] *= link
        return values


def interpolated(y: Floats, season: int) -> Floats:
    """Fill gaps on a line, around the season of a classical decomposition: (N, T).

    The dates before a series' first value stay NaN.
    """
    gappy = np.flatnonzero(gaps(y).any(axis=1))
    if not len(gappy):
        return y
    frame = pd.DataFrame(y[gappy].T)
    detrended = frame - frame.rolling(season, center=True).mean()
    seasonal = detrended.groupby(frame.index % season).transform("mean")
    seasonal = (seasonal - seasonal.iloc[:season].mean()).fillna(0.0)
    filled = (frame - seasonal).interpolate() + seasonal
    y = y.copy()
    y[gappy] = frame.fillna(filled.clip(frame.min(), frame.max(), axis=1)).T
    return y


def gaps(y: Floats) -> Bools:
    """Flag the missing values after each series' first: (N, T)."""
    missing = np.isnan(y)
    return missing & ~np.logical_and.accumulate(missing, axis=1)


def naive_variance(y: Floats, season: int) -> Floats:
    """Return the mean squared error of the better naive forecast: (..., T) -> (...).

    One repeats the last value and one the last season. Failing both, it forecasts 0.
    """
    best = np.fmin(*(mean_change(y, lag, power=2) for lag in (1, season)))
    return np.where(np.isnan(best), _mean(y**2), best)


def mean_change(y: Floats, lag: int, power: int) -> Floats:
    """Return the mean of ``|y[t] - y[t - lag]| ** power``, or NaN."""
    return _mean(np.abs(y[..., lag:] - y[..., :-lag]) ** power)


def _mean(values: Floats) -> Floats:
    return ratio(np.nansum(values, axis=-1), (~np.isnan(values)).sum(axis=-1), np.nan)
