"""Future paths: each step keeps its own distribution, and steps move together."""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from skur._core.algebra.arrays import Floats, Ints, chunks
from skur._core.algebra.polynomial import (
    ar_filter,
    largest_root,
    ma_weights,
    with_roots_divided,
)

_BUDGET = 2**22  # shocks held at a time, unless one series has more
_TILE = 2**16  # scores yielded at a time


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
