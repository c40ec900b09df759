"""Array types, and the few index manipulations that the formulas share."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def windows(array: NDArray, first: int, count: int) -> NDArray:
    """Return the view ``out[..., i, j] = array[..., j + first + i]``, zero outside.

    (..., T) -> (..., count, T).
    """
    n_dates = array.shape[-1]
    padded = np.zeros((*array.shape[:-1], n_dates + count), array.dtype)
    start, stop = max(first, 0), min(first + n_dates + count, n_dates)
    if start < stop:
        padded[..., start - first : stop - first] = array[..., start:stop]
    shape = (*array.shape[:-1], count, n_dates)
    if not padded.size:
        return np.empty(shape, array.dtype)
    # Each next row starts one date later in the same memory, so nothing is copied.
    strides = (*padded.strides, padded.itemsize)
    return np.ndarray(shape, array.dtype, buffer=padded, strides=strides)


def ahead(array: NDArray, steps: Ints) -> NDArray:
    """Return ``out[..., s, j] = array[..., j + steps[s]]``: (..., T) -> (..., S, T)."""
    first, last = int(steps[0]), int(steps[-1])
    return windows(array, first, last - first + 1)[..., as_slice(steps - first), :]


def as_slice(indices: Ints) -> Ints | slice:
    """Turn consecutive indices into a slice, which gives a view and not a copy."""
    first, stop = indices[0], indices[-1] + 1
    return slice(first, stop) if stop - first == len(indices) else indices


def count_true(flags: Bools) -> Ints:
    """Count the set flags along the last axis. Packing them into bits is faster."""
    return np.bitwise_count(np.packbits(flags, axis=-1)).sum(axis=-1, dtype=np.int64)


def last_true(flags: Bools) -> Ints:
    """Return, at each date, the latest date so far whose flag is set, or -1."""
    dates = np.arange(flags.shape[-1], dtype=np.int32)
    return np.maximum.accumulate(np.where(flags, dates, -1), axis=-1)


def run_lengths(flags: Bools) -> Ints:
    """Count, at each date, the set flags in a row that end there."""
    return np.arange(flags.shape[-1], dtype=np.int32) - last_true(~flags)


def true_places(flags: Bools) -> Ints:
    """List the dates whose flag is set, padded with T: (..., T) -> (..., most set)."""
    n_dates = flags.shape[-1]
    rows, dates = np.divmod(np.flatnonzero(flags), n_dates)
    rank = np.arange(len(rows)) - np.searchsorted(rows, rows)
    places = np.full((flags.size // n_dates, rank.max(initial=0) + 1), n_dates)
    places[rows, rank] = dates
    return places.reshape(*flags.shape[:-1], -1)


def ratio(top: ArrayLike, bottom: ArrayLike, otherwise: Floats | float = 0.0) -> Floats:
    """Divide where `bottom` is positive, and give `otherwise` elsewhere."""
    out = np.full(np.broadcast(top, bottom).shape, otherwise)
    return np.divide(top, bottom, out=out, where=np.greater(bottom, 0))


def weighted_sum(
    weights: Floats, values: Floats | Ints, axis: int | tuple[int, ...]
) -> Floats:
    """Sum ``weights * values``; a value without weight may be NaN or infinite."""
    return (weights * np.where(weights > 0, values, 0.0)).sum(axis)


def sums_by_position(values: NDArray, positions: Ints, period: int) -> Floats:
    """Add up the values at each seasonal position: (..., T) -> (..., period)."""
    n_rows = math.prod(positions.shape[:-1])
    cells = (
        positions.reshape(n_rows, positions.shape[-1])
        + period * np.arange(n_rows)[:, None]
    )
    sums = np.bincount(cells.ravel(), values.ravel(), n_rows * period)
    return sums.astype(float, copy=False).reshape(*positions.shape[:-1], period)


def interpolated(tables: Floats, grid: Floats, points: Floats) -> Floats:
    """Read (..., G) tables on an evenly spaced grid at (..., N) points: (..., N).

    Beyond the grid, a table goes on along the line through its outermost two entries.
    The arithmetic is in place, because a simulation spends most of its time here.
    """
    stack = tables.shape[:-1]
    place = np.broadcast_to(points, (*stack, points.shape[-1])) - grid[0]
    place *= 1 / (grid[1] - grid[0])
    below = np.empty(place.shape, np.intp)
    np.clip(place, 0, len(grid) - 2, out=below, casting="unsafe")
    place -= below
    below += np.arange(0, tables.size, len(grid)).reshape(*stack, 1)  # once flattened
    place *= np.diff(tables.ravel()).take(below)
    place += tables.take(below)
    return place


def chunks(count: int, cost: int, budget: int) -> Iterator[slice]:
    """Cut ``range(count)`` into slices whose items, at `cost` each, fit `budget`."""
    size = max(budget // max(cost, 1), 1)
    for start in range(0, count, size):
        yield slice(start, min(start + size, count))


def groups(*keys: Ints) -> list[Ints]:
    """Split the places 0, 1, ... into ascending groups that agree in all the keys."""
    if all((key == key[:1]).all() for key in keys):
        return [np.arange(len(keys[0]))] if len(keys[0]) else []
    order = np.lexsort(keys)
    differs = np.any([np.diff(key[order]) for key in keys], axis=0)
    return np.split(order, np.flatnonzero(differs) + 1)


def spans(starts: Ints, stops: Ints) -> tuple[Ints, Ints]:
    """Concatenate the ranges ``starts[i]:stops[i]``.

    Returns the number i of the range that each entry came from, and the entries.
    """
    counts = stops - starts
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) + (stops - counts.cumsum())[owner]


def matvec(matrix: Floats, vector: Floats) -> Floats:
    """Multiply stacks of matrices and vectors: (..., k, m), (..., m) -> (..., k)."""
    return (matrix @ vector[..., None])[..., 0]


def extremes(values: Floats) -> tuple[Floats, Floats]:
    """Return the lowest and the highest, skipping NaN: (..., T) -> (..., 1) each."""
    lowest = np.fmin.reduce(values, axis=-1, keepdims=True)
    highest = np.fmax.reduce(values, axis=-1, keepdims=True)
    return lowest, highest
