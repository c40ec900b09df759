"""Many small symmetric systems at once, and the roots of many lag polynomials.

LAPACK and BLAS pay for each matrix, and NumPy for each run of memory. So a tall stack
of tiny matrices is *packed*: its shape stays (..., i, j), but the series vary fastest
in memory, and NumPy works on all the matrices in one run.
"""

import math

import numpy as np

from skur._algebra.arrays import Bools, Floats

# A column is dropped when earlier ones explain all but this share of its square.
COLLINEAR = 1e-11
# A sum of squared errors below this share of the squared target is rounding.
EXACT = 1e-12

# NumPy wins on more than this many matrices, of at most this size.
_TO_MULTIPLY = (150, 16)
_TO_FACTOR = (24, 32)


def packed(matrices: Floats) -> Floats:
    """Return the same matrices in the memory order that is fastest for them."""
    if not _are_many(matrices.shape, *_TO_MULTIPLY):
        return np.ascontiguousarray(matrices)
    return _stack_first(np.ascontiguousarray(_stack_last(matrices)))


def packed_zeros(shape: tuple[int, ...]) -> Floats:
    """Return `packed` matrices to fill."""
    if _are_many(shape, *_TO_MULTIPLY):
        return _stack_first(np.zeros((*shape[-2:], *shape[-3::-1])))
    return np.zeros(shape)


def product(left: Floats, right: Floats) -> Floats:
    """Return ``left @ right`` for `packed` matrices."""
    if _are_many(right.shape, *_TO_MULTIPLY) and _are_many(left.shape, *_TO_MULTIPLY):
        return np.einsum("...ij,...jk->...ik", left, right)
    return left @ right


def whiten(factor: Floats, matrices: Floats) -> Floats:
    """Return ``factor @ matrices`` for a triangular factor, sparing its zeros."""
    if not _are_many(matrices.shape, *_TO_MULTIPLY):
        return factor @ matrices
    factor, matrices = _stack_last(factor), _stack_last(matrices)
    out = np.empty(matrices.shape)
    for size, row in enumerate(out, start=1):
        np.einsum("j...,jk...->k...", factor[size - 1, :size], matrices[:size], out=row)
    return _stack_first(out)


def inner(left: Floats, right: Floats) -> Floats:
    """Return ``tr(left' right)``."""
    return np.einsum("...ij,...ij->...", left, right)


def sandwich_trace(outer: Floats, middle: Floats, triangular: bool = False) -> Floats:
    """Return ``tr(outer middle outer')`` for a symmetric `middle`.

    That needs only half of ``outer' outer``, and less if `outer` is lower triangular.
    """
    if not _are_many(middle.shape, *_TO_MULTIPLY):
        return inner(outer @ middle, outer)
    outer, middle = _stack_last(outer), _stack_last(middle)
    half = np.zeros(middle.shape[2:])
    for column, of_middle in enumerate(middle):
        rows = outer[column * triangular :, : column + 1]
        products = np.einsum("i...,ik...->k...", rows[:, -1], rows)
        products[-1] /= 2
        half += np.einsum("k...,k...->...", products, of_middle[: column + 1])
    return 2 * half.T


def inverse_factor(gram: Floats) -> Floats:
    """Return the lower triangular F with ``F'F = gram^-1``: (..., m, m).

    A column that depends on earlier ones gets a row and a column of zeros, so
    ``F'F`` solves the regression without it.
    """
    factor = None if _are_many(gram.shape, *_TO_FACTOR) else _by_lapack(gram)
    return packed(_by_bordering(gram) if factor is None else factor)


def independent(factor: Floats) -> Bools:
    """Tell which columns `inverse_factor` kept: (..., m, m) -> (..., m)."""
    return factor.diagonal(axis1=-2, axis2=-1) > 0


def without_rounding(squared_errors: Floats, squared_target: Floats) -> Floats:
    """Set errors that are mere rounding to zero, so that exact fits tie."""
    return np.where(squared_errors <= EXACT * squared_target, 0.0, squared_errors)


