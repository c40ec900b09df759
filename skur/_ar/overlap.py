"""The matrix Z, which carries the overlap of h-step errors into a direct fit."""

from collections.abc import Iterator
from dataclasses import dataclass

from skur._algebra.arrays import Floats, Ints, ratio
from skur._algebra.polynomial import ma_weights
from skur._ar.least_squares import OneStep, Regression, regressions
from skur._ar.nested_orders import nested_products
from skur._ar.row_sums import sliding_gram
from skur._ar.rows import direct_rows, lag_coefficients, overlap_rows
from skur._ar.standardized import Sample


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
