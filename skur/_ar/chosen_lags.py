"""A regression on chosen lags, as a restriction of the one on all lags.

With the lags l_1 < l_2 < ..., write x[l] for x_{j-l+1}. The restricted regression is of
``x_{j+h} - x[l_1]`` on ``x[l_1], x[l_1] - x[l_2], x[l_2] - x[l_3], ...``. Each of these
is a sum of columns of the full regression, so its products follow from the full ones.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from skur._algebra.arrays import Floats
from skur._algebra.linalg import EXACT
from skur._ar.nested_orders import Products
from skur._ar.standardized import Sample


def restriction(sample: Sample) -> Floats:
    """Return the matrix that turns a row (target, w_j) into the restricted one.

    The shape is (1 + m, 1 + m). Each chosen lag keeps its place, and the other lags get
    zeros. So the part that acts on w_j is lower triangular.
    """
    chosen, level = sample.terms.chosen_lags, 1 + sample.width(0)
    size = level + sample.max_order
    matrix = np.zeros((size, size))
    matrix[:level, :level] = np.eye(level)
    # The column ``level + l`` holds x[l] - x[l + 1].
    up_to_first = slice(level + 1, level + chosen[0])
    matrix[0, up_to_first] = 1.0
    if not sample.terms.unit_root:
        matrix[level + chosen[0] - 1, level] = 1.0
        matrix[level + chosen[0] - 1, up_to_first] = -1.0
    for newer, older in pairwise(chosen):
        matrix[level + older - 1, level + newer : level + older] = 1.0
    return matrix


def restricted_products(products: Products, matrix: Floats) -> Products:
    """Return the products of the rows that the `restriction` matrix gives."""
    gram = matrix @ products.gram @ matrix.T
    # In an exactly periodic series the differences cancel, but only to rounding.
    without_cancelling = products.gram.diagonal(axis1=-2, axis2=-1) @ np.abs(matrix.T)
    is_real = gram.diagonal(axis1=-2, axis2=-1) > EXACT * without_cancelling
    keep = is_real[..., :, None] & is_real[..., None, :]
    return replace(products, gram=np.where(keep, gram, 0.0))
