"""The scale on which errors are measured."""

import numpy as np

from skur._core.algebra.arrays import Floats


def to_roots(values: Floats, offset: Floats) -> Floats:
    """Return ``2 sqrt(c (x + c)) - 2c``, or x where it is negative or c is zero.

    That is a Box-Cox square root which joins the line at zero.
    """
    return 2 * values / (1 + np.sqrt(1 + _relative(values, offset)))


def from_roots(roots: Floats, offset: Floats) -> Floats:
    """Undo `to_roots`."""
    return roots * (1 + _relative(roots, offset) / 4)


def root_slope(low: Floats, high: Floats, offset: Floats) -> Floats:
    """Return the mean slope of `to_roots` between two values of one sign."""
    first, second = (np.sqrt(1 + _relative(x, offset)) for x in (low, high))
    return 2 / (first + second)


def _relative(values: Floats, offset: Floats) -> Floats:
    return np.maximum(values, 0.0) / np.where(offset > 0, offset, np.inf)
