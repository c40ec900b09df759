"""Which series each total sums. A total's key has None for the ids summed over."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from skur._tables.parsing.columns import as_names
from skur._tables.parsing.text import tidy

Groupings = tuple[tuple[Hashable, ...], ...]


def checked_groupings(totals: Any, ids: tuple[Hashable, ...]) -> Groupings:
    """Return the distinct groupings that `totals` names, less that by all the ids."""
    if totals is None or totals is False:
        return ()
    if not ids:
        raise ValueError("totals needs several series. Name their columns in id_col.")
    if totals is True:
        return tuple(ids[:n] for n in range(len(ids)))
    groupings = []
    for names in map(as_names, as_names(totals)):
        if strangers := [name for name in names if name not in ids]:
            raise ValueError(
                f"totals names {strangers[0]!r}, which is not in id_col {list(ids)}. "
                "Give it lists of id columns, such as [[], ['state']], or True."
            )
        groupings.append(tuple(name for name in ids if name in names))
    return tuple(each for each in dict.fromkeys(groupings) if each != ids)


def summing_matrix(
    labels: pd.DataFrame, groupings: Groupings
) -> tuple[list[tuple], csr_array]:
    """Return the keys of the T totals over N series, and the (T, N) matrix of ones."""
    ids = {
        name: [tidy(cell) if isinstance(cell, str) else cell for cell in cells.tolist()]
        for name, cells in labels.items()
    }
    summed = [None] * len(labels)
    numbers: dict[tuple, int] = {}
    totals = [
        numbers.setdefault(key, len(numbers))
        for kept in groupings
        for key in zip(*(ids[n] if n in kept else summed for n in ids), strict=True)
    ]
    series = np.tile(np.arange(len(labels)), len(groupings))
    shape = len(numbers), len(labels)
    return list(numbers), csr_array((np.ones(len(totals)), (totals, series)), shape)
