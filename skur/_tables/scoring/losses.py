"""The sums of the losses of some whole series of a backtest."""

import re
from collections.abc import Hashable
from dataclasses import dataclass
from itertools import compress

import numpy as np
import pandas as pd

from skur._core.algebra.arrays import Bools, Ints
from skur._tables.parsing.text import decoded

COLUMNS = ["model", "cutoff", "step", "actual", "forecast", "scale"]
RANK = "skur:rank"


@dataclass(frozen=True)
class LossSums:
    """Tables with a row for each model, group and window."""

    cells: pd.DataFrame  # the model's number, the window's, and its overlap
    labels: pd.DataFrame  # of the group
    sums: pd.DataFrame  # of each loss
    counts: pd.DataFrame  # of the rows that have it


def loss_sums(
    ids: list, keys: list, by_window: bool, models: dict, tables: list[pd.DataFrame]
) -> list[LossSums]:
    """Sum a partition's losses by `keys`, on the rows that all `models` have."""
    rows = pd.DataFrame({name: decoded(cells) for name, cells in tables[0].items()})
    rows = rows.reset_index(drop=True)
    if rows.empty:
        return []
    if "level" in keys and "level" not in rows:
        rows = rows.join(_levels(rows, ids).reset_index(drop=True))
        keys = [each for key in keys for each in [RANK] * (key == "level") + [key]]
    model = pd.Index(list(models), object).get_indexer(rows["model"].astype(object))
    series, losses = numbered(rows, ids), _losses(rows)
    shared = _shared(rows, series, model, len(models), losses["mae"].notna().to_numpy())
    cells = pd.DataFrame({"model": model, "group": numbered(rows, keys), "window": 0})
    cells["overlap"] = 0
    if by_window:
        cells[["window", "overlap"]] = _timing(rows, series, _time_column(rows, ids))
        cells["overlap"] *= losses["mase"].notna()
    cell = numbered(cells[shared], ["model", "group", "window"])
    firsts = np.flatnonzero(shared)[np.unique(cell, return_index=True)[1]]
    by_cell, labels = losses[shared].groupby(cell), rows[keys].iloc[firsts]
    cells = cells[shared].groupby(cell).max()
    return [LossSums(cells, labels, by_cell.sum(), by_cell.count())] * bool(len(cell))


def numbered(rows: pd.DataFrame, names: list) -> Ints:
    """Number the distinct values of some columns, in ascending order."""
    if not names:
        return np.zeros(len(rows), dtype=np.int64)
    return rows.groupby(names, dropna=False, observed=True).ngroup().to_numpy()


def _levels(rows: pd.DataFrame, ids: list) -> pd.DataFrame:
    """Name the ids that each row keeps, as "state/store", and rank the total first."""
    kept, codes = np.unique(rows[ids].notna(), axis=0, return_inverse=True)
    names = ["/".join(map(str, compress(ids, flags))) or "total" for flags in kept]
    ranks = (kept.sum(axis=1) << len(ids)) - kept @ (1 << np.arange(len(ids))[::-1])
    return pd.DataFrame({RANK: ranks, "level": names}).iloc[codes.ravel()]


def _losses(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the columns whose means are the scores."""

    def numbers(name: str) -> np.ndarray:
        return rows[name].to_numpy(np.float64, na_value=np.nan)

    actual, scale = numbers("actual"), numbers("scale")
    error = numbers("forecast") - actual
    losses = {
        "mae": np.abs(error),
        "rmse": error**2,
        "mase": np.abs(error) / np.where(scale > 0, scale, np.nan),
        "bias": error,
    }
    for name in rows:
        match = re.fullmatch(r"lower_(.+)", str(name))
        if match and f"upper_{match[1]}" in rows:
            lower, upper = numbers(name), numbers(f"upper_{match[1]}")
            inside = (lower <= actual) & (actual <= upper)
            losses[f"coverage_{match[1]}"] = np.where(np.isnan(lower), np.nan, inside)
    return pd.DataFrame(losses)


def _shared(
    rows: pd.DataFrame, series: Ints, model: Ints, n_models: int, known: Bools
) -> Bools:
    """Flag the rows that have an error in every model."""
    cells = rows[["cutoff", "step"]].assign(series=series)
    cell = numbered(cells, list(cells))
    if pd.Index(cell * n_models + model).has_duplicates:
        raise ValueError(
            "backtest has several rows for one model, cutoff and step. Name all the "
            "columns that tell its series apart with id_col."
        )
    return (np.bincount(cell, known) == n_models)[cell]


def _time_column(rows: pd.DataFrame, ids: list) -> Hashable:
    """Find it by its type, which is that of the cutoffs, and by its place."""
    names = list(rows)
    before_model = names[: names.index("model")][-1:]
    for name in ("ds", *before_model, *names):
        is_free = name in names and name not in (*ids, *COLUMNS)
        if is_free and rows[name].dtype == rows["cutoff"].dtype:
            return name
    raise ValueError(
        "backtest has lost its time column, which shows how windows overlap. Keep it."
    )


def _timing(rows: pd.DataFrame, series: Ints, time: Hashable) -> pd.DataFrame:
    """Number each row's window from its series' last, and count those it runs into."""
    both = pd.concat([rows["cutoff"], rows[time]], ignore_index=True)
    codes, dates = both.factorize(sort=True)
    cutoff, date = codes.reshape(2, -1) + series * len(dates)
    cutoffs, own = np.unique(cutoff, return_inverse=True)
    stop = np.searchsorted(cutoffs, (series + 1) * len(dates))
    overlap = np.searchsorted(cutoffs, date) - own - 1
    return pd.DataFrame({"window": stop - own, "overlap": overlap})
