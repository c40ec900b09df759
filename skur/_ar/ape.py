"""Accumulated prediction errors: how each predictor would have done in real time.

The fits are updated row by row, by recursive least squares, so the time is linear in n.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from skur._algebra.arrays import Bools, Floats, Ints, chunks
from skur._algebra.linalg import independent, inverse_factor, without_rounding
from skur._ar.least_squares import DIRECT, PLUGIN
from skur._ar.plugin import iterate
from skur._ar.products import gram_matrix, nested_products
from skur._ar.rows import Rows, direct_rows
from skur._ar.sample import Sample

_STEP_BUDGET = 2**24  # targets held at a time
_PATH_BUDGET = 2**20  # running coefficients held at a time

_MIN_BLOCK = 16  # rows; each block costs one exact solution


def accumulated_errors(sample: Sample, steps: Ints) -> Floats:
    """Return ``sum_{i=m..n-h} (x_{i+h} - its forecast from x_1..x_i)^2``.

    The shape is (B, S, 2, K). A step whose sum has no terms gives NaN.
    """
    scores = []
    for chunk in chunks(len(steps), sample.level.size, _STEP_BUDGET):
        with_first = np.union1d(1, steps[chunk])  # plug-in needs the one-step fits
        scores.append(_accumulate(sample, with_first)[:, -len(steps[chunk]) :])
    return np.concatenate(scores, axis=1)


@dataclass(frozen=True)
class _Ledger:
    """What there is to forecast, and which origins count."""

    target: Floats  # (B, S, T)
    counted: Bools  # (B, S, T)

    def squared_errors(self, step_index: int, first: int, forecasts: Floats) -> Floats:
        """Sum the squared errors of (B, r) forecasts from consecutive origins."""
        origins = slice(first, first + forecasts.shape[1])
        errors = self.target[:, step_index, origins] - forecasts
        errors = np.where(self.counted[:, step_index, origins], errors, 0.0)
        return np.einsum("bt,bt->b", errors, errors)


def _accumulate(sample: Sample, steps: Ints) -> Floats:
    rows = direct_rows(sample, steps)
    start = _identifying_row(sample, rows)
    first_origin = np.maximum(start + steps, start[:, :1] + 1)
    dates = np.arange(sample.level.shape[1])
    counted = sample.at_max_order(sample.path_origins(steps))
    ledger = _Ledger(rows.target, counted & (dates >= first_origin[..., None]))
    has_terms = ledger.counted.any(axis=-1)

    scores = np.zeros((*start.shape, 2, len(sample.orders)))
    for group in _groups(sample, np.where(has_terms, start, start[:, :1])):
        own = rows if len(group) == len(steps) else direct_rows(sample, steps[group])
        for order, span, path in _paths(sample, own, start[:, group[0]]):
            of_order = scores[..., order - sample.orders[0]]
            of_order[:, group, DIRECT] += _direct(ledger, own, steps, group, span, path)
            if group[0] == 0:
                of_order[..., PLUGIN] += _plugin(ledger, sample, own, steps, span, path)

    total = np.einsum("bst,bst,bst->bs", ledger.target, ledger.target, ledger.counted)
    scores = without_rounding(scores, total[..., None, None])
    scores[np.isnan(scores)] = np.inf  # an early fit that overflowed
    scores[~has_terms] = np.nan
    return scores


def _identifying_row(sample: Sample, rows: Rows) -> Ints:
    """Find the first row at which the order-K fit reaches its final rank: (B, S)."""
    usable = sample.at_max_order(rows.origins)
    dates = np.arange(usable.shape[-1])

    def rank(last: Ints) -> Ints:
        gram = gram_matrix(rows, usable & (dates <= last[..., None]))
        return independent(inverse_factor(gram[..., 1:, 1:])).sum(axis=-1)

    high = np.full(usable.shape[:2], dates[-1])
    final = rank(high)
    # As many rows as coefficients nearly always suffice, so bisect from there.
    n_rows = usable.cumsum(axis=-1, dtype=np.int32)
    low = probe = (n_rows >= final[..., None]).argmax(axis=-1)
    while (low < high).any():
        reached = rank(probe) >= final
        low, high = np.where(reached, low, probe + 1), np.where(reached, probe, high)
        probe = np.minimum((low + high) // 2, high)
    return np.where(final > 0, high, -1)


def _groups(sample: Sample, start: Ints) -> list[Ints]:
    """Group the steps that regress on the same rows, and so share one recursion."""
    shared = (start == start[:, :1]).all(axis=0)
    if sample.is_dated or sample.run_starts.shape[1] > 1:
        shared[1:] = False
    return [np.flatnonzero(shared), *np.flatnonzero(~shared)[:, None]]


def _paths(
    sample: Sample, rows: Rows, start: Ints
) -> Iterator[tuple[int, slice, Floats]]:
    """Yield an order, a span of rows, and the (B, S, m, span) fits after each row."""
    n_series, n_steps, n_dates = rows.origins.shape
    later = np.arange(n_dates) > start[:, None]
    usable = rows.origins[:, 0] & later
    sums = dict(
        _early_sums(sample, replace(rows, origins=rows.origins & ~later[:, None]))
    )
    cost = n_series * (n_steps + 4) * rows.width
    for span in chunks(n_dates, min(cost, _PATH_BUDGET // 64), _PATH_BUDGET):
        regressors = rows.regressors(span)
        for order in sample.orders:
            keep = usable[:, span] & (sample.depth[:, span] >= order)
            kept = regressors[:, : sample.width(order)] * keep[:, None]
            path, sums[order] = running_coefficients(
                sums[order], kept, rows.target[..., span]
            )
            yield order, span, path


def _early_sums(sample: Sample, rows: Rows) -> Iterator[tuple[int, Floats]]:
    """Yield each order with the sum of ``w (y, w)'`` that starts its recursion."""
    for products in nested_products(sample, rows):
        for index, order in enumerate(products.orders):
            gram, own = products.gram[:, :, index], slice(1, 1 + sample.width(order))
            yield order, np.dstack([gram[:, :, 0, own].mT, gram[:, 0, own, own]])


