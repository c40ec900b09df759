"""Sums of lag products for every order and step, from one pass over the data."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from skur._core.arrays import Bools, Floats, Ints, chunks
from skur._core.regressors import Rows
from skur._core.sample import Sample

_TILE = 2**16  # numbers copied at a time: few enough to stay in the processor's cache
_STEP_BUDGET = 2**22  # numbers held for the steps that are solved together


@dataclass(frozen=True)
class Products:
    """The sum of ``r r'`` over the rows r that one order can use."""

    order: int
    gram: Floats  # (B, S, columns, columns)
    n_rows: Ints  # (B, S)


def nested_products(sample: Sample, rows: Rows) -> Iterator[Products]:
    """Yield the products of each candidate order, largest first.

    One order less means one column less, and one row more for each unbroken run of
    observations: the one that lacked only the oldest lag.
    """
    common = sample.at_max_order(rows.origins)
    gram, n_rows = gram_matrix(rows, common), np.count_nonzero(common, axis=-1)
    yield Products(sample.max_order, gram, n_rows)

    lower = sample.orders[-2::-1]
    extra, counts = _short_rows(sample, rows, np.array(lower, dtype=np.int64))
    for index, order in enumerate(lower):
        added = extra[:, index, ..., : gram.shape[-1] - 1]
        gram = gram[..., :-1, :-1] + np.einsum("brsi,brsj->bsij", added, added)
        n_rows = n_rows + counts[:, index]
        yield Products(order, gram, n_rows)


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


def step_chunks(sample: Sample, steps: Ints) -> Iterator[slice]:
    """Cut the steps into groups whose products fit in memory."""
    n_series, n_dates = sample.level.shape
    n_columns = sample.width(sample.max_order) + sample.n_exog * steps.max(initial=0)
    n_short_rows = sample.run_starts.shape[1] * len(sample.orders)
    cost = (sample.width(0) + 3) * n_dates + n_columns * (n_columns + n_short_rows)
    return chunks(len(steps), n_series * cost, _STEP_BUDGET)


def _join(blocks: tuple[Floats, ...], series: slice, dates: slice) -> Floats:
    return np.concatenate([block[series, :, :, dates] for block in blocks], axis=2)


def _shared_gram(columns: Floats, keep: Bools) -> Floats:
    """Multiply once the rows that all steps keep, and the few others step by step."""
    always = keep.all(axis=1, keepdims=True)
    sometimes = keep & ~always
    dates = np.flatnonzero(sometimes.any(axis=(0, 1, 2)))
    few = columns[..., dates]
    return (columns * always) @ columns.mT + (few * sometimes[..., dates]) @ few.mT


def _short_rows(sample: Sample, rows: Rows, orders: Ints) -> tuple[Floats, Ints]:
    """Return the rows with exactly k lags, and their number, for each order k.

    Shapes (B, orders, runs, S, columns) and (B, orders, S).
    """
    n_series, n_steps, n_dates = rows.origins.shape
    series = np.arange(n_series)[:, None, None]
    wanted = sample.run_starts[:, None, :] + orders[:, None] - 1
    dates = np.minimum(wanted, n_dates - 1)
    exact = (wanted < n_dates) & (sample.depth[series, dates] == orders[:, None])
    keep = exact[..., None] & rows.origins[series, :, dates]
    found = rows.at(dates.reshape(n_series, -1))
    found = found.reshape(*dates.shape, n_steps, rows.width)
    return found * keep[..., None], keep.sum(axis=2)
