"""Future paths: each step keeps its own distribution, and steps move together."""

import numpy as np

from skur._core.algebra.arrays import Floats, Ints, chunks
from skur._core.algebra.polynomial import (
    ar_filter,
    largest_root,
    ma_weights,
    with_roots_divided,
)

_BUDGET = 2**22


def normal_scores(
    lags: Floats,
    seeds: list[list[int]],
    owner: Ints,
    steps: Ints,
    lasting: Floats,
    n_paths: int,
) -> Floats:
    """Draw ``sqrt(1 - c) u_h + sqrt(c) e`` for r pairs of series and step: (r, N).

    Here u is the response of the (B, K) one-step `lags` to future shocks, scaled to
    variance 1, and e is the error of the fit, which all steps share. Its share c is
    `Forecast.lasting` times ``(sum b_i / sum |b_i|)^2``: where the response swings, so
    does most of the fit's error, and it cancels in a total as the shocks do.

    Each series has its own seed and draws step by step, so its paths depend neither on
    its batch nor on the other steps asked for.
    """
    lags = np.nan_to_num(lags)
    lags = with_roots_divided(lags, np.maximum(largest_root(lags), 1.0)[:, None])
    horizon = int(steps.max())
    weights = ma_weights(lags, horizon)
    squares, net, gross = (
        part.cumsum(axis=1)[owner, steps - 1]
        for part in (weights**2, weights, np.abs(weights))
    )
    sd, shared = np.sqrt(squares), lasting * (net / gross) ** 2
    scores = np.empty((len(owner), n_paths))
    for part in chunks(len(seeds), horizon * n_paths, _BUDGET):
        generators = map(np.random.default_rng, seeds[part])
        shocks = np.stack(
            [g.normal(size=(1 + horizon, n_paths)) for g in generators], 1
        )
        response = ar_filter(lags[part, None], shocks[1:])
        pairs = slice(*np.searchsorted(owner, [part.start, part.stop]))
        series, share = owner[pairs] - part.start, shared[pairs, None]
        own = response[steps[pairs] - 1, series] / sd[pairs, None]
        scores[pairs] = np.sqrt(1 - share) * own + np.sqrt(share) * shocks[0, series]
    return scores