def _direct(
    ledger: _Ledger, rows: Rows, steps: Ints, group: Ints, span: slice, path: Floats
) -> Floats:
    """Score a direct fit through row j on origin j + h, where it is first known."""
    nearest, furthest = steps[group[[0, -1]]]
    later = rows.regressors(slice(span.start + nearest, span.stop + furthest))
    errors = []
    for fits, index in zip(path.swapaxes(0, 1), group, strict=True):
        offset = steps[index] - nearest
        known = later[:, : fits.shape[1], offset : offset + fits.shape[2]]
        forecasts = np.einsum("bmt,bmt->bt", fits[..., : known.shape[2]], known)
        errors.append(
            ledger.squared_errors(index, span.start + steps[index], forecasts)
        )
    return np.stack(errors, axis=1)


def _plugin(
    ledger: _Ledger, sample: Sample, rows: Rows, steps: Ints, span: slice, path: Floats
) -> Floats:
    """Score the one-step fit through row j, iterated from origin j + 1."""
    first, horizon = span.start + 1, int(steps[-1])
    known = rows.regressors(slice(first, span.stop + 1))[:, : path.shape[2]]
    n_origins = known.shape[2]
    moving = sample.moving_columns(slice(first, span.stop + 1), horizon)
    iterated = iterate(path[:, 0, :, :n_origins], known, moving, sample.batch.n_held)
    index_of = {step: index for index, step in enumerate(steps.tolist())}
    errors = [
        ledger.squared_errors(index_of[step], first, forecasts)
        for step, (_, forecasts) in enumerate(iterated, start=1)
        if step in index_of
    ]
    return np.stack(errors, axis=1)


def running_coefficients(
    products: Floats, regressors: Floats, targets: Floats
) -> tuple[Floats, Floats]:
    """Fit several targets on the same regressors, anew after each row.

    `products` (B, m, S + m) sums ``w (y, w)'`` over the earlier rows, which must
    identify the fit. `regressors` is (B, m, T), with zeros in rows to skip, and
    `targets` is (B, S, T). Returns the coefficients (B, S, m, T), and the products
    through the last row.

    Blocks of rows advance side by side, each from an exact solution. That shortens
    the Python loop, and rounding errors cannot build up beyond a block.
    """
    n_series, n_targets, n_dates = targets.shape
    width = regressors.shape[1]
    length = max(_MIN_BLOCK, width)
    n_blocks = -(-n_dates // length)

    data = np.zeros((n_series, n_targets + width, n_blocks * length))
    data[:, :n_targets, :n_dates], data[:, n_targets:, :n_dates] = targets, regressors
    blocks = data.reshape(n_series, -1, n_blocks, length).swapaxes(1, 2)
    increments = blocks[:, :, n_targets:] @ blocks.mT
    sums = np.concatenate([products[:, None], increments], axis=1).cumsum(axis=1)

    factor = inverse_factor(sums[:, :-1, :, n_targets:])
    start = (factor @ sums[:, :-1, :, :n_targets]).mT @ factor
    path = _advance(*map(_blocks_last, (factor, start, blocks.mT)))
    path = path.reshape(length, n_targets, width, n_series, n_blocks)
    path = path.transpose(3, 1, 2, 4, 0).reshape(n_series, n_targets, width, -1)
    return path[..., :n_dates], sums[:, -1]


def _blocks_last(array: Floats) -> Floats:
    """Move the blocks last, for long inner loops: (B, N, i, j) -> (i, j, B N)."""
    return array.reshape(-1, *array.shape[2:]).transpose(1, 2, 0).copy()


def _advance(factor: Floats, coefficients: Floats, rows: Floats) -> Floats:
    """Add rows one by one with Potter's square-root update, which stays stable.

    `factor` is (m, m, N), `coefficients` (S, m, N) and `rows` (length, S + m, N).
    """
    n_targets = len(coefficients)
    path = np.empty((len(rows), *coefficients.shape))
    for index, row in enumerate(rows):
        targets, regressors = row[:n_targets], row[n_targets:]
        whitened = np.einsum("ijn,jn->in", factor, regressors)
        shrinkage = 1 / (1 + np.einsum("in,in->n", whitened, whitened))
        gain = np.einsum("in,ijn->jn", whitened, factor) * shrinkage
        errors = targets - np.einsum("sjn,jn->sn", coefficients, regressors)
        coefficients = np.add(coefficients, errors[:, None] * gain, out=path[index])
        factor -= (whitened / (1 + np.sqrt(shrinkage)))[:, None] * gain
    return path
