"""`score_backtest`: errors, coverage, and a test of one model against another."""

from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from skur._series.rows.libraries import column_names
from skur._series.rows.names import listing
from skur._tables.driver import engine_of
from skur._tables.parsing.columns import as_names, check_present
from skur._tables.scoring.losses import COLUMNS, RANK, LossSums, loss_sums, numbered
from skur._tables.scoring.significance import diebold_mariano


def score_backtest(
    backtest: Any,
    *,
    by: str | Sequence[str] = (),
    baseline: str | None = None,
    id_col: str | Sequence[str] | None = "unique_id",
) -> Any:
    """Score each model of a backtest, on the rows that all of them have.

    Parameters
    ----------
    backtest : pandas, Polars, Dask or Spark DataFrame
        The result of `backtest_table`. A lazy one is computed.
    by : str or list of str, optional
        Columns to score separately by, such as ``"step"`` or the id. ``"level"``
        tells the kinds of totals apart, by the ids that they keep.
    baseline : str, optional
        The model to compare the others with.
    id_col : str, list of str or None, default "unique_id"
        As given to `backtest_table`.

    Returns
    -------
    pandas or Spark DataFrame
        Indexed by ``model`` and then `by`, with ``mae``, ``rmse``, ``mase``, ``bias``
        (forecast less actual), and a column such as ``coverage_0.8`` for each interval.
        Rows without an actual value are left out, and so from ``mase`` are those whose
        ``scale`` is 0 or unknown.

        A baseline adds ``ratio``, the model's MASE over the baseline's, and
        ``p_value``: the two-sided Diebold-Mariano test with Harvey's correction, on
        each window's mean scaled error. It allows for windows that overlap, and is NaN
        under five windows.

        For Spark it is a Spark DataFrame, with the index as its first columns.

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
    remedies: dict[Hashable, str] = {
        **dict.fromkeys(
            [key for key in keys if key != "level"], "Name only its own columns in by."
        ),
        **dict.fromkeys(ids, "Name the right one with id_col, or None for one series."),
        **dict.fromkeys(COLUMNS, "Pass the result of backtest_table."),
    }
    check_present("backtest", found, remedies)
    engine = engine_of(backtest, "backtest", tuple(ids))
    rows = engine.partitions(backtest, found)
    models = engine.sum(engine.map(_models, rows))
    sums = partial(loss_sums, ids, keys, baseline is not None)
    parts = engine.sum(engine.map(sums, models, engine.shuffle(rows)))
    scores = engine.map(partial(_scores, baseline), models, parts)
    return engine.report(engine.fetch(scores))


def _models(rows: pd.DataFrame) -> dict:
    """List the models in order, as keys, so that those of partitions add up."""
    return dict.fromkeys(rows["model"].astype(object).unique().tolist())


def _scores(baseline: Any, models: dict, parts: list[LossSums]) -> pd.DataFrame:
    if baseline is not None and baseline not in models:
        raise ValueError(
            f"baseline must be one of the models {listing(list(models))}, not "
            f"{baseline!r}."
        )
    if not parts:
        raise ValueError(
            "backtest has no row with an actual value and a forecast of every model. "
            "Leave out the models that failed, or backtest more windows."
        )
    cells, labels, sums, counts = (
        pd.concat([getattr(part, name) for part in parts], ignore_index=True)
        for name in ("cells", "labels", "sums", "counts")
    )
    cells["group"] = numbered(labels, list(labels))

    def means(*names: str) -> pd.DataFrame:
        by = [cells[name] for name in names]
        return sums.groupby(by).sum() / counts.groupby(by).sum()

    scores = means("model", "group")
    scores["rmse"] **= 0.5
    if baseline is not None:
        base = list(models).index(baseline)
        scores["ratio"] = scores["mase"].div(scores["mase"].loc[base], level=1)
        by_window = means("model", "group", "window")["mase"].unstack("window")
        overlaps = cells.groupby("group")["overlap"].max()
        scores["p_value"] = _p_values(by_window, overlaps, base)

    model, group = (scores.index.get_level_values(level) for level in (0, 1))
    labels = labels.iloc[np.unique(cells["group"], return_index=True)[1][group]]
    keys = [column for name, column in labels.items() if name != RANK]
    names = pd.Index([list(models)[number] for number in model], name="model")
    return scores.set_axis(pd.MultiIndex.from_arrays([names, *keys]) if keys else names)


def _p_values(means: pd.DataFrame, overlaps: pd.Series, base: int) -> list[float]:
    """Test each model in each group against the baseline, on each window's mean."""
    differences = means.sub(means.loc[base], level=1).to_numpy()
    return [
        np.nan
        if model == base
        else diebold_mariano(row[~np.isnan(row)], int(overlaps[group]))
        for (model, group), row in zip(means.index, differences, strict=True)
    ]
