"""Many small symmetric systems at once, singular ones included."""

import numpy as np

from skur._core.arrays import Bools, Floats, ratio

# A column is dropped when earlier ones explain all but this share of its square.
COLLINEAR = 1e-11
# A sum of squared errors below this share of the squared target is rounding.
EXACT = 1e-12
# LAPACK pays per matrix and NumPy per column, so each wins on one side of these.
_FEW_MATRICES = 48
_LARGE_MATRIX = 32


def inverse_factor(gram: Floats) -> Floats:
    """Return the lower triangular F with ``F'F = gram^-1``: (..., m, m).

    A column that depends on earlier ones gets a row and a column of zeros, so
    ``F'F`` solves the regression without it.
    """
    size = gram.shape[-1]
    if gram.size <= _FEW_MATRICES * size * size or size >= _LARGE_MATRIX:
        factor = _by_lapack(gram)
        if factor is not None:
            return factor
    return _by_bordering(gram)


def independent(factor: Floats) -> Bools:
    """Tell which columns `inverse_factor` kept: (..., m, m) -> (..., m)."""
    return factor.diagonal(axis1=-2, axis2=-1) > 0


def without_rounding(squared_errors: Floats, squared_target: Floats) -> Floats:
    """Set errors that are mere rounding to zero, so that exact fits tie."""
    return np.where(squared_errors <= EXACT * squared_target, 0.0, squared_errors)


def _by_lapack(gram: Floats) -> Floats | None:
    """Invert the Cholesky factor, or give None if non-zero columns are collinear."""
    squares = gram.diagonal(axis1=-2, axis2=-1)
    scale = np.sqrt(ratio(1.0, squares))
    scaled = gram * scale[..., :, None] * scale[..., None, :]
    np.einsum("...ii->...i", scaled)[...] = 1.0
    try:
        lower = np.linalg.cholesky(scaled)
    except np.linalg.LinAlgError:
        return None
    if (lower.diagonal(axis1=-2, axis2=-1) ** 2 <= COLLINEAR).any():
        return None
    return np.linalg.inv(lower) * scale[..., None, :]


def _by_bordering(gram: Floats) -> Floats:
    """Grow the factor one column at a time, in all matrices together."""
    size = gram.shape[-1]
    stack = gram.reshape(-1, size, size).transpose(1, 2, 0)
    if stack.shape[-1] > size:
        stack = np.ascontiguousarray(stack)  # long inner loops
    factor = np.zeros_like(stack)
    for column in range(size):
        known, square = factor[:column, :column], stack[column, column]
        explained = np.einsum("ijn,jn->in", known, stack[column, :column])
        pivot = square - np.einsum("in,in->n", explained, explained)
        scale = np.where(pivot > COLLINEAR * square, pivot, np.inf) ** -0.5
        factor[column, :column] = np.einsum("in,ijn->jn", explained * -scale, known)
        factor[column, column] = scale
    return np.ascontiguousarray(factor.transpose(2, 0, 1)).reshape(gram.shape)
