"""Group a table's rows into series by their ids.

Ids that differ only in blanks, or in being a number or its text, name the same series.
A *spelling* is a row of ids exactly as the table has it, and a series' *labels* are
the ids that the result shows for it.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from skur._algebra.arrays import Bools, Ints, chunks
from skur._tables.parsing.text import (
    all_as_text,
    as_text,
    decoded,
    fold_spellings,
    refuse_unless_empty,
)

# Whole columns are worked through in blocks of this many rows, so that temporary
# arrays take a few megabytes however large the table is.
ROWS_IN_BLOCK = 2**18


@dataclass(frozen=True)
class SeriesGroups:
    """A table's rows in order of series. Series i has ``bounds[i]:bounds[i + 1]``."""

    labels: pd.DataFrame  # a row for each series, ascending, in the table's types
    bounds: Ints
    order: Ints | None  # the table's row at each place; None if it is already sorted

    @classmethod
    def of(cls, table: pd.DataFrame, ids: Sequence[Hashable]) -> "SeriesGroups":
        """Group the rows by the columns `ids`, and leave out wholly empty rows."""
        if not ids or not len(table):  # one series, or none
            labels = table.iloc[:1][list(ids)].reset_index(drop=True)
            return cls(labels, np.unique([0, len(table)]), None)

        codes, spellings = _find_spellings(table, ids, ROWS_IN_BLOCK)
        ranks = [_rank_ids(spellings[name]) for name in ids]
        for name, rank in zip(ids, ranks, strict=True):
            lacks_id = rank < 0
            if lacks_id.any():
                refuse_unless_empty(table[lacks_id[codes]], name)
        series_of_spelling = _combine_codes(ranks, sort=True)
        labels = _choose_labels(spellings, series_of_spelling)

        # To save memory, each row's spelling is overwritten with its series.
        counts = np.zeros(len(labels), dtype=np.int64)
        for block in chunks(len(codes), 1, ROWS_IN_BLOCK):
            codes[block] = series_of_spelling[codes[block]]
            counts += np.bincount(codes[block], minlength=len(counts))
        bounds = np.r_[0, counts.cumsum()]
        has_empty_rows = (ranks[0] < 0).any()
        if has_empty_rows:  # they sort first, as if they were a series
            labels, bounds = labels[1:].reset_index(drop=True), bounds[1:]
        is_sorted = (codes[1:] >= codes[:-1]).all()
        return cls(labels, bounds, None if is_sorted else codes.argsort())

    def table_rows(self, places: slice | Ints) -> slice | Ints:
        """Convert places in the order by series to the table's own row numbers."""
        return places if self.order is None else self.order[places]


def ids_as_text(labels: pd.DataFrame) -> list[tuple[str, ...]]:
    """Write each row of ids as text, so that tables of different types can match."""
    if labels.columns.empty:
        return [()] * len(labels)
    columns = [all_as_text(labels[name].tolist()) for name in labels]
    return list(zip(*columns, strict=True))


def tidy_labels(labels: pd.DataFrame, is_chosen: Bools) -> pd.DataFrame:
    """Remove stray blanks from the text ids of the series that `is_chosen` flags."""
    if not is_chosen.any():
        return labels
    labels = labels.copy()
    for name in labels:
        column = labels[name]
        tidied = [
            as_text(cell) if isinstance(cell, str) else cell for cell in column.tolist()
        ]
        is_untidy = np.array(tidied, dtype=object) != column.to_numpy(object)
        changes = is_chosen & is_untidy
        if isinstance(column.dtype, pd.CategoricalDtype):  # it takes no new value
            changes &= pd.Index(tidied).isin(column.cat.categories)
        if changes.any():
            labels.loc[changes, name] = [tidied[row] for row in np.flatnonzero(changes)]
    return labels


def similar_ids(labels: pd.DataFrame) -> Ints:
    """Return the series whose ids a reader might take for those of another series."""
    has_no_text = all(dtype.kind in "biufMm" for dtype in labels.dtypes)
    if has_no_text:
        return np.empty(0, dtype=np.int64)
    folded = pd.Index(_fold_ids(labels), dtype=object)
    return np.flatnonzero(folded.duplicated(keep=False))


