"""The regression of each step on each order: d(h, k), with its matrices S and Z."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from skur._algebra.arrays import Floats, Ints, ratio
from skur._algebra.linalg import (
    EXACT,
    independent,
    inverse_factor,
    ma_weights,
    without_rounding,
)
from skur._ar.products import Products, nested_products, sliding_gram
from skur._ar.rows import Rows, direct_rows, lag_coefficients, overlap_rows, rows_to_fit
from skur._ar.sample import Sample

METHODS = ("plugin", "direct")
PLUGIN, DIRECT = range(2)  # their places, wherever an array has an axis for the method


@dataclass(frozen=True)
class Regression:
    """Least squares of the first column on the last m, for a group of orders."""

    products: Products
    factor: Floats  # (B, S, G, m, m): F with F'F = S^-1
    places: slice  # of the group, among the candidate orders
    free_level: int | None  # the column x_j, unless its coefficient is assumed

    @cached_property
    def coefficients(self) -> Floats:
        """``S^-1 sum_j w_j y_j``: (B, S, G, m).

        If x_j never varies on the rows, any coefficient on it fits. Leaving it out of
        a regression of changes would make a later spike permanent, so it gets the one
        that forgets the level, and the columns that explain it make up for that.
        """
        solution = np.einsum("...i,...ij->...j", self._projection, self.factor)
        level, width = self.free_level, self.factor.shape[-1]
        if level is not None and (flat := self.factor[..., level, level] == 0).any():
            factor = self.factor[flat]
            products = self.products.gram[flat][:, level - width, -width:, None]
            explained = (factor.mT @ (factor @ products))[..., 0]
            solution[flat] += explained - np.eye(width)[level]
        return solution

    @property
    def residual_sum(self) -> Floats:
        """The sum of squared residuals: (B, S, G)."""
        total = self.products.gram[..., 0, 0]
        return without_rounding(total - (self._projection**2).sum(axis=-1), total)

    @property
    def rank(self) -> Ints:
        """The number of fitted coefficients: (B, S, G)."""
        return independent(self.factor).sum(axis=-1)

    @property
    def dof(self) -> Ints:
        """Rows less fitted coefficients: (B, S, G)."""
        return self.products.n_rows - self.rank

    @property
    def variance(self) -> Floats:
        """The residual variance, NaN without degrees of freedom: (B, S, G)."""
        return ratio(self.residual_sum, self.dof, otherwise=np.nan)

    @cached_property
    def _projection(self) -> Floats:
        cross = self.products.gram[..., 0, -self.factor.shape[-1] :]
        return np.einsum("...ij,...j->...i", self.factor, cross)


@dataclass(frozen=True)
class ChosenLagsRegression(Regression):
    """A regression on chosen lags, with its results written as those of a full one."""

    restricted: Regression
    matrix: Floats  # see `restriction`

    @classmethod
    def of(cls, sample: Sample, full: Products) -> "ChosenLagsRegression":
        """Solve from the products of all lags up to the largest."""
        matrix, terms, places = restriction(sample), sample.terms, slice(0, 1)
        products = restricted_products(full, matrix)
        level = sample.width(terms.chosen_lags[0] - 1)
        restricted = Regression(
            products,
            inverse_factor(products.gram[..., 1:, 1:]),
            places,
            level if terms.flat_level_reverts else None,
        )
        factor = restricted.factor @ matrix[1:, 1:]
        return cls(full, factor, places, None, restricted, matrix)

    @cached_property
    def coefficients(self) -> Floats:
        """The coefficients on w_j that give the restricted forecast: (B, S, 1, m)."""
        return self.restricted.coefficients @ self.matrix[1:, 1:] - self.matrix[0, 1:]

    @property
    def residual_sum(self) -> Floats:
        """The sum of squared residuals: (B, S, 1)."""
        return self.restricted.residual_sum

    @property
    def rank(self) -> Ints:
        """The number of fitted coefficients: (B, S, 1)."""
        return self.restricted.rank


def regressions(sample: Sample, rows: Rows) -> Iterator[Regression]:
    """Yield the regressions of each group of orders, from the largest down."""
    level = sample.width(0) if sample.terms.flat_level_reverts else None
    for products in nested_products(sample, rows):
        if sample.terms.chosen_lags:
            yield ChosenLagsRegression.of(sample, products)
            continue
        orders, width = products.orders, sample.width(products.orders[-1])
        factor = inverse_factor(products.gram[..., -width:, -width:])
        first = sample.orders.index(orders[0])
        yield Regression(products, factor, slice(first, first + len(orders)), level)


def join_orders(groups: Sequence[Floats]) -> Floats:
    """Pad and join (B, S, G, m) vectors, given from the largest down: (B, S, K, m)."""
    n_series, n_steps, _, width = groups[0].shape
    stop = sum(group.shape[2] for group in groups)
    out = np.zeros((n_series, n_steps, stop, width))
    for group in groups:
        out[:, :, stop - group.shape[2] : stop, : group.shape[3]] = group
        stop -= group.shape[2]
    return out


def direct_coefficients(sample: Sample, steps: Ints) -> Floats:
    """Return d(h, k), NaN where rows are fewer than coefficients: (B, S, K, m)."""
    groups = []
    for fit in regressions(sample, direct_rows(sample, steps)):
        needed = rows_to_fit(sample, 0)[:, None, None] + np.array(fit.products.orders)
        enough = fit.products.n_rows >= needed
        groups.append(np.where(enough[..., None], fit.coefficients, np.nan))
    return join_orders(groups)


@dataclass(frozen=True)
class OneStep:
    """The one-step regressions, from which every plug-in predictor follows."""

    fits: tuple[Regression, ...]  # from the largest orders down
    coefficients: Floats  # (B, K, m)

    @classmethod
    def of(cls, sample: Sample) -> "OneStep":
        """Fit each candidate order."""
        fits = tuple(regressions(sample, direct_rows(sample, np.array([1]))))
        return cls(fits, join_orders([fit.coefficients for fit in fits])[:, 0])

    @cached_property
    def variance(self) -> Floats:
        """The residual variance of each order: (B, K)."""
        return np.hstack([fit.variance[:, 0] for fit in reversed(self.fits)])

    @cached_property
    def dof(self) -> Ints:
        """The degrees of freedom of each order: (B, K)."""
        return np.hstack([fit.dof[:, 0] for fit in reversed(self.fits)])


def restriction(sample: Sample) -> Floats:
    """Return the matrix that turns a row (target, w_j) into the restricted one.

    The shape is (1 + m, 1 + m). Each chosen lag keeps its place, and the other lags get
    zeros. So the part that acts on w_j is lower triangular.

    With the lags l_1 < l_2 < ..., write x[l] for x_{j-l+1}. The restricted regression
    is of ``x_{j+h} - x[l_1]`` on ``x[l_1], x[l_1] - x[l_2], x[l_2] - x[l_3], ...``.
    Each is a sum of the full regression's columns, so its products follow from theirs.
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


@dataclass(frozen=True)
class Overlap:
    """``Z = correction * sum_j z_j z_j'``.

    A gap costs the sum more rows than it costs S, so the correction scales it back to
    h - 1 rows fewer than S. Without gaps it is 1.
    """

    gram: Floats  # (B, S, G, m, m)
    correction: Floats  # (B, S, G)


def reference_weights(sample: Sample, one_step: OneStep, count: int) -> Floats:
    """Return the moving-average weights b of the order-K fit: (B, count)."""
    lags = lag_coefficients(one_step.coefficients[:, -1], sample.max_order)
    return ma_weights(lags, count)


def overlapping_regressions(
    sample: Sample, steps: Ints, weights: Floats
) -> Iterator[tuple[Regression, Overlap]]:
    """Yield each group's direct fits with their Z, from the largest orders down."""
    fits = regressions(sample, direct_rows(sample, steps))
    overlaps = nested_products(
        sample, overlap_rows(sample, steps, weights), sliding_gram
    )
    for fit, overlap in zip(fits, overlaps, strict=True):
        without_gaps = fit.products.n_rows - steps[:, None] + 1
        yield fit, Overlap(overlap.gram, ratio(without_gaps, overlap.n_rows))
