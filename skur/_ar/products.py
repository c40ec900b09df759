"""Sums of lag products for every order and step, from one pass over the data."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from skur._algebra.arrays import Bools, Floats, Ints, chunks, count_true, true_places
from skur._algebra.linalg import packed, packed_zeros, product
from skur._ar.rows import Rows
from skur._ar.sample import Sample

_TILE = 2**16  # numbers copied at a time: few enough to stay in the processor's cache

_GROUP_BUDGET = 2**17  # numbers in the products of the orders that are solved together
_STEP_BUDGET = 2**23  # numbers held for the steps that are solved together


def gram_matrix(rows: Rows, origins: Bools) -> Floats:
    """Sum ``r_j r_j'`` over the (B, S, T) origins: (B, S, columns, columns)."""
    n_series, n_steps, n_dates = origins.shape
    n_own = sum(block.shape[2] for block in rows.own)
    gram = np.zeros((n_series, n_steps, rows.width, rows.width))
    cost = n_steps * n_own + rows.width - n_own
    for series in chunks(n_series, cost * n_dates, _TILE):
        for dates in chunks(n_dates, min(cost, _TILE // 512), _TILE):
            keep = origins[series, :, None, dates]
            if not keep.any():
                continue
            own = _join(rows.own, series, dates)
            kept = own * keep
            gram[series, :, :n_own, :n_own] += kept @ own.mT
            if rows.shared:
                shared = _join(rows.shared, series, dates)
                gram[series, :, :n_own, n_own:] += kept @ shared.mT
                gram[series, :, n_own:, n_own:] += _shared_gram(shared, keep)
    gram[..., n_own:, :n_own] = gram[..., :n_own, n_own:].mT
    return gram


def sliding_gram(rows: Rows, origins: Bools) -> Floats:
    """Do as `gram_matrix`, for rows of own columns that end in lags of one series.

    Down a diagonal, the lags' products are the same sum moved by a date, so only the
    ends of each run of origins change it. That takes time K, not K^2, for each row.
    The subtractions leave rounding where a zero belongs, so it suits Z but not S.
    """
    *others, lags = rows.own
    n_head = rows.width - lags.shape[2] + min(lags.shape[2], 1)
    top = np.empty((*origins.shape[:2], n_head, rows.width))
    for series in chunks(len(origins), n_head * origins[0].size, _TILE):
        head = _join((*others, lags[:, :, :1]), series, slice(None))
        head *= origins[series, :, None].astype(float)
        later = lags[series, :, None, 1:]
        np.vecdot(head[:, :, :, None], head[:, :, None], out=top[series, ..., :n_head])
        np.vecdot(head[:, :, :, None], later, out=top[series, ..., n_head:])
    gram = packed_zeros((*origins.shape[:2], rows.width, rows.width))
    gram[..., :n_head, :] = top
    gram[..., n_head:, :n_head] = gram[..., :n_head, n_head:].mT

    change = np.diff(origins.view(np.int8), append=np.int8(0))
    padded = true_places(change != 0)
    dates = padded % origins.shape[-1]
    series, steps, _ = np.indices(dates.shape, sparse=True)
    ends = packed(lags[series, steps, :-1, dates])
    signs = (change[series, steps, dates] * (dates == padded))[..., None]
    moves = product(packed((ends * signs).mT), ends)
    for lag in range(moves.shape[-1]):
        row = n_head + lag
        gram[..., row, n_head:] = (
            gram[..., row - 1, n_head - 1 : -1] + moves[..., lag, :]
        )
    return gram


def _join(blocks: tuple[Floats, ...], series: slice, dates: slice) -> Floats:
    return np.concatenate([block[series, :, :, dates] for block in blocks], axis=2)


def _shared_gram(columns: Floats, keep: Bools) -> Floats:
    """Multiply once the rows that all steps keep, and the few others step by step."""
    always = keep.all(axis=1, keepdims=True)
    gram = (columns * always.astype(float)) @ columns.mT
    if keep.shape[1] == 1:
        return gram
    sometimes = keep & ~always
    dates = np.flatnonzero(sometimes.any(axis=(0, 1, 2)))
    few = columns.take(dates, axis=-1)
    return gram + (few * sometimes.take(dates, axis=-1)) @ few.mT


@dataclass(frozen=True)
class Products:
    """The sum of ``r r'`` over the rows r that each order of a group can use."""

    orders: range
    gram: Floats  # (B, S, G, columns, columns)
    n_rows: Ints  # (B, S, G)


def nested_products(
    sample: Sample, rows: Rows, sum_rows: Callable[[Rows, Bools], Floats] = gram_matrix
) -> Iterator[Products]:
    """Yield the products of each group of orders, from the largest orders down.

    One order less means one column less, and one row more for each unbroken run of
    observations: the one that lacked only the oldest lag.
    """
    common = sample.at_max_order(rows.origins)
    gram = packed(sum_rows(rows, common)[:, :, None])
    n_rows = count_true(common)[..., None]
    for orders in _order_groups(sample, common.shape[1]):
        if orders[0] == sample.max_order:  # it has no rows but the common ones
            yield Products(orders, gram, n_rows)
            continue
        width = rows.width - sample.max_order + orders[-1]
        short, counts = _short_rows(sample, rows, orders, width)
        added = product(short.mT, short)
        added[:, :, -1] += gram[:, :, 0, :width, :width]
        _pass_down(added)
        gram = packed(added)
        n_rows = n_rows[..., :1] + counts[..., ::-1].cumsum(axis=-1)[..., ::-1]
        yield Products(orders, gram, n_rows)


def step_chunks(sample: Sample, start: int, stop: int) -> Iterator[slice]:
    """Cut the steps from `start` to `stop` into slices whose products fit in memory."""
    n_series, n_dates = sample.level.shape
    n_columns = sample.width(sample.max_order)
    n_rows = n_columns + sample.run_starts.shape[1] + len(sample.orders)
    cost = (sample.width(0) + 3) * n_dates + n_columns * n_rows
    for part in chunks(stop - start, n_series * cost, _STEP_BUDGET):
        yield slice(start + part.start, start + part.stop)


def _pass_down(grams: Floats) -> None:
    """Add each order's sum to the next lower one of its group, less the last column."""
    n_orders, width = grams.shape[2:4]
    if n_orders > 1:
        for higher, lower in pairwise(np.moveaxis(grams, 2, 0)[::-1]):
            lower += higher
        own = np.arange(width) <= np.arange(width - n_orders, width)[:, None]
        grams *= own[:, :, None] & own[:, None]


def _order_groups(sample: Sample, n_steps: int) -> list[range]:
    """Group the orders: a small batch saves calls that way, a large one padding."""
    left, groups = sample.orders, []
    while left:
        size = sample.width(left[-1])
        cost = len(sample.level) * n_steps * size * (size + sample.run_starts.shape[1])
        count = max(_GROUP_BUDGET // cost, 1)
        groups.append(left[-count:])
        left = left[:-count]
    return groups


def _short_rows(
    sample: Sample, rows: Rows, orders: range, width: int
) -> tuple[Floats, Ints]:
    """Return the rows with exactly k < K lags, and their number, for each order k.

    Shapes (B, S, G, runs, columns) and (B, S, G).
    """
    n_series, _, n_dates = rows.origins.shape
    series, lags = np.arange(n_series)[:, None, None], np.array(orders)[:, None]
    wanted = sample.run_starts[:, None, :] + lags - 1
    dates = np.minimum(wanted, n_dates - 1)
    exact = (sample.depth[series, dates] == lags) & (wanted < n_dates)
    exact &= lags < sample.max_order
    keep = (exact[..., None] & rows.origins[series, :, dates]).transpose(0, 3, 1, 2)
    found = rows.at(dates, width)
    if not keep.all():
        found *= packed(keep[..., None].astype(float))
    return found, keep.sum(axis=-1)
