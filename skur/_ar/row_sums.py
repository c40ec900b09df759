"""The sum of ``r r'`` over the rows of a regression, for all steps in one pass."""

import numpy as np

from skur._algebra.arrays import Bools, Floats, chunks, true_places
from skur._algebra.linalg import packed, packed_zeros, product
from skur._ar.rows import Rows

_TILE = 2**16  # numbers copied at a time: few enough to stay in the processor's cache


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
