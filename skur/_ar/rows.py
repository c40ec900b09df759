"""The rows of each regression, and how many of them an order and a step need.

The regressor vector of order k at origin j is

    w_j = (exogenous, deterministic, x_j, dx_j, ..., dx_{j-k+2})

and the target is ``x_{j+h} - x_j``. Differences span the same space as the paper's
lags and are far better conditioned. A lower order drops trailing columns. Under an
imposed unit root the column x_j holds zeros, and the solver leaves it out.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skur._algebra.arrays import Bools, Floats, Ints, ahead, chunks, count_true, windows
from skur._algebra.linalg import packed_zeros
from skur._ar.sample import Sample, Terms
from skur._series.batch import Batch

_BUDGET = 2**16  # numbers copied at a time, which then stay in the cache

_FLAG_BUDGET = 2**24  # bytes of flags held at a time


@dataclass(frozen=True)
class Rows:
    """The rows of each step's regression, kept as blocks of columns to save copies."""

    own: tuple[Floats, ...]  # (B, S, c, T): columns that differ by step
    shared: tuple[Floats, ...]  # (B, 1, c, T): the columns after them
    origins: Bools  # (B, S, T): the rows that enter the regression

    @cached_property
    def width(self) -> int:
        """The number of columns."""
        return sum(block.shape[2] for block in self.own + self.shared)

    @property
    def target(self) -> Floats:
        """The first column: (B, S, T)."""
        return self.own[0][:, :, 0]

    def regressors(self, dates: slice) -> Floats:
        """Return the columns after the target, at the first step: (B, m, dates)."""
        blocks = self.own[1:] + self.shared
        return np.concatenate([block[:, 0, :, dates] for block in blocks], axis=1)

    def at(self, dates: Ints, width: int) -> Floats:
        """Return the first columns at (B, G, r) dates: (B, S, G, r, width), packed."""
        n_series, n_steps, _ = self.origins.shape
        series = np.arange(n_series)[:, None, None]
        out = packed_zeros((n_series, n_steps, *dates.shape[1:], width))
        column = 0
        for block in self.own + self.shared:
            found = block[series, :, : width - column, dates].transpose(0, 3, 1, 2, 4)
            out[..., column : column + found.shape[-1]] = found
            column += found.shape[-1]
        return out


def direct_rows(sample: Sample, steps: Ints) -> Rows:
    """Return (target, w_j), with the exogenous columns of the target date."""
    own, shared = (_target(sample, steps), sample.exog_ahead(steps)), _shared(sample)
    if sample.slips:
        own_season = sample.slipped_deterministic(steps)
        return Rows((*own, own_season), shared[1:], sample.direct_origins(steps))
    return Rows(own, shared, sample.direct_origins(steps))


def path_rows(sample: Sample, steps: Ints) -> Rows:
    """Return (target, the one-step w_j), at the origins of plug-in forecasts."""
    shared = (sample.exog_ahead(np.array([1])), *_shared(sample))
    return Rows((_target(sample, steps),), shared, sample.path_origins(steps))


def overlap_rows(sample: Sample, steps: Ints, ma_weights: Floats) -> Rows:
    """Return ``z_j = sum_{i<h} b_i w_{j+i}``, for weights b of shape (B, H)."""
    exog, n_held = _smooth(sample.exog, steps, ma_weights), sample.batch.n_held
    for index, step in enumerate(steps if sample.n_exog else ()):
        for columns, lead in ((slice(n_held), 1), (slice(n_held, None), step)):
            of_step = exog[:, index, columns]
            of_step[:] = windows(of_step, lead, 1)[:, :, 0]
    level, change = (
        _smooth(columns, steps, ma_weights)
        for columns in (_level(sample), sample.change[:, None])
    )
    deterministic = _smoothed_deterministic(sample, steps, ma_weights)
    own = (exog, deterministic, level, _lags(change[:, :, 0], sample.max_order))
    return Rows(own, (), sample.overlap_origins(steps))


def regressor_vector(exog: Floats, deterministic: Floats, lags: Floats) -> Floats:
    """Assemble one w_j from its parts and x_j, x_{j-1}, ...: (B, m)."""
    return np.hstack([exog, deterministic, lags[:, :1], lags[:, :-1] - lags[:, 1:]])


def lag_coefficients(
    coefficients: Floats, max_order: int, known: Floats | float = 1.0
) -> Floats:
    """Turn coefficients on w_j into those of x_j, x_{j-1}, ... in the levels.

    The target is a change from x_j, so x_j gains the `known` coefficient 1. The shapes
    are (..., m) -> (..., max_order).
    """
    own = coefficients[..., -max_order:]
    lags = -own
    lags[..., 0] = known + own[..., 0]
    lags[..., :-1] += own[..., 1:]
    return lags


def _target(sample: Sample, steps: Ints) -> Floats:
    """Return ``x_{j+h} - x_j`` as a block of one column: (B, S, 1, T)."""
    return (ahead(sample.level, steps) - sample.level[:, None])[:, :, None]


def _level(sample: Sample) -> Floats:
    """Return the column x_j, or zeros if a unit root is imposed: (B, 1, T)."""
    level = sample.level[:, None]
    return np.zeros_like(level) if sample.terms.unit_root else level.copy()


def _lags(change: Floats, max_order: int) -> Floats:
    """Return the K - 1 lagged differences, the newest first: (..., K - 1, T)."""
    return windows(change, 2 - max_order, max_order - 1)[..., ::-1, :]


def _shared(sample: Sample) -> tuple[Floats, ...]:
    """Return the blocks that all steps share: deterministic, level and differences."""
    lags = _lags(sample.change, sample.max_order)
    return sample.deterministic[:, None], _level(sample)[:, None], lags[:, None]


def _smoothed_deterministic(sample: Sample, steps: Ints, weights: Floats) -> Floats:
    """Return the deterministic columns' part of z_j: (B, S, d, T)."""
    if sample.terms.names == ["const"]:
        sums = weights.cumsum(axis=1)[:, steps - 1, None, None]
        return np.broadcast_to(sums, (*sums.shape[:3], sample.level.shape[1]))
    if not sample.slips:
        return _smooth(sample.deterministic, steps, weights)
    by_step = [
        _smooth(sample.slipped_deterministic(step)[:, 0], step, weights)
        for step in steps[:, None]
    ]
    return np.concatenate(by_step, axis=1)


def _smooth(columns: Floats, steps: Ints, weights: Floats) -> Floats:
    """Return ``sum_{i<h} weights[i] * columns[j+i]``: (B, c, T) -> (B, S, c, T)."""
    n_series, n_columns, n_dates = columns.shape
    out = np.empty((n_series, n_columns, len(steps), n_dates))
    if n_columns:
        horizon = int(steps[-1])
        is_within_step = np.arange(horizon) < steps[:, None]
        filters = np.where(is_within_step, weights[:, None, None, :horizon], 0.0)
        later = windows(columns, 0, horizon)
        for series in chunks(n_series, later[0].size, _BUDGET):
            for dates in chunks(n_dates, n_columns * horizon, 32 * _BUDGET):
                tile = np.s_[series, :, :, dates]
                np.matmul(filters[series], later[tile].copy(), out=out[tile])
    return out.swapaxes(1, 2)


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
    for chunk in chunks(len(steps), sample.level.size, _FLAG_BUDGET):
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
    for chunk in chunks(n_possible, sample.level.size * 8, _FLAG_BUDGET):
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
