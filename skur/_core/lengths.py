"""How much data an order and a step need."""

import numpy as np

from skur._core.arrays import Bools, Ints, chunks
from skur._core.sample import Sample

_LARGEST_DEFAULT_ORDER = 40
_BUDGET = 2**24


def usable_rows(sample: Sample, step: int = 1) -> Ints:
    """Count the rows of the direct regression of order 1, 2, ..., K: (B, K)."""
    n_series, n_bins = len(sample.depth), sample.max_order + 1
    depth = np.minimum(sample.depth, sample.max_order)
    depth *= sample.direct_origins(np.array([step]))[:, 0]
    bins = depth + n_bins * np.arange(n_series)[:, None]
    exactly = np.bincount(bins.ravel(), minlength=n_series * n_bins)
    return exactly.reshape(n_series, n_bins)[:, :0:-1].cumsum(axis=1)[:, ::-1]


def schwert_order(n_observed: Ints) -> Ints:
    """Return ``ceil(12 (n/100)^0.25)``, capped so that time stays linear in n."""
    order = np.ceil(12 * (n_observed / 100) ** 0.25).astype(np.int64)
    return np.clip(order, 1, _LARGEST_DEFAULT_ORDER)


def supported_order(rows: Ints, n_other: Ints, rows_per_lag: int) -> Ints:
    """Return the largest k, at least 1, that has ``rows_per_lag * k + d`` rows."""
    needed = rows_per_lag * np.arange(1, rows.shape[1] + 1) + n_other[:, None]
    return np.maximum((rows >= needed).sum(axis=1), 1)


def rows_to_fit(sample: Sample, order: int) -> Ints:
    """Return the number of coefficients, which is the rows that a fit needs: (B,)."""
    return sample.n_other + order - sample.terms.unit_root


def rows_to_score(sample: Sample) -> Ints:
    """Return the rows that scoring step 1 needs: two degrees of freedom. (B,)."""
    return sample.n_other + sample.max_order + 2


def scorable(sample: Sample, steps: Ints) -> Bools:
    """Tell which steps the criteria can judge: (B, S).

    Without gaps, step h > 1 needs ``n >= 2h + 3(K + d)``. Z has h - 1 fewer rows
    than S, so beyond that the direct penalty fades just where direct fits are worst.
    With gaps, the same number of complete rows is needed.
    """
    order, n_other = sample.max_order, sample.n_other[:, None]
    out = np.zeros((len(n_other), len(steps)), dtype=bool)
    n_possible = np.count_nonzero(2 * steps <= sample.level.shape[1])
    for chunk in chunks(n_possible, sample.level.size * 8, _BUDGET):
        some = steps[chunk]
        rows, overlap_rows = (
            np.count_nonzero(sample.at_max_order(origins(some)), axis=-1)
            for origins in (sample.path_origins, sample.overlap_origins)
        )
        needed = np.where(
            some == 1, rows_to_score(sample)[:, None], some + 2 * order + 3 * n_other + 1
        )
        out[:, chunk] = (rows >= needed) & (overlap_rows >= order + n_other)
    return out
