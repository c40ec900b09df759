"""Which series a plot shows, and what to call it."""

from collections.abc import Hashable, Sequence
from typing import Any

import pandas as pd

from skur._series.rows.names import listing
from skur.plotting._axes import literal

Key = tuple[Hashable, ...]


def as_key(series: Any) -> Key:
    """Return the argument `series` with one part for each level."""
    return tuple(series) if isinstance(series, tuple | list) else (series,)


def choose(keys: Sequence[Key], series: Any) -> Key:
    """Return the key that `series` names, or the only one."""
    if series is None and len(keys) == 1:
        return keys[0]
    if keys == [()]:
        raise ValueError(
            f"series={series!r} was given, but y is not a panel and has one column. "
            "Leave it out."
        )
    if series is None or as_key(series) not in keys:
        options = listing([key[0] if len(key) == 1 else key for key in keys])
        raise ValueError(
            f"series must be one of {options}, not {series!r}. A plot shows one "
            "series: name it with series=."
        )
    return keys[keys.index(as_key(series))]


def keys_of(table: pd.DataFrame, n_inner: int = 1) -> list[Key]:
    """List the keys in the index levels in front of the table's own `n_inner`."""
    if table.index.nlevels == n_inner:
        return [()]
    outer = table.index.droplevel(list(range(-n_inner, 0)))
    return [as_key(key) for key in outer.unique().tolist()]


def rows_of(table: pd.DataFrame, key: Key) -> pd.DataFrame:
    """Return one series' rows, without the levels of its key."""
    for part in key:
        table = table[table.index.get_level_values(0) == part].droplevel(0)
    return table


def title_of(key: Key, levels: Sequence[Hashable]) -> str:
    """Name a series, as in "region: north, shop: 3"."""
    parts = [
        str(part) if level in (None, "variable") else f"{level}: {part}"
        for level, part in zip(levels, key, strict=False)
    ]
    return literal(", ".join(parts))
