"""Rows of a chunk by series and date, where a series' key is its number."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from skur._core.algebra.arrays import Bools, Floats, Ints
from skur._series.rows.records import Records


def numbers_of(rows: Records) -> Ints:
    """Return the number in its chunk of each series."""
    assert rows.names.keys is not None
    return rows.names.keys.get_level_values(0).to_numpy()


def rows_up_to(rows: Records, series: Ints, dates: pd.Index) -> tuple[Ints, Bools]:
    """Find each series' last row up to a date, and whether it is at that date."""
    width = len(rows.dates)
    codes = rows.dates.searchsorted(dates, side="right") - 1
    cells = rows.row_series * width + rows.codes
    found = np.searchsorted(cells, series * width + codes, side="right") - 1
    is_own = found >= rows.bounds[series]
    return found, is_own & (rows.dates.take(rows.codes[found]) == dates)


def rows_of(like: Records, series: Ints, dates: pd.Index, values: Floats) -> Records:
    """Make records with the names and columns of `like`, from ascending series."""
    codes, distinct = dates.factorize(sort=True)
    bounds = np.searchsorted(series, np.arange(len(like.names) + 1))
    distinct = distinct.rename(like.dates.name)
    return Records(like.names, bounds, distinct, codes, like.columns, values)


@dataclass(frozen=True)
class FutureRows:
    """The regressors that are known ahead, for groups of series."""

    rows: Records
    group: Ints  # of each series of the chunk, or -1

    def check(self, series: Records) -> None:
        """Refuse series that have no rows here, or two for one date."""
        group, rows = self.group[numbers_of(series)], self.rows
        if len(lacking := np.flatnonzero(np.r_[rows.counts, 0][group] == 0)):
            problem = "has no rows in future. Add its regressors for the dates ahead."
            raise series.names.error(lacking, "not_in_future", problem)
        owner = rows.row_series
        twice = np.flatnonzero((np.diff(rows.codes) == 0) & (np.diff(owner) == 0))
        if len(faulty := np.flatnonzero(np.isin(group, owner[twice]))):
            date = rows.dates[rows.codes[twice[owner[twice] == group[faulty[0]]][0]]]
            raise series.names.error(
                faulty,
                "duplicate_in_future",
                f"has two rows in future at {date}. Keep one, or give future the id "
                "columns of the table.",
            )

    def at(self, numbers: Ints, dates: pd.Index, columns: list) -> Floats:
        """Look up each series at each date, with NaN for what is not here."""
        found, is_there = rows_up_to(self.rows, self.group[numbers], dates)
        values = np.full((len(numbers), len(columns)), np.nan)
        for place, name in enumerate(columns):
            if name in self.rows.columns:
                own = self.rows.values[found, self.rows.columns.index(name)]
                values[:, place] = np.where(is_there, own, np.nan)
        return values
