"""Sum the losses of a backtest in each partition, so that little has to travel.

A *group* holds the rows that `score_backtest` scores together, as `by` says. A *cell*
holds the rows of one model in one group and window.
"""

import re
from collections.abc import Hashable
from dataclasses import dataclass
from itertools import compress

import numpy as np
import pandas as pd

from skur._algebra.arrays import Bools, Floats, Ints
from skur._tables.parsing.text import decoded

REQUIRED_COLUMNS = ["model", "cutoff", "step", "actual", "forecast", "scale"]
LEVEL_RANK = "skur:rank"  # the column that sorts the levels of a hierarchy
COMPARED_LOSS = "compared"  # the loss by which models are compared with the baseline


@dataclass(frozen=True)
class LossSums:
    """The losses of one partition. Each table has a row for each cell."""

    cells: pd.DataFrame  # "model", "window", "overlap", "top_level" and "bottom_level"
    labels: pd.DataFrame  # the values of the `by` columns
    sums: pd.DataFrame  # a column for each loss
    counts: pd.DataFrame  # how many rows went into each sum


def loss_sums(
    ids: list,
    by: list,
    compared_power: int | None,
    models: dict,
    tables: list[pd.DataFrame],
) -> list[LossSums]:
    """Sum a partition's losses in each cell, on the rows that all `models` have.

    `compared_power` is the power of the scaled errors by which models are compared,
    or None if there is no baseline. The result is a list of at most one item, so that
    the results of partitions can be added.
    """
    rows = pd.DataFrame({name: decoded(column) for name, column in tables[0].items()})
    rows = rows.reset_index(drop=True)
    if rows.empty:
        return []
    level_ranks, level_names = _hierarchy_levels(rows, ids)
    if "level" in by and "level" not in rows:
        rows[LEVEL_RANK], rows["level"] = level_ranks, level_names
        place = by.index("level")
        by = [*by[:place], LEVEL_RANK, *by[place:]]

    series = group_numbers(rows, ids)
    model = pd.Index(list(models), object).get_indexer(rows["model"].astype(object))
    losses = _losses_by_row(rows)
    keys = pd.DataFrame({"model": model, "group": group_numbers(rows, by)})
    keys["window"], keys["overlap"], keys["level"] = 0, 0, level_ranks
    if compared_power is not None:
        losses[COMPARED_LOSS] = losses["mase"] ** compared_power
        window, overlap = _windows_and_overlaps(rows, series, _time_column(rows, ids))
        keys["window"] = window
        keys["overlap"] = np.where(losses["mase"].notna(), overlap, 0)

    has_error = losses["mae"].notna().to_numpy()
    is_scored = _known_for_all_models(rows, series, model, len(models), has_error)
    if not is_scored.any():
        return []
    keys, losses, labels = keys[is_scored], losses[is_scored], rows.loc[is_scored, by]
    cell = group_numbers(keys, ["model", "group", "window"])
    cells = keys.groupby(cell).agg(
        model=("model", "first"),
        window=("window", "first"),
        overlap=("overlap", "max"),
        top_level=("level", "min"),
        bottom_level=("level", "max"),
    )
    _, first_rows = np.unique(cell, return_index=True)
    by_cell = losses.groupby(cell)
    return [LossSums(cells, labels.iloc[first_rows], by_cell.sum(), by_cell.count())]


def group_numbers(rows: pd.DataFrame, names: list) -> Ints:
    """Number the distinct values of some columns, in ascending order."""
    if not names:
        return np.zeros(len(rows), dtype=np.int64)
    return rows.groupby(names, dropna=False, observed=True).ngroup().to_numpy()


