"""Which series each total sums.

A *grouping* lists the id columns that one kind of total keeps. A total's *key* holds a
value for each id column, with None for the columns that it sums over.
"""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from skur._tables.parsing.columns import as_names
from skur._tables.parsing.text import tidy

Groupings = tuple[tuple[Hashable, ...], ...]


def checked_groupings(totals: Any, ids: tuple[Hashable, ...]) -> Groupings:
    """Return the distinct groupings that the argument `totals` names.

    A grouping that keeps all the ids is dropped, since its totals are the series.
    """
    if totals is None or totals is False:
        return ()
    if not ids:
        raise ValueError("totals needs several series. Name their columns in id_col.")
    if totals is True:
        return tuple(ids[:n_kept] for n_kept in range(len(ids)))
    groupings = []
    for names in map(as_names, as_names(totals)):
        if unknown := [name for name in names if name not in ids]:
            raise ValueError(
                f"totals names {unknown[0]!r}, which is not in id_col {list(ids)}. "
                "Give it lists of id columns, such as [[], ['state']], or True."
            )
        groupings.append(tuple(name for name in ids if name in names))
    return tuple(kept for kept in dict.fromkeys(groupings) if kept != ids)


def summing_matrix(
    labels: pd.DataFrame, groupings: Groupings
) -> tuple[list[tuple], csr_array]:
    """Return the keys of the totals of some series, and the matrix that sums them.

    `labels` holds the series' ids. The matrix has a row for each total, with ones in
    the columns of its members.
    """
    n_series = len(labels)
    ids = {
        name: [tidy(cell) if isinstance(cell, str) else cell for cell in cells.tolist()]
        for name, cells in labels.items()
    }
    row_of_key: dict[tuple, int] = {}
    rows = []
    for kept in groupings:
        key_parts = [ids[name] if name in kept else [None] * n_series for name in ids]
        for key in zip(*key_parts, strict=True):
            rows.append(row_of_key.setdefault(key, len(row_of_key)))
    columns = np.tile(np.arange(n_series), len(groupings))
    shape = len(row_of_key), n_series
    return list(row_of_key), csr_array((np.ones(len(rows)), (rows, columns)), shape)
