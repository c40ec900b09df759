"""`score_backtest`: errors, coverage, and a test of one model against another."""

import re
from collections.abc import Hashable, Sequence
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from skur._core.algebra.arrays import Ints
from skur._series.rows.libraries import column_names, to_pandas
from skur._series.rows.names import listing
from skur._tables.parsing.columns import as_names, check_present
from skur._tables.scoring.significance import diebold_mariano

_COLUMNS = ["model", "cutoff", "step", "actual", "forecast", "scale"]


def score_backtest(
    backtest: Any,
    *,
    by: str | Sequence[str] = (),
    baseline: str | None = None,
    id_col: str | Sequence[str] | None = "unique_id",
) -> pd.DataFrame:
    """Score each model of a backtest, on the rows that all of them have.

    Parameters
    ----------
    backtest : pandas, Polars or Dask DataFrame
        The result of `backtest_table`. A lazy one is collected.
    by : str or list of str, optional
        Columns to score separately by, such as ``"step"`` or the id. ``"level"``
        tells the kinds of totals apart, by the ids that they keep.
    baseline : str, optional
        The model to compare the others with.
    id_col : str, list of str or None, default "unique_id"
        As given to `backtest_table`.

    Returns
    -------
    pandas.DataFrame
        Indexed by ``model`` and then `by`, with ``mae``, ``rmse``, ``mase``, ``bias``
        (forecast less actual), and a column such as ``coverage_0.8`` for each interval.
        Rows without an actual value are left out, and so from ``mase`` are those whose
        ``scale`` is 0 or unknown.

        A baseline adds ``ratio``, the model's MASE over the baseline's, and
        ``p_value``: the two-sided Diebold-Mariano test with Harvey's correction, on
        each window's mean scaled error. It allows for windows that overlap, and is NaN
        under five windows.

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from sktime.forecasting.naive import NaiveForecaster
    >>> from skur import PlugInAR, backtest_table, score_backtest
    >>> table = load_airline().rename("y").rename_axis("ds").reset_index()
    >>> models = {"ar": PlugInAR(13), "naive": NaiveForecaster(sp=12)}
    >>> backtest = backtest_table(models, table, 6, n_windows=8, id_col=None)
    >>> scores = score_backtest(backtest, baseline="naive", id_col=None)
    >>> scores[["mae", "mase", "ratio", "p_value"]].round(2)
             mae  mase  ratio  p_value
    model
    ar     16.43  0.55   0.44     0.03
    naive  36.98  1.24   1.00      NaN
    """
    ids, found = as_names(id_col), column_names(backtest, "backtest")
    keys = [name for name in dict.fromkeys(as_names(by)) if name != "model"]
    by_level = "level" in keys and "level" not in found
    remedies: dict[Hashable, str] = {
        **dict.fromkeys(set(keys) - {"level"}, "Name only its own columns in by."),
        **dict.fromkeys(ids, "Name the right one with id_col, or None for one series."),
        **dict.fromkeys(_COLUMNS, "Pass the result of backtest_table."),
    }
    check_present("backtest", found, remedies)
    rows = to_pandas(backtest, found).reset_index(drop=True)
    if by_level:
        rows["level"] = _levels(rows, ids)
    model, models = rows["model"].astype(object).factorize()
    if baseline is not None and baseline not in models:
        raise ValueError(
            f"baseline must be one of the models {listing(list(models))}, not "
            f"{baseline!r}."
        )
    series = _numbered(rows, ids)
    losses = _losses(rows)
    shared = _shared(rows, series, model, losses["mae"].notna().to_numpy())
    group = _numbered(rows, keys)
    scores = losses[shared].groupby([model[shared], group[shared]]).mean()
    scores["rmse"] **= 0.5
    if baseline is not None:
        timing = _timing(rows, series, _time_column(rows, ids))
        timing = timing.assign(model=model, group=group, loss=losses["mase"])[shared]
        base = models.get_loc(baseline)
        scores["ratio"] = scores["mase"].div(scores["mase"].loc[base], level=1)
        scores["p_value"] = _p_values(timing.dropna(), base, scores.index)

    model, groups = (scores.index.get_level_values(level) for level in (0, 1))
    labels = rows[keys].iloc[np.unique(group, return_index=True)[1][groups]]
    names = pd.Index(models[model].tolist(), name="model")
    index = pd.MultiIndex.from_arrays([names, *(labels[name] for name in keys)])
    return scores.set_axis(index if keys else names)


def _numbered(rows: pd.DataFrame, names: list) -> Ints:
    if not names:
        return np.zeros(len(rows), dtype=np.int64)
    return rows.groupby(names, dropna=False, observed=True).ngroup().to_numpy()


def _levels(rows: pd.DataFrame, ids: list) -> pd.Categorical:
    """Name each row's grouping, as "state/store", from the grand "total" down."""
    kept, codes = np.unique(rows[ids].notna(), axis=0, return_inverse=True)
    names = ["/".join(map(str, compress(ids, flags))) or "total" for flags in kept]
    order = np.lexsort([-np.arange(len(kept)), kept.sum(axis=1)])
    levels = pd.Categorical.from_codes(codes.ravel(), names)
    return levels.reorder_categories([names[place] for place in order])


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


def _shared(rows: pd.DataFrame, series: Ints, model: Ints, known: Any) -> np.ndarray:
    """Flag the rows that have an error in every model."""
    cells = rows[["cutoff", "step"]].assign(series=series)
    cell, n_models = _numbered(cells, list(cells)), model.max(initial=0) + 1
    if pd.Index(cell * n_models + model).has_duplicates:
        raise ValueError(
            "backtest has several rows for one model, cutoff and step. Name all the "
            "columns that tell its series apart with id_col."
        )
    shared = (np.bincount(cell, known) == n_models)[cell]
    if not shared.any():
        raise ValueError(
            "backtest has no row with an actual value and a forecast of every model. "
            "Leave out the models that failed, or backtest more windows."
        )
    return shared


def _time_column(rows: pd.DataFrame, ids: list) -> Hashable:
    """Find it by its type, which is that of the cutoffs, and by its place."""
    names = list(rows)
    before_model = names[: names.index("model")][-1:]
    for name in ("ds", *before_model, *names):
        is_free = name in names and name not in (*ids, *_COLUMNS)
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


def _p_values(timing: pd.DataFrame, base: int, index: pd.MultiIndex) -> list[float]:
    """Test each model in each group against the baseline there."""
    means = (
        timing.groupby(["model", "group", "window"])["loss"].mean().unstack("window")
    )
    means = means.reindex(index)
    overlaps = timing.groupby("group")["overlap"].max()
    differences = means.sub(means.loc[base], level=1).to_numpy()
    return [
        np.nan
        if model == base
        else diebold_mariano(row[~np.isnan(row)], int(overlaps.get(group, 0)))
        for (model, group), row in zip(index, differences, strict=True)
    ]
