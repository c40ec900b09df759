"""How a whole table writes its dates, numbers and levels, so that all parts agree."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from skur._core.algebra.arrays import Floats
from skur._series.rows.dummies import MAX_LEVELS, Encoding
from skur._tables.parsing.columns import Columns
from skur._tables.parsing.numbers import ColumnProfile, read_numbers
from skur._tables.parsing.text import as_text, decoded
from skur._tables.parsing.times import TimeCells, Times, in_one_zone

_EXACT_FLOATS = 2.0**53


@dataclass(frozen=True)
class TableProfile:
    """What some rows show. Those of the parts of a table add up to the whole's."""

    times: TimeCells
    profiles: dict[Hashable, ColumnProfile]
    with_empty_ids: frozenset[Hashable]  # id columns of floats
    with_fractions: frozenset[Hashable]

    @classmethod
    def of(
        cls, rows: pd.DataFrame, columns: Columns, counts_rows: bool
    ) -> "TableProfile":
        """Look at rows of the table, or of future."""
        values = [n for n in rows if n not in (*columns.ids, columns.time)]
        floats = {
            name: pd.Series(rows[name].unique())
            for name in columns.ids
            if name in rows and rows[name].dtype.kind == "f"
        }
        for name, ids in floats.items():
            if ids.hasnans and (ids.abs() >= _EXACT_FLOATS).any():
                raise ValueError(
                    f"Column {name!r} holds ids too large for floats, so they have "
                    f"lost digits. Read the file with dtype={{{name!r}: 'Int64'}}."
                )
        return cls(
            TimeCells.of(rows[columns.time], counts_rows),
            {name: ColumnProfile.of(rows[name]) for name in values},
            frozenset(name for name, ids in floats.items() if ids.hasnans),
            frozenset(name for name, ids in floats.items() if (ids % 1).any()),
        )

    def __add__(self, other: "TableProfile") -> "TableProfile":
        return TableProfile(
            self.times + other.times,
            {
                name: profile + other.profiles[name]
                for name, profile in self.profiles.items()
            },
            self.with_empty_ids | other.with_empty_ids,
            self.with_fractions | other.with_fractions,
        )


@dataclass(frozen=True)
class Schema:
    """The way to read any rows of a table and of its future."""

    columns: Columns
    times: Times
    future_times: Times | None
    marks: dict[Hashable, str]  # the decimal mark of each column of numbers
    encoding: Encoding  # of the regressors
    integer_ids: frozenset[Hashable]  # that empty rows have made floats of

    @classmethod
    def of(
        cls, columns: Columns, table: TableProfile, future: TableProfile | None = None
    ) -> "Schema":
        """Settle it, or refuse what is ambiguous."""
        seen = [table.times, future.times] if future else [table.times]
        cells = [part.cells for part in seen]
        times, *more = in_one_zone(*(Times.of(s, columns.time, cells) for s in seen))
        ahead, later = (more[0], future.profiles) if future else (None, {})
        profiles = later | table.profiles
        levels = {name: _levels(profiles[name], name) for name in columns.regressors}
        marks = {
            name: (profile + later.get(name, ColumnProfile())).decimal_mark(name)
            for name, profile in profiles.items()
            if not levels.get(name)
        }
        integer_ids = table.with_empty_ids - table.with_fractions
        return cls(columns, times, ahead, marks, Encoding(levels), integer_ids)

    def dummies_of(self, names: list[Hashable]) -> list[Hashable]:
        """Return the columns of numbers that some regressors turn into."""
        return [each for name in names for each in self.encoding.columns_of(name)]

    def values(self, rows: pd.DataFrame, names: list[Hashable]) -> Floats:
        """Read the target or regressors, with NaN for a column that `rows` lack."""
        parts = [np.empty((len(rows), 0))]
        for name in names:
            if name not in rows:
                parts.append(np.full((len(rows), len(self.dummies_of([name]))), np.nan))
            elif levels := self.encoding.levels.get(name):
                codes, cells = decoded(rows[name]).factorize()
                words = np.array([*(as_text(c) or None for c in cells), None], object)
                dummies = Encoding({name: levels}).apply(pd.DataFrame({name: words}))
                parts.append(dummies.to_numpy(np.float64)[codes])
            else:
                parts.append(self._numbers(rows, name)[:, None])
        return np.hstack(parts)

    def _numbers(self, rows: pd.DataFrame, name: Hashable) -> Floats:
        numbers, row = read_numbers(rows[name], self.marks[name])
        if row is None:
            return numbers
        key = tuple(rows[n].iloc[[row]].item() for n in self.columns.ids if n in rows)
        owner = f" in series {key[0] if len(key) == 1 else key!r}" if key else ""
        raise ValueError(
            f"Column {name!r} has {rows[name].iloc[row]!r}{owner}, which is not a "
            "number like the others. Correct it, or read the file with the right "
            "decimal, thousands or na_values option."
        )


def _levels(profile: ColumnProfile, name: Hashable) -> list[str] | None:
    if len(levels := profile.levels or []) > MAX_LEVELS:
        raise ValueError(
            f"Regressor {name!r} is text with over {MAX_LEVELS} different values, such "
            f"as {profile.words[0]!r}. If they are numbers, convert them; otherwise "
            "group them or leave the column out."
        )
    return levels or None
