"""Recursive least squares: the coefficients after every row, in linear time."""

import numpy as np

from skur._algebra.arrays import Floats
from skur._algebra.linalg import inverse_factor

_MIN_BLOCK = 16  # rows; each block costs one exact solution


def running_coefficients(
    products: Floats, regressors: Floats, targets: Floats
) -> tuple[Floats, Floats]:
    """Fit several targets on the same regressors, anew after each row.

    `products` (B, m, S + m) sums ``w (y, w)'`` over the earlier rows, which must
    identify the fit. `regressors` is (B, m, T), with zeros in rows to skip, and
    `targets` is (B, S, T). Returns the coefficients (B, S, m, T), and the products
    through the last row.

    Blocks of rows advance side by side, each from an exact solution. That shortens
    the Python loop, and rounding errors cannot build up beyond a block.
    """
    n_series, n_targets, n_dates = targets.shape
    width = regressors.shape[1]
    length = max(_MIN_BLOCK, width)
    n_blocks = -(-n_dates // length)

    data = np.zeros((n_series, n_targets + width, n_blocks * length))
    data[:, :n_targets, :n_dates], data[:, n_targets:, :n_dates] = targets, regressors
    blocks = data.reshape(n_series, -1, n_blocks, length).swapaxes(1, 2)
    increments = blocks[:, :, n_targets:] @ blocks.mT
    sums = np.concatenate([products[:, None], increments], axis=1).cumsum(axis=1)

    factor = inverse_factor(sums[:, :-1, :, n_targets:])
    start = (factor @ sums[:, :-1, :, :n_targets]).mT @ factor
    path = _advance(*map(_blocks_last, (factor, start, blocks.mT)))
    path = path.reshape(length, n_targets, width, n_series, n_blocks)
    path = path.transpose(3, 1, 2, 4, 0).reshape(n_series, n_targets, width, -1)
    return path[..., :n_dates], sums[:, -1]


def _blocks_last(array: Floats) -> Floats:
    """Move the blocks last, for long inner loops: (B, N, i, j) -> (i, j, B N)."""
    return array.reshape(-1, *array.shape[2:]).transpose(1, 2, 0).copy()


def _advance(factor: Floats, coefficients: Floats, rows: Floats) -> Floats:
    """Add rows one by one with Potter's square-root update, which stays stable.

    `factor` is (m, m, N), `coefficients` (S, m, N) and `rows` (length, S + m, N).
    """
    n_targets = len(coefficients)
    path = np.empty((len(rows), *coefficients.shape))
    for index, row in enumerate(rows):
        targets, regressors = row[:n_targets], row[n_targets:]
        whitened = np.einsum("ijn,jn->in", factor, regressors)
        shrinkage = 1 / (1 + np.einsum("in,in->n", whitened, whitened))
        gain = np.einsum("in,ijn->jn", whitened, factor) * shrinkage
        errors = targets - np.einsum("sjn,jn->sn", coefficients, regressors)
        coefficients = np.add(coefficients, errors[:, None] * gain, out=path[index])
        factor -= (whitened / (1 + np.sqrt(shrinkage)))[:, None] * gain
    return path
