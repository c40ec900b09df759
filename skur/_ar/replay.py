"""The plug-in forecast from every past origin, for regressors that vary by date.

Without such regressors a forecast is linear in a few inputs, and `Iterated` sums over
the origins symbolically. With them the inputs grow with the horizon, so here each
origin is iterated in numbers, in time linear in the horizon.
"""

from collections.abc import Iterator

import numpy as np

from skur._algebra.arrays import Bools, Floats, Ints, chunks
from skur._ar.iteration import advance, iterate
from skur._ar.rows import Rows
from skur._ar.standardized import Sample

_TILE = 2**15  # numbers in a tile's regressors, which then stay in the cache


def replayed_sums(
    sample: Sample, rows: Rows, order: int, model: Floats, steps: Ints, weights: Floats
) -> tuple[Floats, Floats]:
    """Iterate the (B, m) one-step `model` from the origins of `path_rows`.

    Returns the sum of squared errors over the rows of order K, (B, S), and
    ``sum_j g_j g_j'`` over the order's own rows, (B, S, m, m).
    """
    (n_series, n_steps, n_dates), width = rows.origins.shape, model.shape[1]
    own = rows.origins & (sample.depth >= order)[:, None]
    common = sample.at_max_order(rows.origins)
    squares = np.zeros((n_series, n_steps))
    gram = np.zeros((n_series, n_steps, width, width))
    index_of = {step: index for index, step in enumerate(steps.tolist())}
    horizon, n_held = int(steps[-1]), sample.batch.n_held

    for dates in chunks(n_dates, width, _TILE):
        first = rows.regressors(dates)[:, :width]
        later = sample.moving_columns(dates, horizon)
        for series in chunks(n_series, first[0].size, _TILE):
            tile = model[series, :, None], first[series], later[series]
            moves = iterate(*tile, n_held)
            gradients = _gradients(*tile, n_held, weights[series])
            for step, ((_, move), g) in enumerate(zip(moves, gradients, strict=True)):
                if (index := index_of.get(step + 1)) is not None:
                    at = series, index, dates
                    errors = np.where(common[at], rows.target[at] - move, 0.0)
                    squares[series, index] += np.vecdot(errors, errors)
                    gram[series, index] += _outer_sum(g, own[at])
    return squares, gram


def _gradients(
    model: Floats, first: Floats, later: Floats, n_held: int, weights: Floats
) -> Iterator[Floats]:
    """Yield ``g(h) = sum_{i<h} b_i (the regressors of step h - i)``: (B, m, C).

    It obeys the regressors' own recursion, with ``b_{h-1} w`` added at each step.
    """
    _, horizon, n_moving, n_origins = later.shape
    moving = slice(n_held, n_held + n_moving)
    by_date = np.concatenate([later[:, :-1, :, 0].mT, later[:, -1]], axis=2)
    filtered, gradient = by_date.copy(), first
    yield gradient
    for step in range(1, horizon):
        weight = weights[:, step, None, None]
        filtered[..., step:] += weight * by_date[..., :-step]
        change = (model.mT @ gradient)[:, 0]
        gradient = advance(
            gradient, change, filtered[..., step:][..., :n_origins], n_held
        )
        gradient[:, :n_held] += weight * first[:, :n_held]
        gradient[:, moving.stop :] += weight * first[:, moving.stop :]
        yield gradient


def _outer_sum(columns: Floats, keep: Bools) -> Floats:
    kept = columns if keep.all() else np.where(keep[:, None], columns, 0.0)
    return kept @ kept.mT
