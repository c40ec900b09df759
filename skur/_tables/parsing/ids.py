"""Which rows make a series. Ids that differ only in blanks name the same one."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from skur._core.algebra.arrays import Ints, chunks
from skur._tables.parsing.text import (
    all_as_text,
    as_text,
    decoded,
    folded,
    refuse_unless_empty,
)

_ROWS_AT_A_TIME = 2**18


@dataclass(frozen=True)
class Grouping:
    """A table's rows by series. Those of series i are ``bounds[i]:bounds[i + 1]``."""

    labels: pd.DataFrame  # a row for each series, ascending, in the types given
    bounds: Ints
    order: Ints | None  # the table's row at each place; None if they are in order

    @classmethod
    def of(cls, table: pd.DataFrame, ids: Sequence[Hashable]) -> "Grouping":
        """Group the rows, and leave out the empty ones."""
        if not ids or not len(table):
            labels = table.iloc[:1][list(ids)].reset_index(drop=True)
            return cls(labels, np.unique([0, len(table)]), None)
        codes, spellings = _spellings(table, ids)
        ranks = [_ranks(spellings[name]) for name in ids]
        series = _combined(ranks, sort=True)
        for name, rank in zip(ids, ranks, strict=True):
            if (rank < 0).any():
                refuse_unless_empty(table[(rank < 0)[codes]], name)
        labels = _labels(spellings, series)
        counts = np.zeros(len(labels), dtype=np.int64)
        for rows in chunks(len(codes), 1, _ROWS_AT_A_TIME):
            codes[rows] = series[codes[rows]]
            counts += np.bincount(codes[rows], minlength=len(counts))
        bounds = np.r_[0, counts.cumsum()]
        if (ranks[0] < 0).any():  # they sort first
            labels, bounds = labels[1:].reset_index(drop=True), bounds[1:]
        in_order = (codes[1:] >= codes[:-1]).all()
        return cls(labels, bounds, None if in_order else codes.argsort())

    def rows(self, places: slice | Ints) -> slice | Ints:
        """Return the table's rows at some places."""
        return places if self.order is None else self.order[places]


def texts(labels: pd.DataFrame) -> list[tuple[str, ...]]:
    """Spell each row of ids, so that tables of different types can be matched."""
    columns = [all_as_text(labels[name].tolist()) for name in labels]
    return list(zip(*columns, strict=True)) if columns else [()] * len(labels)


def respelled(labels: pd.DataFrame, disputed: np.ndarray) -> pd.DataFrame:
    """Tidy the text ids of the series that were spelled in several ways."""
    if not disputed.any():
        return labels
    labels = labels.copy()
    for name in labels:
        column = labels[name]
        tidied = [as_text(v) if isinstance(v, str) else v for v in column.tolist()]
        change = disputed & (np.array(tidied, dtype=object) != column.to_numpy(object))
        if isinstance(column.dtype, pd.CategoricalDtype):
            change &= pd.Index(tidied).isin(column.cat.categories)
        if change.any():
            labels.loc[change, name] = [tidied[row] for row in np.flatnonzero(change)]
    return labels


def similar_ids(labels: pd.DataFrame) -> Ints:
    """Return the series whose ids a reader might take for another's."""
    if all(dtype.kind in "biufMm" for dtype in labels.dtypes):
        return np.empty(0, dtype=np.int64)
    return np.flatnonzero(pd.Index(_folded(labels), object).duplicated(keep=False))


def id_hashes(table: pd.DataFrame, ids: Sequence[Hashable]) -> np.ndarray:
    """Hash each row's ids, whatever their type, so that similar ones meet."""
    if not len(table):
        return np.empty(0, dtype=np.uint64)
    codes, spellings = _spellings(table, ids)
    return pd.util.hash_array(np.array(_folded(spellings), dtype=object))[codes]


def _folded(labels: pd.DataFrame) -> list[str]:
    return folded(list(map("\n".join, texts(labels))))


def _spellings(
    table: pd.DataFrame, ids: Sequence[Hashable]
) -> tuple[np.ndarray, pd.DataFrame]:
    """List the distinct ids of each block of rows, and each row's place in the list.

    Blocks and small integers keep this to a fraction of the table's own memory.
    """
    codes = np.empty(len(table), dtype=np.int32)
    firsts: list[Ints] = []
    for rows in chunks(len(table), 1, _ROWS_AT_A_TIME):
        block = table.iloc[rows]
        own = _combined(
            [decoded(block[name]).factorize()[0] for name in ids], sort=False
        )
        codes[rows] = own + sum(map(len, firsts))
        newest = np.maximum.accumulate(own)  # codes count up in order of appearance
        firsts.append(rows.start + np.searchsorted(newest, np.arange(newest[-1] + 1)))
    rows = table.iloc[np.concatenate(firsts)].reset_index(drop=True)
    return codes, pd.DataFrame({name: decoded(rows[name]) for name in ids})


def _combined(columns: list[Ints], sort: bool) -> Ints:
    """Number the distinct combinations of codes from -1 on."""
    codes = columns[0]
    if len(columns) == 1 and codes.min() >= 0:
        return codes
    codes = np.zeros_like(codes)
    for own in columns:
        codes = pd.factorize(codes * (own.max() + 2) + own, sort=sort)[0]
    return codes


def _ranks(column: pd.Series) -> Ints:
    """Number a column's ids in ascending order, with -1 for the empty ones."""
    codes, distinct = column.factorize(sort=True)
    values = distinct.tolist()
    are_text = [issubclass(kind, str) for kind in set(map(type, values))]
    if not any(are_text) or ((words := all_as_text(values)) == values and all(words)):
        return codes
    is_plain = all(are_text) and not isinstance(column.dtype, pd.CategoricalDtype)
    tidied = np.array([word or None for word in words], dtype=object)
    return np.r_[pd.factorize(tidied, sort=is_plain)[0], -1][codes]


def _labels(spellings: pd.DataFrame, series: Ints) -> pd.DataFrame:
    """Keep a series' own spelling if it has only one, so that results join back."""
    raw = _combined([spellings[n].factorize(sort=True)[0] for n in spellings], True)
    distinct = np.unique(raw, return_index=True)[1]
    _, first, counts = np.unique(series[distinct], True, return_counts=True)
    labels = spellings.iloc[distinct[first]].reset_index(drop=True)
    return respelled(labels, counts > 1)
