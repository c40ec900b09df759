"""Regressors of text, as columns of zeros and ones."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skur._series.rows.names import listing

MAX_LEVELS = 200


@dataclass(frozen=True)
class Encoding:
    """The columns of X as they were given, with the levels of those that hold text.

    Each level but the first gets a dummy, named like ``kind=promo``.
    """

    levels: dict[Hashable, list[str] | None]

    @classmethod
    def of(cls, X: pd.DataFrame) -> "Encoding":
        """Note the levels that training shows."""
        if not X.columns.is_unique:
            twice = listing(X.columns[X.columns.duplicated()].tolist())
            raise ValueError(f"X has several columns named {twice}. Rename them.")
        return cls({name: _levels(X[name]) for name in X.columns})

    @property
    def sources(self) -> list[Hashable]:
        """The column of X behind each column of numbers."""
        return [name for name in self.levels for _ in self.columns_of(name)]

    def columns_of(self, name: Hashable) -> list[Hashable]:
        """Return the names of the columns that one of X's turns into."""
        levels = self.levels[name]
        return [name] if levels is None else [f"{name}={each}" for each in levels[1:]]

    def apply(self, X: pd.DataFrame, unneeded: tuple[int, ...] = ()) -> pd.DataFrame:
        """Match columns by name, and return numbers: NaN in the `unneeded` places."""
        optional = [self.sources[place] for place in unneeded]
        X = X.drop(columns=optional, errors="ignore") if optional else X
        absent = [name for name in self.levels if name not in X.columns]
        if needed := [name for name in absent if name not in optional]:
            raise ValueError(
                f"X lacks column {listing(needed)}; it has {listing(list(X.columns))}. "
                "Give it every column that fit was given, under the same names."
            )
        if list(X.columns) != list(self.levels):
            X = X.reindex(columns=list(self.levels))
        if all(dtype.kind in "biuf" for dtype in X.dtypes) and not any(
            self.levels.values()
        ):
            return X
        columns: dict[Hashable, Any] = {}
        for name, levels in self.levels.items():
            parts = _dummies(X[name], levels) if levels else [_numbers(X[name])]
            columns.update(zip(self.columns_of(name), parts, strict=True))
        return pd.DataFrame(columns, index=X.index)


def _levels(column: pd.Series) -> list[str] | None:
    if column.dtype.kind in "biufMm":
        return None
    levels = column.dropna().unique().tolist()
    if not levels or not all(isinstance(level, str) for level in levels):
        return None
    if len(levels) > MAX_LEVELS:
        raise ValueError(
            f"Regressor {column.name!r} is text with {len(levels):,} different values, "
            f"and the limit is {MAX_LEVELS}. If they are numbers, convert them with "
            "pd.to_numeric; otherwise group them or leave the column out."
        )
    return sorted(levels)


def _numbers(column: pd.Series) -> pd.api.extensions.ExtensionArray:
    """Unwrap categories and objects that are numbers. Other types are refused later."""
    if column.dtype.kind not in "biufMm":
        values = column.astype(object)
        if pd.api.types.infer_dtype(values) not in ("string", "mixed", "mixed-integer"):
            return pd.to_numeric(values, errors="raise").astype(float).array
    return column.array


def _dummies(column: pd.Series, levels: list[str]) -> list[np.ndarray]:
    codes = pd.Index(levels, dtype=object).get_indexer(column.astype(object))
    missing = column.isna().to_numpy()
    if (unseen := (codes < 0) & ~missing).any():
        raise ValueError(
            f"Regressor {column.name!r} has the level {column[unseen].iloc[0]!r}, "
            f"which training did not show, so its effect is unknown. Use one of "
            f"{listing(levels)}, or fit again on data that has it."
        )
    return [np.where(missing, np.nan, codes == code) for code in range(1, len(levels))]
