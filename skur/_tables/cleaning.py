"""From a long pandas table as a file gave it, to numbers sorted by series and date."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from skur._core.algebra.arrays import Bools, Floats, Ints
from skur._tables.dates import read_times

_MISSING = ["", ".", "na", "n/a", "#n/a", "nan", "<na>", "null", "none"]


@dataclass(frozen=True)
class Columns:
    """The names of the columns in use."""

    id: str
    time: str
    target: str
    regressors: tuple[str, ...]

    @classmethod
    def of(
        cls,
        keys: tuple[str, str, str],
        table: Sequence[str],
        future: Sequence[str] | None,
    ) -> "Columns":
        """Check the id, time and target `keys` against the tables' own columns."""
        if len(set(keys)) < len(keys):
            raise ValueError(f"id_col, time_col and target_col must differ: {keys}.")
        regressors = [name for name in future or () if name not in keys]
        arguments = dict(zip(keys, ("id_col", "time_col", "target_col"), strict=True))
        needs = [("table", table, [*keys, *regressors])]
        if future is not None:
            needs.append(("future", future, [*keys[:2], *regressors]))
        for role, found, names in needs:
            for name in names:
                if found.count(name) != 1:
                    remedy = "Every further column of future is a regressor."
                    if name in arguments:
                        remedy = f"Name the right one with {arguments[name]}."
                    raise ValueError(
                        f"{role} needs one column {name!r}, but its columns are "
                        f"{found}. {remedy}"
                    )
        return cls(*keys, tuple(regressors))

    @property
    def of_table(self) -> list[str]:
        """Those taken from the table."""
        return [self.id, self.time, self.target, *self.regressors]

    @property
    def of_future(self) -> list[str]:
        """Those taken from the table of future regressors."""
        return [self.id, self.time, *self.regressors]


@dataclass(frozen=True)
class CleanTable:
    """Rows sorted by series, then by date."""

    ids: pd.Index  # distinct and ascending
    dates: pd.Index  # distinct and ascending
    series: Ints  # each row's place in `ids`
    codes: Ints  # each row's place in `dates`
    values: dict[str, Floats]

    @classmethod
    def of(cls, table: pd.DataFrame, evidence: Sequence[pd.Index]) -> "CleanTable":
        """Read a table whose columns are the id, the time, and then numbers."""
        id_name, time_name, *value_names = table.columns
        series, ids = _factorize(table[id_name])
        codes, times = _factorize(table[time_name])
        values = {name: _numbers(table[name], table[id_name]) for name in value_names}

        keep = _labelled_rows(table, series < 0, codes < 0, values)
        if not isinstance(keep, slice) and ids.dtype.kind == "f" and not any(ids % 1):
            ids = ids.astype(np.int64)  # the empty rows had made floats of them
        series, codes, dates = series[keep], codes[keep], times
        if len(times):
            rank, dates = read_times(times, time_name, evidence).factorize(sort=True)
            codes = rank[codes]
        if isinstance(dates, pd.DatetimeIndex):
            dates = pd.DatetimeIndex(dates, freq="infer")

        cells = series * len(dates) + codes
        order = slice(None) if (cells[1:] >= cells[:-1]).all() else cells.argsort()
        values = {name: column[keep][order] for name, column in values.items()}
        ids, dates = ids.rename(id_name), dates.rename(time_name)
        return cls(ids, dates, series[order], codes[order], values)

    def frame(self, ids: pd.Index) -> pd.DataFrame:
        """Return the rows from the first of some ascending `ids` to the last."""
        found = self.ids.get_indexer(ids)
        found = found[found >= 0]
        first, stop = (found.min(), found.max() + 1) if len(found) else (0, 0)
        rows = slice(*np.searchsorted(self.series, [first, stop]))
        index = pd.MultiIndex(
            levels=[self.ids[first:stop].astype(object), self.dates],
            codes=[self.series[rows] - first, self.codes[rows]],
            names=[self.ids.name, self.dates.name],
        )
        return pd.DataFrame({name: v[rows] for name, v in self.values.items()}, index)


def _factorize(column: pd.Series) -> tuple[Ints, pd.Index]:
    """Number the distinct values in order, with -1 for missing and blank ones.

    Text is stripped of spaces only if they alone make a value, or tell two apart.
    """
    codes, distinct = column.factorize(sort=True)
    if distinct.dtype.kind not in "biufMm":
        bare = [(v.strip() or None) if isinstance(v, str) else v for v in distinct]
        if len(set(bare) - {None}) < len(bare):
            merged, distinct = pd.Index(bare).factorize(sort=True)
            codes = np.r_[merged, -1][codes]
    return codes, distinct


def _labelled_rows(
    table: pd.DataFrame, no_id: Bools, no_time: Bools, values: dict[str, Floats]
) -> Bools | slice:
    """Drop the empty rows, and refuse any other that lacks an id or a time."""
    unlabelled = no_id | no_time
    if not unlabelled.any():
        return slice(None)
    empty = np.logical_and.reduce([no_id, no_time, *map(np.isnan, values.values())])
    if (broken := unlabelled & ~empty).any():
        row = broken.argmax()
        raise ValueError(
            f"The row {table.iloc[row].to_dict()} has no "
            f"{table.columns[0 if no_id[row] else 1]!r}. Complete the row or drop it."
        )
    return ~empty


def _numbers(column: pd.Series, ids: pd.Series) -> Floats:
    if column.dtype.kind in "biuf":
        return column.to_numpy(dtype=np.float64, na_value=np.nan)
    codes, distinct = column.factorize()  # in order of appearance
    numbers = np.full(len(distinct) + 1, np.nan)  # code -1 takes the last
    for code, value in enumerate(distinct):
        try:
            numbers[code] = _number(value)
        except (TypeError, ValueError):
            owner: Hashable = ids.iloc[[(codes == code).argmax()]].item()
            raise ValueError(
                f"Column {column.name!r} has {value!r} in series {owner!r}, which is "
                "not a number. Correct it, or read the file with the right decimal, "
                "thousands or na_values option."
            ) from None
    return numbers[codes]


def _number(value: object) -> float:
    is_missing = isinstance(value, str) and value.strip().lower() in _MISSING
    return np.nan if is_missing else float(value)  # type: ignore[arg-type]