def _hierarchy_levels(rows: pd.DataFrame, ids: list) -> tuple[Ints, np.ndarray]:
    """Return the rank and the name of each row's level, such as "state/store".

    A level is the set of ids that are not null. Levels with fewer ids rank first, and
    among equals those with the earlier ids. The ranks agree between partitions.
    """
    has_id = rows[ids].notna()
    level = group_numbers(has_id, ids)
    _, first_rows = np.unique(level, return_index=True)
    kept = has_id.to_numpy(bool)[first_rows]
    names = ["/".join(map(str, compress(ids, flags))) or "total" for flags in kept]
    as_binary_number = kept @ 2 ** np.arange(len(ids))[::-1]
    ranks = kept.sum(axis=1) * 2 ** len(ids) - as_binary_number
    return ranks[level], np.array(names, dtype=object)[level]


def _losses_by_row(rows: pd.DataFrame) -> pd.DataFrame:
    """Return each row's losses, in columns named for the scores that they lead to."""
    actual, scale = _as_floats(rows["actual"]), _as_floats(rows["scale"])
    error = _as_floats(rows["forecast"]) - actual
    losses = {
        "mae": np.abs(error),
        "rmse": error**2,
        "mase": np.abs(error) / np.where(scale > 0, scale, np.nan),
        "bias": error,
    }
    for name in rows:
        match = re.fullmatch(r"lower_(.+)", str(name))
        if match and f"upper_{match[1]}" in rows:
            lower, upper = _as_floats(rows[name]), _as_floats(rows[f"upper_{match[1]}"])
            inside = (lower <= actual) & (actual <= upper)
            losses[f"coverage_{match[1]}"] = np.where(np.isnan(lower), np.nan, inside)
    return pd.DataFrame(losses)


def _as_floats(column: pd.Series) -> Floats:
    """Return a column of any numeric type as floats, with NaN for null."""
    return column.to_numpy(np.float64, na_value=np.nan)


def _known_for_all_models(
    rows: pd.DataFrame, series: Ints, model: Ints, n_models: int, has_error: Bools
) -> Bools:
    """Flag the rows at whose series, cutoff and step every model has an error."""
    keys = rows[["cutoff", "step"]].assign(series=series)
    target = group_numbers(keys, list(keys))
    if pd.Index(target * n_models + model).has_duplicates:
        raise ValueError(
            "backtest has several rows for one model, cutoff and step. Name all the "
            "columns that tell its series apart with id_col."
        )
    n_errors = np.bincount(target, has_error)
    return n_errors[target] == n_models


def _time_column(rows: pd.DataFrame, ids: list) -> Hashable:
    """Find the column of the dates forecast, which has the type of the cutoffs.

    If several have that type, prefer the default name, and then the place where
    `backtest_table` puts the dates.
    """
    names = list(rows)
    before_model = names[: names.index("model")][-1:]
    for name in ("ds", *before_model, *names):
        is_candidate = name in names and name not in (*ids, *REQUIRED_COLUMNS)
        if is_candidate and rows[name].dtype == rows["cutoff"].dtype:
            return name
    raise ValueError(
        "backtest has lost its time column, which shows how windows overlap. Keep it."
    )


def _windows_and_overlaps(
    rows: pd.DataFrame, series: Ints, time: Hashable
) -> tuple[Ints, Ints]:
    """Return each row's window, and how many later cutoffs precede the row's date.

    Windows are numbered backwards, so that the last one of every series is 1.
    """
    all_times = pd.concat([rows["cutoff"], rows[time]], ignore_index=True)
    ranks, distinct_times = all_times.factorize(sort=True)
    n_times = len(distinct_times)
    # With these keys one sorted array holds the cutoffs of all series, one by one.
    cutoff_key = series * n_times + ranks[: len(rows)]
    date_key = series * n_times + ranks[len(rows) :]
    cutoffs, own_cutoff = np.unique(cutoff_key, return_inverse=True)
    end_of_series = np.searchsorted(cutoffs, (series + 1) * n_times)
    overlap = np.searchsorted(cutoffs, date_key) - own_cutoff - 1
    return end_of_series - own_cutoff, overlap
