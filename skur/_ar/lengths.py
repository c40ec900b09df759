"""How much data an order and a step need."""

import numpy as np

from skur._algebra.arrays import Bools, Ints, chunks, count_true
from skur._ar.standardized import Sample
from skur._ar.terms import Terms
from skur._series.batch import Batch

_BUDGET = 2**24  # bytes of flags held at a time


def usable_rows(sample: Sample, step: Ints) -> Ints:
    """Count the rows of order 1, 2, ..., K at each series' own step: (B,) -> (B, K)."""
    (n_series, n_dates), n_bins = sample.depth.shape, sample.max_order + 1
    targets = np.arange(n_dates) + step[:, None]
    has_target = np.take_along_axis(sample.is_target, targets % n_dates, axis=1)
    if sample.batch.n_held:
        has_target &= sample.held_known
    has_target &= targets < n_dates
    order = np.where(has_target, np.minimum(sample.usable_order, sample.max_order), 0)
    # Count the rows by the largest order that they serve. Each serves all lower ones.
    bins = order + n_bins * np.arange(n_series)[:, None]
    exactly = np.bincount(bins.ravel(), minlength=n_series * n_bins)
    largest_first = exactly.reshape(n_series, n_bins)[:, :0:-1]
    return largest_first.cumsum(axis=1)[:, ::-1]


def count_direct_rows(sample: Sample, steps: Ints) -> Ints:
    """Count the rows of the direct regression of order K at each step: (B, S)."""
    counts = np.empty((len(sample.level), len(steps)), dtype=np.int64)
    for chunk in chunks(len(steps), sample.level.size, _BUDGET):
        origins = sample.at_max_order(sample.direct_origins(steps[chunk]))
        counts[:, chunk] = count_true(origins)
    return counts


def largest_order(batch: Batch, terms: Terms, per_lag: int, limit: int) -> Ints:
    """Return the default K of each series: (B,).

    K is ``ceil(12 (n/100)^0.25)``, at most `limit` so that time stays linear in n,
    and lowered until order K has ``per_lag * K + d`` complete rows or is 1.
    """
    cap = schwert_order(batch.observed.sum(axis=1), limit)
    sample = Sample.of(batch, terms, range(1, cap.max() + 1))
    needed = per_lag * np.array(sample.orders) + sample.n_other[:, None]
    supported = (usable_rows(sample, np.ones_like(cap)) >= needed).sum(axis=1)
    return np.clip(supported, 1, cap)


def schwert_order(n_observed: Ints, limit: int) -> Ints:
    """Return ``ceil(12 (n/100)^0.25)``, but at least 1 and at most `limit`.

    n can be 0, because closures and holes in X may leave a series no value to count.
    """
    return np.ceil(12 * (n_observed / 100) ** 0.25).astype(np.int64).clip(1, limit)


def rows_to_fit(sample: Sample, order: int) -> Ints:
    """Return the number of coefficients, which is the rows that a fit needs: (B,)."""
    n_lags = order - sample.terms.n_skipped_lags
    return sample.n_other + n_lags - sample.terms.unit_root


def rows_to_score(sample: Sample) -> Ints:
    """Return the rows that scoring step 1 needs: two degrees of freedom. (B,)."""
    return sample.n_other + sample.max_order + 2


def scorable(sample: Sample, steps: Ints) -> Bools:
    """Tell which steps the criteria can judge: (B, S).

    Without gaps, step h > 1 needs ``n >= 2h + 3(K + d)``. The paper's matrix Z, of
    overlapping sums, has h - 1 fewer rows than its S. So at longer steps the direct
    penalty fades just where direct fits are worst. With gaps, the same number of
    complete rows is needed.
    """
    order = sample.max_order - sample.terms.n_skipped_lags
    n_other = sample.n_other[:, None]
    out = np.zeros((len(n_other), len(steps)), dtype=bool)
    n_possible = int(np.count_nonzero(2 * steps <= sample.level.shape[1]))
    for chunk in chunks(n_possible, sample.level.size * 8, _BUDGET):
        some = steps[chunk]
        rows = count_true(sample.at_max_order(sample.path_origins(some)))
        overlap_rows = count_true(sample.at_max_order(sample.overlap_origins(some)))
        needed = np.where(
            some == 1,
            rows_to_score(sample)[:, None],
            some + 2 * order + 3 * n_other + 1,
        )
        out[:, chunk] = (rows >= needed) & (overlap_rows >= order + n_other)
    return out
