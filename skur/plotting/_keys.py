"""Which series a plot shows, and what its title calls that series.

A *key* names a series, with one part for each id column or index level. A lone series
has the empty key. The key of a total has None for each id that the total sums over.
"""

from collections.abc import Hashable, Sequence
from typing import Any

import pandas as pd

from skur._series.rows.names import listing
from skur._tables.parsing.text import as_text
from skur.plotting._axes import escape_dollars

Key = tuple[Hashable, ...]


def as_key(series: Any) -> Key:
    """Convert the user's `series` argument to a key."""
    return tuple(series) if isinstance(series, tuple | list) else (series,)


def choose_key(keys: Sequence[Key], series: Any) -> Key:
    """Return the key that `series` names. If there is one key, `series` may be None."""
    if series is None and len(keys) == 1:
        return keys[0]
    if keys == [()]:
        raise ValueError(
            f"series={series!r} was given, but y is not a panel and has one column. "
            "Leave it out."
        )
    if series is None or as_key(series) not in keys:
        raise unknown_series_error(keys, series)
    return keys[keys.index(as_key(series))]


def unknown_series_error(keys: Sequence[Key], series: Any) -> ValueError:
    """Build the error for a `series` argument that names none of `keys`."""
    options = listing([key[0] if len(key) == 1 else key for key in keys])
    return ValueError(
        f"series must be one of {options}, not {series!r}. Name the series to plot "
        "with series=."
    )


def keys_in_index(table: pd.DataFrame, n_inner_levels: int = 1) -> list[Key]:
    """List the keys in a table's index.

    The last `n_inner_levels` levels, such as the date or the step, are not part of
    the key.
    """
    if table.index.nlevels == n_inner_levels:
        return [()]
    outer_levels = table.index.droplevel(list(range(-n_inner_levels, 0)))
    return [as_key(key) for key in outer_levels.unique().tolist()]


def rows_with_key(table: pd.DataFrame, key: Key) -> pd.DataFrame:
    """Return the rows of one series, without the index levels that hold its key."""
    for part in key:
        table = table[table.index.get_level_values(0) == part].droplevel(0)
    return table


def series_title(key: Key, id_names: Sequence[Hashable]) -> str:
    """Name a series for a title, as in "region: north, shop: 3".

    A total is "region: north (total)", and the grand total "Total of all series".
    """
    labels = []
    for name, part in zip(id_names, key, strict=False):
        if part is None:
            continue
        # "variable" is the level that skur's reports add for the columns of y.
        is_unnamed = name in (None, "variable")
        labels.append(as_text(part) if is_unnamed else f"{name}: {as_text(part)}")
    title = escape_dollars(", ".join(labels))
    if not is_total(key):
        return title
    return f"{title} (total)" if labels else "Total of all series"


def is_total(key: Key) -> bool:
    """Tell whether a key names a total."""
    return any(part is None for part in key)
