"""How a whole table writes its dates, numbers and levels, so that all parts agree.

Each part of a table gives a `TableProfile`. Their sum settles the `Schema`, by which
every part is then read.
"""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from skur._algebra.arrays import Floats
from skur._series.rows.dummies import Encoding
from skur._tables.parsing.columns import TableColumns
from skur._tables.parsing.numbers import ColumnProfile, has_number, read_numbers
from skur._tables.parsing.text import as_text, decoded
from skur._tables.parsing.times import TimeCells, TimeColumn, in_one_zone

_FIRST_INEXACT_FLOAT = 2.0**53  # from here on, floats cannot hold every integer


@dataclass(frozen=True)
class TableProfile:
    """The kinds of cell in some rows. Profiles of parts add up to that of the whole."""

    times: TimeCells
    observed_times: TimeCells  # of the rows with a target value, if rows are counted
    profiles: dict[Hashable, ColumnProfile]  # of the target and the regressors
    # An empty row makes a CSV reader turn integer ids into floats. These two sets name
    # the id columns of floats that have an empty cell, and those that have a fraction.
    ids_with_blanks: frozenset[Hashable]
    ids_with_fractions: frozenset[Hashable]

    @classmethod
    def of(
        cls, rows: pd.DataFrame, columns: TableColumns, counts_rows: bool
    ) -> "TableProfile":
        """Profile rows of the table or of future, and count them by date if asked."""
        with_blanks, with_fractions = set(), set()
        for name in columns.ids:
            if name in rows and rows[name].dtype.kind == "f":
                ids = pd.Series(rows[name].unique())
                if ids.hasnans:
                    _refuse_rounded_ids(ids, name)
                    with_blanks.add(name)
                if (ids % 1).any():
                    with_fractions.add(name)
        times = TimeCells.of(rows[columns.time], counts_rows)
        # A row without a date is refused later, unless it is wholly empty. Then its
        # blank cells say nothing of the regressors.
        if rows[columns.time].hasnans:
            rows = rows[rows[columns.time].notna()]
        keys = (*columns.ids, columns.time)
        profiles = {n: ColumnProfile.of(rows[n]) for n in rows if n not in keys}
        observed = rows[columns.time][:0]
        if counts_rows and columns.target in rows:
            observed = rows[columns.time][has_number(rows[columns.target])]
        return cls(
            times=times,
            observed_times=TimeCells.of(observed, counts_rows=False),
            profiles=profiles,
            ids_with_blanks=frozenset(with_blanks),
            ids_with_fractions=frozenset(with_fractions),
        )

    def __add__(self, other: "TableProfile") -> "TableProfile":
        """Combine the results of two parts of a table."""
        profiles = {
            name: profile + other.profiles[name]
            for name, profile in self.profiles.items()
        }
        return TableProfile(
            self.times + other.times,
            self.observed_times + other.observed_times,
            profiles,
            self.ids_with_blanks | other.ids_with_blanks,
            self.ids_with_fractions | other.ids_with_fractions,
        )