def id_hashes(table: pd.DataFrame, ids: Sequence[Hashable]) -> np.ndarray:
    """Hash each row's ids. Ids that are similar, in any type, get the same hash."""
    if not len(table):
        return np.empty(0, dtype=np.uint64)
    # One block lists each spelling only once, and folding a spelling is slow.
    codes, spellings = _find_spellings(table, ids, rows_in_block=len(table))
    folded = np.array(_fold_ids(spellings), dtype=object)
    return pd.util.hash_array(folded, categorize=False)[codes]


def _fold_ids(labels: pd.DataFrame) -> list[str]:
    """Write each row of ids as one text, without its case, accents and punctuation."""
    return fold_spellings(["\n".join(texts) for texts in ids_as_text(labels)])


def _find_spellings(
    table: pd.DataFrame, ids: Sequence[Hashable], rows_in_block: int
) -> tuple[np.ndarray, pd.DataFrame]:
    """Return each row's place in a list of the table's spellings, and that list.

    A spelling is listed once for each block of rows that has it. Blocks and 32-bit
    codes keep the memory needed to a fraction of the table's own.
    """
    codes = np.empty(len(table), dtype=np.int32)
    first_rows: list[Ints] = []
    n_listed = 0
    for block in chunks(len(table), 1, rows_in_block):
        rows = table.iloc[block]
        by_column = [decoded(rows[name]).factorize()[0] for name in ids]
        block_codes = _combine_codes(by_column, sort=False)
        codes[block] = n_listed + block_codes
        # Codes count up in order of appearance, so each first appears as a new maximum.
        highest_so_far = np.maximum.accumulate(block_codes)
        n_distinct = highest_so_far[-1] + 1
        firsts = np.searchsorted(highest_so_far, np.arange(n_distinct))
        first_rows.append(block.start + firsts)
        n_listed += n_distinct
    listed = table.iloc[np.concatenate(first_rows)].reset_index(drop=True)
    return codes, pd.DataFrame({name: decoded(listed[name]) for name in ids})


def _combine_codes(columns: list[Ints], sort: bool) -> Ints:
    """Give each distinct row of several columns of codes one code, counting from 0.

    The columns may hold -1. The new codes follow the rows' ascending order if `sort`,
    and their order of appearance otherwise.
    """
    if len(columns) == 1 and columns[0].min() >= 0:
        return columns[0]
    combined = np.zeros_like(columns[0])
    for codes in columns:
        n_values = codes.max() + 2  # from -1 to the highest
        combined = pd.factorize(combined * n_values + codes, sort=sort)[0]
    return combined


def _rank_ids(column: pd.Series) -> Ints:
    """Rank a column's ids from 0, with -1 for empty ones, ignoring stray blanks."""
    codes, distinct = column.factorize(sort=True)
    cells = distinct.tolist()
    types_are_text = [issubclass(kind, str) for kind in set(map(type, cells))]
    if not any(types_are_text):
        return codes
    texts = all_as_text(cells)
    if texts == cells and all(texts):
        return codes
    # Categories, and numbers mixed with text, keep the order that they have.
    is_categorical = isinstance(column.dtype, pd.CategoricalDtype)
    sorts_as_text = all(types_are_text) and not is_categorical
    texts_or_none = np.array([text or None for text in texts], dtype=object)
    ranks, _ = pd.factorize(texts_or_none, sort=sorts_as_text)
    return np.append(ranks, -1)[codes]


def _choose_labels(spellings: pd.DataFrame, series_of_spelling: Ints) -> pd.DataFrame:
    """Return a row of ids for each series: its only spelling, or else a tidied one.

    An only spelling keeps its blanks, so that the result joins back to the table.
    """
    by_column = [spellings[name].factorize(sort=True)[0] for name in spellings]
    _, distinct = np.unique(_combine_codes(by_column, sort=True), return_index=True)
    _, first, n_spellings = np.unique(
        series_of_spelling[distinct], return_index=True, return_counts=True
    )
    labels = spellings.iloc[distinct[first]].reset_index(drop=True)
    return tidy_labels(labels, n_spellings > 1)
