"""Regressors of text as columns of zeros and ones, and the meaning of a blank cell."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skur._series.rows.names import listing

# Text with more values than this is nearly always an id, or numbers. A lower limit
# would refuse real categories, and a higher one would let dummies fill the memory.
MAX_LEVELS = 200
BLANK = ""  # the level of blank cells. It sorts first, and so it is the baseline.


def levels_of(values: Collection[str], n_blank: int, n_filled: int) -> list[str]:
    """Return the levels of a text regressor, from its distinct values and cell counts.

    Spreadsheets mark an event and leave other cells blank. So blank cells are a level
    if the column has one other value, or if they are at least as common as its average
    value. Rarer blanks among several values are missing data.
    """
    levels = sorted(values)
    is_common = n_blank * len(levels) >= n_filled
    if n_blank and (len(levels) == 1 or is_common):
        return [BLANK, *levels]
    return levels


def blank_means_zero(lowest: float, highest: float, n_blank: int) -> bool:
    """Tell whether a numeric regressor is a flag that is either 1 (True) or blank."""
    return bool(n_blank and lowest == highest == 1)


@dataclass(frozen=True)
class Encoding:
    """The columns of X as they were given, and how each becomes columns of numbers.

    Each level of a text column but the first gets a dummy, named like ``kind=promo``.
    """

    levels: dict[Hashable, list[str] | None]  # None for a column of numbers
    blank_flags: tuple[Hashable, ...] = ()  # columns of numbers in which blank is 0

    @classmethod
    def of(cls, X: pd.DataFrame, finds_flags: bool = True) -> "Encoding":
        """Learn the encoding from the training data.

        `finds_flags` is False for part of a table, whose blanks are already settled.
        """
        if not X.columns.is_unique:
            repeated = listing(X.columns[X.columns.duplicated()].tolist())
            raise ValueError(f"X has several columns named {repeated}. Rename them.")
        levels, flags = {}, []
        for name, column in X.items():
            levels[name] = _text_levels(column)
            if finds_flags and levels[name] is None and _is_one_or_blank(column):
                flags.append(name)
        return cls(levels, tuple(flags))

    @property
    def sources(self) -> list[Hashable]:
        """The name of the column of X behind each column of numbers."""
        return [name for name in self.levels for _ in self.columns_of(name)]

    def columns_of(self, name: Hashable) -> list[Hashable]:
        """Return the names of the columns of numbers that a column of X turns into."""
        levels = self.levels[name]
        if levels is None:
            return [name]
        return [f"{name}={level}" for level in levels[1:]]

    def apply(self, X: pd.DataFrame, unneeded: tuple[int, ...] = ()) -> pd.DataFrame:
        """Return X as columns of numbers, matching its columns by name.

        The result's columns at the places `unneeded` are NaN, and X may lack them.
        """
        optional = [self.sources[place] for place in unneeded]
        X = self._in_training_order(X, optional)
        has_only_numbers = all(dtype.kind in "biuf" for dtype in X.dtypes)
        if has_only_numbers and not self.blank_flags and not any(self.levels.values()):
            return X

        columns: dict[Hashable, Any] = {}
        for name, levels in self.levels.items():
            names = self.columns_of(name)
            if name in optional:
                columns.update(dict.fromkeys(names, np.nan))
            elif levels:
                columns.update(zip(names, _dummies(X[name], levels), strict=True))
            elif name in self.blank_flags:
                columns[name] = _as_numbers(_with_zero_for_blank(X[name]))
            else:
                columns[name] = _as_numbers(X[name])
        return pd.DataFrame(columns, index=X.index)

    def _in_training_order(self, X: pd.DataFrame, optional: list) -> pd.DataFrame:
        """Select the training columns from X, with NaN in the `optional` ones."""
        if optional:
            X = X.drop(columns=optional, errors="ignore")
        lacking = [n for n in self.levels if n not in X.columns and n not in optional]
        if lacking:
            raise ValueError(
                f"X lacks column {listing(lacking)}; it has "
                f"{listing(list(X.columns))}. Give it every column that fit was given, "
                "under the same names."
            )
        if list(X.columns) == list(self.levels):
            return X
        return X.reindex(columns=list(self.levels))


def _is_blank(column: pd.Series) -> np.ndarray:
    """Flag the cells that are missing, empty, or nothing but spaces."""
    if column.dtype.kind in "biufMm":
        return column.isna().to_numpy()
    codes, values = column.factorize()
    is_empty = [isinstance(value, str) and not value.strip() for value in values]
    return np.array([*is_empty, True])[codes]  # a missing cell has the code -1


def _text_levels(column: pd.Series) -> list[str] | None:
    """Return the levels of a column of text, or None if it holds anything else."""
    if column.dtype.kind in "biufMm":
        return None
    values = column.dropna().unique().tolist()
    if not values or not all(isinstance(value, str) for value in values):
        return None
    if len(values) > MAX_LEVELS:
        raise ValueError(
            f"Regressor {column.name!r} is text with {len(values):,} different values, "
            f"and the limit is {MAX_LEVELS}. If they are numbers, convert them with "
            "pd.to_numeric; otherwise group them or leave the column out."
        )
    words = [value for value in values if value.strip()]
    if len(words) < len(values):  # empty text was written on purpose, however rare
        return [BLANK, *sorted(words)]
    n_filled = int(column.count())
    return levels_of(words, len(column) - n_filled, n_filled)


def _is_one_or_blank(column: pd.Series) -> bool:
    """Tell whether a column that is not text passes `blank_means_zero`."""
    is_blank = _is_blank(column)
    if not is_blank.any():
        return False
    numbers = pd.to_numeric(column[~is_blank].astype(object), errors="coerce")
    if numbers.empty or numbers.hasnans:
        return False
    return blank_means_zero(numbers.min(), numbers.max(), int(is_blank.sum()))


def _with_zero_for_blank(column: pd.Series) -> pd.Series:
    """Write 0 into the blank cells of a column."""
    return column.astype(object).mask(_is_blank(column), 0)


def _as_numbers(column: pd.Series) -> pd.api.extensions.ExtensionArray:
    """Convert categories and objects that hold numbers to floats.

    Text and dates stay as they are, and `Records` refuses them with its own message.
    """
    if column.dtype.kind not in "biufMm":
        values = column.astype(object)
        if pd.api.types.infer_dtype(values) not in ("string", "mixed", "mixed-integer"):
            return pd.to_numeric(values, errors="raise").astype(float).array
    return column.array


def _dummies(column: pd.Series, levels: list[str]) -> list[np.ndarray]:
    """Return a column of zeros and ones for each level but the first.

    Blank cells are NaN in all of them, unless blank is a level.
    """
    codes = pd.Index(levels, dtype=object).get_indexer(column.astype(object))
    if BLANK in levels:
        codes = np.where((codes < 0) & _is_blank(column), levels.index(BLANK), codes)
    is_missing = (codes < 0) & column.isna().to_numpy()
    is_unseen = (codes < 0) & ~is_missing
    if is_unseen.any():
        raise ValueError(
            f"Regressor {column.name!r} has the level {column[is_unseen].iloc[0]!r}, "
            f"which training did not show, so its effect is unknown. Use one of "
            f"{listing(levels)}, or fit again on data that has it."
        )
    return [
        np.where(is_missing, np.nan, codes == code) for code in range(1, len(levels))
    ]
