"""Future paths: each step keeps its own distribution, and steps move together.

`Shocks` draws standard normal shocks, which the series of a panel may share, and
`normal_scores` carries them through each series' autoregression.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from skur._algebra.arrays import Bools, Floats, Ints, chunks, ratio
from skur._algebra.linalg import (
    ar_filter,
    largest_root,
    ma_weights,
    with_roots_divided,
)
from skur._fitted.contract import Forecast
from skur._fitted.fit import BatchQuery, Fit
from skur._fitted.prediction import Question
from skur._series.panel import Panel

_BUDGET = 2**22  # shocks held at a time, unless one series has more
_TILE = 2**16  # scores yielded at a time

# Correlations are shrunk as if this many more dates had shown none. With fewer, short
# series move together by chance. With more, they lose a real correlation.
_PRIOR_DATES = 4
_PATHS_AT_A_TIME = 2048


def paths(fit: Fit, n_paths: int, seed: int) -> Question:
    """Return the question whose answer has a column for each simulated path."""
    panel, seeds = fit.history, fit.path_seeds
    has_rows = np.bincount(panel.y.codes, minlength=len(panel.y.dates)) > 0
    ages = has_rows.sum() - has_rows.cumsum()  # how many dates follow each one
    n_joint_dates = min(seeds.n_joint_dates, int(has_rows.sum()))

    def fill(
        answers: Floats, forecast: Forecast, query: BatchQuery, which: Bools
    ) -> None:
        """Draw the paths of a batch's chosen pairs, and write them into `answers`."""
        residuals = _recent_residuals(panel, query, ages, n_joint_dates)
        _, last_dates = panel.y.end_codes(query.series)
        shocks = Shocks(
            seed=seed,
            series_seeds=seeds.by_series[query.series],
            loadings=loadings_of(residuals),
            n_behind=ages[last_dates],
        )
        rows, owner = query.rows[which], query.owner[which]
        steps = query.steps[query.step_index[which]]
        lags = query.model.response_lags
        tiles = normal_scores(lags, shocks, owner, steps, forecast.lasting, n_paths)
        for pairs, columns, scores in tiles:
            draws = forecast.take(pairs).at_normal_scores(scores)
            answers[rows[pairs], columns] = draws

    return Question(fill, n_paths)


def _recent_residuals(
    panel: Panel, query: BatchQuery, ages: Ints, n_dates: int
) -> Floats:
    """Return a batch's one-step errors at the panel's last dates: (B, n_dates).

    The newest date comes first, and a series without a value there has NaN. `ages`
    gives the place of each of the panel's dates in that order.
    """
    recent = np.full((len(query.series), n_dates), np.nan)
    if not n_dates:
        return recent
    history, y = query.history, panel.y
    residuals = history.values - query.model.fitted(history).mean
    owner, rows = y.rows(query.series)
    is_recent = (ages[y.codes[rows]] < n_dates) & ~np.isnan(y.values[rows, 0])
    owner, dates = owner[is_recent], y.codes[rows[is_recent]]
    steps = panel.calendar.steps(query.series[owner], y.dates, dates)[0]
    # The last date is step 0, and so has the index -1.
    recent[owner, ages[dates]] = residuals[owner, steps - 1]
    return recent


class ShockSource(Protocol):
    """Anything that gives the standard normal shocks behind simulated paths."""

    def draw(self, series: slice, horizon: int, n_paths: int) -> Floats:
        """Return a shock for the error of the fit, then one a step: (1 + H, b, N)."""


def normal_scores(
    lags: Floats,
    shocks: ShockSource,
    owner: Ints,
    steps: Ints,
    lasting: Floats,
    n_paths: int,
) -> Iterator[tuple[slice, slice, Floats]]:
    """Draw ``sqrt(1 - c) u_h + sqrt(c) e`` for r pairs of series and step.

    Here u is the response of the (B, K) one-step `lags` to future shocks, scaled to
    variance 1, and e is the error of the fit, which all steps share. Its share c is
    `Forecast.lasting` times ``(sum b_i / sum |b_i|)^2``: where the response swings, so
    does most of the fit's error, and it cancels in a total as the shocks do.

    The (r, N) scores come in tiles, each with its pairs and its paths.
    """
    lags = np.nan_to_num(lags)
    lags = with_roots_divided(lags, np.maximum(largest_root(lags), 1.0)[:, None])
    horizon = int(steps.max())
    weights = ma_weights(lags, horizon)
    at_step = np.s_[owner, steps - 1, None]
    squares = (weights**2).cumsum(axis=1)[at_step]
    net = weights.cumsum(axis=1)[at_step]
    gross = np.abs(weights).cumsum(axis=1)[at_step]
    shared = lasting[:, None] * (net / gross) ** 2
    of_response, of_fit = np.sqrt((1 - shared) / squares), np.sqrt(shared)
    for part in chunks(len(lags), horizon * n_paths, _BUDGET):
        draws = shocks.draw(part, horizon, n_paths)
        first, stop = np.searchsorted(owner, [part.start, part.stop])
        for paths in chunks(n_paths, 1, _TILE):
            ar_filter(lags[part, None], draws[1:, :, paths], overwrite=True)
            for rows in chunks(stop - first, n_paths, _TILE):
                pairs = slice(first + rows.start, first + rows.stop)
                series = owner[pairs] - part.start
                scores = of_response[pairs] * draws[steps[pairs], series, paths]
                yield pairs, paths, scores + of_fit[pairs] * draws[0, series, paths]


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
