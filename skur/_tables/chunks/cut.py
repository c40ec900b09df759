"""Cut a pandas table into chunks of whole series."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from skur._algebra.arrays import Ints
from skur._tables.parsing.rows import GroupedTable, RawRows
from skur._tables.parsing.schema import Schema

# The size of a chunk bounds the memory of a job. With fewer rows the fixed cost of a
# fit would show, and with more a column would take over a few megabytes.
_ROWS_IN_CHUNK = 2**18


@dataclass(frozen=True)
class Chunk:
    """Whole series, with the rows of future that apply to them."""

    labels: pd.DataFrame  # the ids of each series
    past: RawRows
    future: RawRows | None
    future_group: Ints  # each series' group of rows in `future`, or -1


def plan_chunks(counts: Ints, n_workers: int, least_rows: int) -> list[slice]:
    """Return the slice of the series in each chunk, so that chunks are even.

    Every worker gets as many chunks, and a series counts as `least_rows` or more.
    """
    n_series = len(counts)
    if not n_series:
        return []
    rows_so_far = np.maximum(counts, least_rows).cumsum()
    n_rows = int(rows_so_far[-1])
    n_chunks = n_workers * math.ceil(n_rows / (_ROWS_IN_CHUNK * n_workers))
    first_rows = np.arange(n_chunks) * n_rows // n_chunks
    first_series = np.searchsorted(rows_so_far, first_rows, side="right")
    starts = np.unique(first_series).tolist()
    stops = [*starts[1:], n_series]
    return [slice(start, stop) for start, stop in zip(starts, stops, strict=True)]


def cut_chunks(
    table: GroupedTable, plan: list[slice], schema: Schema
) -> Iterator[Chunk]:
    """Yield a chunk for each slice of series. Its rows are copied only then."""
    labels = table.labels(schema)
    for series in plan:
        yield Chunk(labels[series], table.rows_of(series), *table.future_of(series))
