"""Find and make rows of a chunk by series and date.

Within a chunk, the key of a series is its *number*: its place in the chunk's labels.
Records that have lost some series keep the numbers of the others.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from skur._algebra.arrays import Bools, Floats, Ints
from skur._series.rows.records import Records

# A row's search key is its series times this, plus its time. A longer series would
# overlap the next, and a far larger value would overflow.
_KEYS_PER_SERIES = 2**40


def numbers_of(rows: Records) -> Ints:
    """Return the number that each series of `rows` has in its chunk."""
    assert rows.names.keys is not None
    return rows.names.keys.get_level_values(0).to_numpy()


def last_rows_up_to(
    rows: Records, row_times: Ints, series: Ints, times: Ints
) -> tuple[Ints, Bools]:
    """Find each series' last row up to a time, and tell whether it is at that time.

    Times are any integers that ascend with the dates. `series` and `times` are pairs,
    and a series without such a row gets another's.
    """
    row_keys = rows.row_series * _KEYS_PER_SERIES + row_times
    wanted = series * _KEYS_PER_SERIES + times
    found = np.searchsorted(row_keys, wanted, side="right") - 1
    return found, row_keys[found] == wanted


def last_rows_up_to_dates(
    rows: Records, series: Ints, dates: pd.Index
) -> tuple[Ints, Bools]:
    """Call `last_rows_up_to` for dates, which need not be among those of the rows."""
    codes = rows.dates.searchsorted(dates, side="right") - 1
    found, is_at_code = last_rows_up_to(rows, rows.codes, series, codes)
    return found, is_at_code & (rows.dates.take(codes) == dates)


def with_regressors_carried(rows: Records) -> Floats:
    """Return the rows' values, with the last known regressors in rows without a target.

    A row of NaN stands for an absent date, and so must not hide the regressors of the
    row before it. A row that has a target keeps its missing regressors.
    """
    is_missing = np.isnan(rows.values)
    is_carried = is_missing & is_missing[:, :1]
    is_carried[:, 0] = False
    is_carried[rows.bounds[:-1][rows.counts > 0]] = False  # nothing precedes these
    if not is_carried.any():
        return rows.values
    row_numbers = np.arange(len(rows.values))[:, None]
    sources = np.maximum.accumulate(np.where(is_carried, 0, row_numbers), axis=0)
    return np.take_along_axis(rows.values, sources, axis=0)


def rows_of(like: Records, series: Ints, dates: pd.Index, values: Floats) -> Records:
    """Make records with the names and columns of `like`, from new rows.

    Each row has an entry in `series`, `dates` and `values`. `series` must ascend.
    """
    codes, distinct_dates = dates.factorize(sort=True)
    distinct_dates = distinct_dates.rename(like.dates.name)
    bounds = np.searchsorted(series, np.arange(len(like.names) + 1))
    return Records(like.names, bounds, distinct_dates, codes, like.columns, values)


@dataclass(frozen=True)
class FutureRows:
    """A chunk's regressors from future. Several series may share a group of rows."""

    rows: Records  # with a series for each group
    group: Ints  # the group of each series of the chunk, or -1

    def check(self, past: Records) -> None:
        """Refuse the series of `past` that have no rows here, or two for one date."""
        rows, groups = self.rows, self.group[numbers_of(past)]
        n_rows = np.append(rows.counts, 0)[groups]  # the group -1 takes the 0
        lacking = np.flatnonzero(n_rows == 0)
        if len(lacking):
            problem = "has no rows in future. Add its regressors for the dates ahead."
            raise past.names.error(lacking, "not_in_future", problem)

        row_groups = rows.row_series
        is_repeated = (np.diff(rows.codes) == 0) & (np.diff(row_groups) == 0)
        repeated_rows = np.flatnonzero(is_repeated)
        groups_of_repeats = row_groups[repeated_rows]
        faulty = np.flatnonzero(np.isin(groups, groups_of_repeats))
        if len(faulty):
            first_repeat = repeated_rows[groups_of_repeats == groups[faulty[0]]][0]
            problem = (
                f"has two rows in future at {rows.dates[rows.codes[first_repeat]]}. "
                "Keep one, or give future the id columns of the table."
            )
            raise past.names.error(faulty, "duplicate_in_future", problem)

    def at(self, numbers: Ints, dates: pd.Index, columns: list) -> Floats:
        """Look up regressors for pairs of series and dates, with NaN if absent."""
        found, is_there = last_rows_up_to_dates(self.rows, self.group[numbers], dates)
        values = np.full((len(numbers), len(columns)), np.nan)
        for place, name in enumerate(columns):
            if name in self.rows.columns:
                given = self.rows.values[found, self.rows.columns.index(name)]
                values[:, place] = np.where(is_there, given, np.nan)
        return values


def same_series(rows: Records, others: Records) -> Records:
    """Keep the series of a chunk that `others` have too."""
    return rows.take(np.flatnonzero(np.isin(numbers_of(rows), numbers_of(others))))