def _by_lapack(gram: Floats) -> Floats | None:
    """Invert the Cholesky factor, or give None if non-zero columns are collinear."""
    squares = gram.diagonal(axis1=-2, axis2=-1)
    empty = np.eye(gram.shape[-1]) * (squares == 0)[..., None]
    try:
        upper = np.linalg.cholesky(gram + empty, upper=True)
    except np.linalg.LinAlgError:
        return None
    if (upper.diagonal(axis1=-2, axis2=-1) ** 2 <= COLLINEAR * squares).any():
        return None
    return np.linalg.inv(upper).mT - empty


def _by_bordering(gram: Floats) -> Floats:
    """Grow the factor one column at a time, in all matrices together."""
    size = gram.shape[-1]
    stack = _stack_last(gram).reshape(size, size, -1)
    if stack.strides[-1] > stack.itemsize and stack.shape[-1] > size:
        stack = stack.copy()
    factor = np.zeros_like(stack)
    for column in range(size):
        known, square = factor[:column, :column], stack[column, column]
        explained = np.einsum("ijn,jn->in", known, stack[column, :column])
        pivot = square - np.einsum("in,in->n", explained, explained)
        scale = 1 / np.sqrt(np.where(pivot > COLLINEAR * square, pivot, np.inf))
        factor[column, :column] = np.einsum("in,ijn->jn", explained * -scale, known)
        factor[column, column] = scale
    return _stack_first(factor.reshape(size, size, *gram.shape[-3::-1]))


def _are_many(shape: tuple[int, ...], count: int, size: int) -> bool:
    return math.prod(shape[:-2]) > count and max(shape[-2:]) <= size


def _stack_last(matrices: Floats) -> Floats:
    return matrices.transpose(-2, -1, *reversed(range(matrices.ndim - 2)))


def _stack_first(matrices: Floats) -> Floats:
    return matrices.transpose(*reversed(range(2, matrices.ndim)), 0, 1)


def ar_filter(lags: Floats, drive: Floats, overwrite: bool = False) -> Floats:
    """Solve ``out[t] = drive[t] + sum_l lags[l] out[t-l]``, starting from zeros.

    `lags` is (..., k) and `drive` is (H, ...), with time first.
    """
    order = lags.shape[-1]
    oldest_first = np.ascontiguousarray(lags.transpose(-1, *range(lags.ndim - 1))[::-1])
    out = drive if overwrite else np.array(drive)
    for date in range(1, len(out)):
        span = min(date, order)
        out[date] += np.einsum(
            "l...,l...->...", oldest_first[-span:], out[date - span : date]
        )
    return out


def ma_weights(lags: Floats, count: int) -> Floats:
    """Return ``b_0 = 1, b_i = sum_l lags[l] b_{i-l}``: (..., k) -> (..., count)."""
    impulse = np.zeros((count, *lags.shape[:-1]))
    impulse[0] = 1.0
    return np.moveaxis(ar_filter(lags, impulse), 0, -1)


def companion(lags: Floats) -> Floats:
    """Return A, with `lags` as its first column and ones above the diagonal."""
    order = lags.shape[-1]
    return np.eye(order, k=1) + lags[..., None] * np.eye(1, order)


def largest_root(lags: Floats) -> Floats:
    """Return the largest modulus among the companion matrix's eigenvalues."""
    return np.abs(np.linalg.eigvals(companion(lags))).max(axis=-1)


def with_roots_divided(lags: Floats, radius: Floats) -> Floats:
    """Return the lag coefficients whose roots are divided by a (..., 1) `radius`."""
    return lags / radius ** np.arange(1, lags.shape[-1] + 1)


def is_stationary(lags: Floats) -> Bools:
    """Tell whether `largest_root` is below 1, without finding it.

    This is the Schur-Cohn test: every partial autocorrelation lies inside (-1, 1).
    """
    inside = np.ones(lags.shape[:-1], dtype=bool)
    while lags.shape[-1]:
        inside &= np.abs(lags[..., -1]) < 1
        lags = np.where(inside[..., None], lags, 0.0)
        last, earlier = lags[..., -1:], lags[..., :-1]
        lags = (earlier + last * earlier[..., ::-1]) / (1 - last**2)
    return inside
