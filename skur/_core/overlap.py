"""The matrix Z, which carries the overlap of h-step errors into a direct fit."""

from collections.abc import Iterator

from skur._core.arrays import Floats, Ints, ratio
from skur._core.lag_products import nested_products
from skur._core.least_squares import OneStep, Regression, regressions
from skur._core.polynomial import ma_weights
from skur._core.regressors import direct_rows, lag_coefficients, overlap_rows
from skur._core.sample import Sample


def reference_weights(sample: Sample, one_step: OneStep, count: int) -> Floats:
    """Return the moving-average weights b of the order-K fit: (B, count)."""
    lags = lag_coefficients(one_step.coefficients[:, -1], sample.max_order)
    return ma_weights(lags, count)


def overlapping_regressions(
    sample: Sample, steps: Ints, weights: Floats
) -> Iterator[tuple[Regression, Floats]]:
    """Yield each order's direct fit with ``Z = sum_j z_j z_j'``, largest order first.

    Z is (B, S, m, m). A gap costs it more rows than it costs S, so it is scaled back
    to h - 1 rows fewer than S. Without gaps that factor is 1.
    """
    fits = regressions(sample, direct_rows(sample, steps))
    overlaps = nested_products(sample, overlap_rows(sample, steps, weights))
    for fit, overlap in zip(fits, overlaps, strict=True):
        factor = ratio(fit.products.n_rows - steps + 1, overlap.n_rows)
        yield fit, overlap.gram * factor[..., None, None]
