"""The standard normal shocks behind simulated paths, and how series share them."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from skur._core.algebra.arrays import Floats, Ints, ratio

# Correlations are shrunk as if this many more dates had shown none. It is a judgment,
# which matters only for short series.
_PRIOR_DATES = 4
_PATHS_AT_A_TIME = 2048


def loadings_of(residuals: Floats) -> Floats:
    """Turn (B, T) residuals on common dates, NaN where absent, into rows of norm < 1.

    The product of two rows is the correlation of those series' normal scores (van der
    Waerden's), which suits a Gaussian copula and is not swayed by an outlier.
    """
    known = np.isfinite(residuals)
    count = known.sum(axis=1, keepdims=True)
    ranks = rankdata(np.where(known, residuals, np.inf), axis=1)
    scores = ndtri(np.where(known, ranks / (count + 1), 0.5))
    squares = (scores**2).sum(axis=1, keepdims=True)
    return scores * np.sqrt(ratio(count, squares * (count + _PRIOR_DATES)))


@dataclass(frozen=True)
class Shocks:
    """Correlated normal shocks for a batch, ``l' z + sqrt(1 - l'l) e``.

    All series share a date's z, and e is their own. So the shocks have the correlations
    that the `loadings` l imply, and no matrix of correlations is needed.
    Neither draw depends on the batch, or on the other steps asked for.
    """

    seed: int  # of the call
    series_seeds: Ints  # (B,)
    loadings: Floats  # (B, T); T is 0 for independent series
    n_behind: Ints  # (B,): the dates by which each series ends before the latest

    def draw(self, series: slice, horizon: int, n_paths: int) -> Floats:
        """Return one shock for the error of the fit, then one a step: (1 + H, b, N)."""
        seeds = self.series_seeds[series].tolist()
        shocks = np.empty((len(seeds), 1 + horizon, n_paths))
        for seed, own in zip(seeds, shocks, strict=True):
            np.random.default_rng([self.seed, seed]).standard_normal(out=own)
        if self.loadings[series].any():
            self._share(shocks, self.loadings[series], self.n_behind[series])
        return shocks.swapaxes(0, 1)

    def _share(self, shocks: Floats, loadings: Floats, n_behind: Ints) -> None:
        """Mix the draws that all series share into their own `shocks`, in place."""
        n_factors = loadings.shape[1]
        _, n_rows, n_paths = shocks.shape
        shocks *= np.sqrt(1 - np.vecdot(loadings, loadings))[:, None, None]
        # Number the dates ahead from 1, and give 0 to the error of the fit.
        dates = np.arange(n_rows) + (n_factors - n_behind)[:, None]
        dates[:, 0] = 0
        dates[~loadings.any(axis=1)] = -1  # such a series shares no draw
        for date in np.unique(dates[dates >= 0]).tolist():
            series, rows = np.nonzero(dates == date)
            common = np.random.default_rng(
                np.random.SeedSequence(self.seed, spawn_key=[date])
            )
            for first in range(0, n_paths, _PATHS_AT_A_TIME):
                size = min(n_paths - first, _PATHS_AT_A_TIME), n_factors
                shared = loadings[series] @ common.standard_normal(size).T
                shocks[series, rows, first : first + size[0]] += shared