@dataclass(frozen=True)
class Schema:
    """The way to read any rows of a table and of its future."""

    columns: TableColumns
    times: TimeColumn
    future_times: TimeColumn | None
    observed_dates: pd.Index  # at which some series has a value, if rows were counted
    decimal_marks: dict[Hashable, str]  # for each column of numbers
    encoding: Encoding  # of the regressors
    flags: frozenset[Hashable]  # regressors that may be written as true and false
    integer_ids: frozenset[Hashable]  # id columns that only empty rows have made floats

    @classmethod
    def of(
        cls,
        columns: TableColumns,
        table: TableProfile,
        future: TableProfile | None = None,
    ) -> "Schema":
        """Settle the schema from whole profiles, or refuse what is ambiguous."""
        times, future_times = _read_times(columns.time, table, future)
        future_profiles = future.profiles if future else {}
        # Only the table gives a regressor its levels, unless only future has it.
        profiles = future_profiles | table.profiles
        levels = {name: profiles[name].levels(name) for name in columns.regressors}
        decimal_marks = {}
        for name, profile in profiles.items():
            if not levels.get(name):
                in_both = profile + future_profiles.get(name, ColumnProfile())
                decimal_marks[name] = in_both.decimal_mark(name)
        flags = [name for name in columns.regressors if profiles[name].is_flag]
        blank_flags = [name for name in flags if profiles[name].is_one_or_blank]
        return cls(
            columns=columns,
            times=times,
            future_times=future_times,
            observed_dates=times.dates_of(table.observed_times),
            decimal_marks=decimal_marks,
            encoding=Encoding(levels, tuple(blank_flags)),
            flags=frozenset(flags),
            integer_ids=table.ids_with_blanks - table.ids_with_fractions,
        )

    def dummies_of(self, names: list[Hashable]) -> list[Hashable]:
        """Return the names of the columns of numbers that some regressors turn into."""
        return [each for name in names for each in self.encoding.columns_of(name)]

    def values(self, rows: pd.DataFrame, names: list[Hashable]) -> Floats:
        """Read the target or regressors as a matrix, with NaN for an absent column."""
        parts = [np.empty((len(rows), 0))]
        for name in names:
            if name not in rows:
                n_columns = len(self.encoding.columns_of(name))
                parts.append(np.full((len(rows), n_columns), np.nan))
            elif self.encoding.levels.get(name):
                parts.append(self._read_dummies(rows, name))
            else:
                parts.append(self._read_numbers(rows, name)[:, None])
        return np.hstack(parts)

    def _read_dummies(self, rows: pd.DataFrame, name: Hashable) -> Floats:
        """Read a regressor of text as a column for each of its levels but the first."""
        codes, cells = decoded(rows[name]).factorize()
        texts = [as_text(cell) or None for cell in cells]
        # An empty cell has the code -1, and so takes the extra None at the end.
        distinct = pd.DataFrame({name: np.array([*texts, None], dtype=object)})
        dummies = Encoding({name: self.encoding.levels[name]}).apply(distinct)
        return dummies.to_numpy(np.float64)[codes]

    def _read_numbers(self, rows: pd.DataFrame, name: Hashable) -> Floats:
        """Read a column of numbers, or refuse its first cell that is no number."""
        mark, is_flag = self.decimal_marks[name], name in self.flags
        numbers, bad_row = read_numbers(rows[name], mark, is_flag)
        if bad_row is not None:
            raise ValueError(
                f"Column {name!r} has {rows[name].iloc[bad_row]!r}"
                f"{self._mention_series(rows, bad_row)}, which is not a number like "
                "the others. Correct it, or read the file with the right decimal, "
                "thousands or na_values option."
            )
        if name in self.encoding.blank_flags:
            return np.where(np.isnan(numbers), 0.0, numbers)
        return numbers

    def _mention_series(self, rows: pd.DataFrame, row: int) -> str:
        """Return the words " in series ..." for one row, or "" if it has no ids."""
        names = [name for name in self.columns.ids if name in rows]
        key = tuple(rows[name].iloc[[row]].item() for name in names)
        if not key:
            return ""
        return f" in series {key[0] if len(key) == 1 else key!r}"


def _read_times(
    name: Hashable, table: TableProfile, future: TableProfile | None
) -> tuple[TimeColumn, TimeColumn | None]:
    """Parse the time columns of a table and its future, in one format and one zone."""
    found = [table.times, future.times] if future else [table.times]
    evidence = [each.cells for each in found]
    parsed = in_one_zone(*(TimeColumn.of(each, name, evidence) for each in found))
    return parsed[0], parsed[1] if future else None


def _refuse_rounded_ids(ids: pd.Series, name: Hashable) -> None:
    """Refuse integer ids that lost digits when a reader made floats of them."""
    if (ids.abs() >= _FIRST_INEXACT_FLOAT).any():
        raise ValueError(
            f"Column {name!r} holds ids too large for floats, so they have "
            f"lost digits. Read the file with dtype={{{name!r}: 'Int64'}}."
        )
