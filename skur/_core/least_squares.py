"""The regression of each step on each order."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skur._core.arrays import Floats, Ints, ratio
from skur._core.lag_products import Products, nested_products
from skur._core.lengths import rows_to_fit
from skur._core.linalg import independent, inverse_factor, without_rounding
from skur._core.regressors import Rows, direct_rows
from skur._core.sample import Sample


@dataclass(frozen=True)
class Regression:
    """Least squares of the first column on the last m, for one order."""

    products: Products
    factor: Floats  # (B, S, m, m): F with F'F = S^-1

    @cached_property
    def inverse(self) -> Floats:
        """S^-1: (B, S, m, m)."""
        # The copy keeps NumPy from a symmetric routine that is slow at these sizes.
        return self.factor.mT.copy() @ self.factor

    @cached_property
    def coefficients(self) -> Floats:
        """``S^-1 sum_j w_j y_j``: (B, S, m)."""
        return np.einsum("bsi,bsij->bsj", self._projection, self.factor)

    @property
    def residual_sum(self) -> Floats:
        """The sum of squared residuals: (B, S)."""
        total = self.products.gram[..., 0, 0]
        return without_rounding(total - (self._projection**2).sum(axis=-1), total)

    @property
    def dof(self) -> Ints:
        """Rows less fitted coefficients: (B, S)."""
        return self.products.n_rows - independent(self.factor).sum(axis=-1)

    @property
    def variance(self) -> Floats:
        """The residual variance, NaN without degrees of freedom: (B, S)."""
        return ratio(self.residual_sum, self.dof, otherwise=np.nan)

    @cached_property
    def _projection(self) -> Floats:
        cross = self.products.gram[..., 0, -self.factor.shape[-1] :]
        return np.einsum("bsij,bsj->bsi", self.factor, cross)


def regressions(sample: Sample, rows: Rows) -> Iterator[Regression]:
    """Yield the regression of each candidate order, largest first."""
    for products in nested_products(sample, rows):
        width = sample.width(products.order)
        yield Regression(products, inverse_factor(products.gram[..., -width:, -width:]))


def stack_orders(by_order: Sequence[Floats]) -> Floats:
    """Pad vectors given largest order first, and stack them: (B, S, K, m)."""
    *leading, width = by_order[0].shape
    out = np.zeros((*leading, len(by_order), width))
    for index, vector in enumerate(reversed(by_order)):
        out[..., index, : vector.shape[-1]] = vector
    return out


def direct_coefficients(sample: Sample, steps: Ints) -> Floats:
    """Return d(h, k), NaN where rows are fewer than coefficients: (B, S, K, m)."""
    by_order = []
    for fit in regressions(sample, direct_rows(sample, steps)):
        enough = fit.products.n_rows >= rows_to_fit(sample, fit.products.order)[:, None]
        by_order.append(np.where(enough[..., None], fit.coefficients, np.nan))
    return stack_orders(by_order)


@dataclass(frozen=True)
class OneStep:
    """The one-step regressions, from which every plug-in predictor follows."""

    fits: tuple[Regression, ...]  # ascending by order
    coefficients: Floats  # (B, K, m)

    @classmethod
    def of(cls, sample: Sample) -> "OneStep":
        """Fit each candidate order."""
        fits = list(regressions(sample, direct_rows(sample, np.array([1]))))
        coefficients = stack_orders([fit.coefficients for fit in fits])[:, 0]
        return cls(tuple(reversed(fits)), coefficients)

    @cached_property
    def variance(self) -> Floats:
        """The residual variance of each order: (B, K)."""
        return np.hstack([fit.variance for fit in self.fits])

    @cached_property
    def dof(self) -> Ints:
        """The degrees of freedom of each order: (B, K)."""
        return np.hstack([fit.dof for fit in self.fits])
