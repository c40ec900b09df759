"""`score_backtest`: errors, coverage, and a test of one model against another."""

import warnings
from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtr

from skur._algebra.arrays import Floats
from skur._checks import one_of
from skur._series.rows.libraries import column_names
from skur._series.rows.names import listing
from skur._tables.driver import engine_of
from skur._tables.parsing.columns import as_names, check_present
from skur._tables.scoring.losses import (
    COMPARED_LOSS,
    LEVEL_RANK,
    REQUIRED_COLUMNS,
    LossSums,
    group_numbers,
    loss_sums,
)

_POWER_OF_LOSS = {"absolute": 1, "squared": 2}
# Fewer windows say too little about the variance of a difference in loss. With a higher
# number, short backtests would get no test.
_FEWEST_WINDOWS_TO_TEST = 5
# Losses that differ by less than this share count as equal. With less, two ways to
# compute one model test as different. With far more, real differences are lost.
_ROUNDING = 1e-9
_MIXED_LEVELS = (
    "These scores mix totals with the series that they sum, and the totals' larger "
    'errors inflate them. Add "level" to by, as in by="level", to score each kind of '
    "total on its own."
)


def score_backtest(
    backtest: Any,
    *,
    by: str | Sequence[str] = (),
    baseline: str | None = None,
    id_col: str | Sequence[str] | None = "unique_id",
    loss: str = "absolute",
) -> Any:
    """Score each model of a backtest, on the rows that all of them have.

    Parameters
    ----------
    backtest : pandas, Polars, Dask or Spark DataFrame
        The result of `backtest_table`. A lazy one is computed.
    by : str or list of str, optional
        Columns to score separately by, such as ``"step"`` or the id. ``"level"``
        tells the kinds of totals apart, by the ids that they keep. A score that mixes
        totals with their members comes with a warning.
    baseline : str, optional
        The model to compare the others with.
    id_col : str, list of str or None, default "unique_id"
        As given to `backtest_table`.
    loss : {"absolute", "squared"}, default "absolute"
        The loss of the scaled errors behind ``ratio`` and ``p_value``. "squared" gives
        the ratio of mean squared errors, as economists report it.

    Returns
    -------
    pandas or Spark DataFrame
        Indexed by ``model`` and then `by`, with ``mae``, ``rmse``, ``mase``, ``bias``
        (forecast less actual), and a column such as ``coverage_0.8`` for each interval.
        Rows without an actual value are left out, and so from ``mase`` are those whose
        ``scale`` is 0 or unknown.

        A baseline adds ``ratio``, the model's mean loss over the baseline's, which by
        default is the ratio of their MASE. It also adds ``p_value``: the two-sided
        Diebold-Mariano test with Harvey's correction, on each window's mean loss. The
        test allows for windows that overlap, and is NaN under five windows.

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
    power = _POWER_OF_LOSS[one_of("loss", loss, tuple(_POWER_OF_LOSS))]
    ids, columns = as_names(id_col), column_names(backtest, "backtest")
    by_columns = [name for name in dict.fromkeys(as_names(by)) if name != "model"]
    _check_columns(columns, ids, by_columns)

    engine = engine_of(backtest, "backtest", tuple(ids))
    rows = engine.partitions(backtest, columns)
    models = engine.sum(engine.map(_model_names, rows))
    sum_losses = partial(
        loss_sums, ids, by_columns, None if baseline is None else power
    )
    parts = engine.sum(engine.map(sum_losses, models, engine.shuffle(rows)))
    result = engine.map(partial(_scores, baseline), models, parts)
    scores, mixes_levels = engine.fetch(result)
    if mixes_levels:
        warnings.warn(_MIXED_LEVELS, UserWarning, stacklevel=2)
    return engine.report(scores)


def _check_columns(columns: list, ids: list, by: list) -> None:
    """Refuse a backtest that lacks a column which the scores need."""
    remedies: dict[Hashable, str] = {}
    for name in by:
        if name != "level":
            remedies[name] = "Name only its own columns in by."
    for name in ids:
        remedies[name] = "Name the right one with id_col, or None for one series."
    for name in REQUIRED_COLUMNS:
        remedies[name] = "Pass the result of backtest_table."
    check_present("backtest", columns, remedies)


def _model_names(rows: pd.DataFrame) -> dict:
    """List a partition's models as the keys of a dict, so that partitions add up."""
    return dict.fromkeys(rows["model"].astype(object).unique().tolist())


def _scores(
    baseline: Any, models: dict, parts: list[LossSums]
) -> tuple[pd.DataFrame, bool]:
    """Return the table of scores, and whether any mixes totals with their members."""
    names = list(models)
    if baseline is not None and baseline not in names:
        raise ValueError(
            f"baseline must be one of the models {listing(names)}, not {baseline!r}."
        )
    if not parts:
        raise ValueError(
            "backtest has no row with an actual value and a forecast of every model. "
            "Leave out the models that failed, or backtest more windows."
        )
    losses = _concatenated(parts)
    scores = _mean_losses(losses, ["model", "group"])
    scores["rmse"] = np.sqrt(scores["rmse"])
    if baseline is not None:
        baseline_number = names.index(baseline)
        compared = scores.pop(COMPARED_LOSS)
        scores["ratio"] = compared.div(compared.loc[baseline_number], level="group")
        scores["p_value"] = _p_values(losses, baseline_number)

    by_group = losses.cells.groupby("group")
    spans_levels = by_group["top_level"].min() != by_group["bottom_level"].max()
    index = _labelled_index(scores.index, names, losses)
    return scores.set_axis(index), bool(spans_levels.any())


def _concatenated(parts: list[LossSums]) -> LossSums:
    """Put the cells of all partitions in one table, and number their groups."""
    cells = pd.concat([part.cells for part in parts], ignore_index=True)
    labels = pd.concat([part.labels for part in parts], ignore_index=True)
    sums = pd.concat([part.sums for part in parts], ignore_index=True)
    counts = pd.concat([part.counts for part in parts], ignore_index=True)
    cells["group"] = group_numbers(labels, list(labels))
    return LossSums(cells, labels, sums, counts)


def _mean_losses(losses: LossSums, by: list[str]) -> pd.DataFrame:
    """Average each loss over the rows of all cells that agree in some columns."""
    keys = [losses.cells[name] for name in by]
    return losses.sums.groupby(keys).sum() / losses.counts.groupby(keys).sum()


def _labelled_index(numbers: pd.MultiIndex, names: list, losses: LossSums) -> pd.Index:
    """Replace the numbers of models and groups by their names and `by` values."""
    model_numbers = numbers.get_level_values("model")
    models = pd.Index([names[number] for number in model_numbers], name="model")
    _, first_cells = np.unique(losses.cells["group"], return_index=True)
    labels = losses.labels.iloc[first_cells[numbers.get_level_values("group")]]
    keys = [column for name, column in labels.items() if name != LEVEL_RANK]
    return pd.MultiIndex.from_arrays([models, *keys]) if keys else models


def _p_values(losses: LossSums, baseline_number: int) -> list[float]:
    """Test each model against the baseline in each group, on the windows' means."""
    means = _mean_losses(losses, ["model", "group", "window"])[COMPARED_LOSS]
    means = means.unstack("window")
    differences = means.sub(means.loc[baseline_number], level="group").to_numpy()
    is_rounding = np.abs(differences) <= _ROUNDING * means.to_numpy()
    differences = np.where(is_rounding, 0.0, differences)
    overlaps = losses.cells.groupby("group")["overlap"].max()
    p_values = []
    for (model, group), by_window in zip(means.index, differences, strict=True):
        if model == baseline_number:
            p_values.append(np.nan)
        else:
            known = by_window[~np.isnan(by_window)]
            p_values.append(_diebold_mariano(known, int(overlaps[group])))
    return p_values


def _diebold_mariano(differences: Floats, overlap: int) -> float:
    """Return the two-sided p-value for a mean difference in loss of zero.

    This is the test of Diebold and Mariano as Harvey, Leybourne and Newbold correct it.
    Each of the n windows runs into `overlap` others, and h = overlap + 1. The statistic
    is mean * sqrt((n + 1 - 2h + h (h - 1) / n) / V), where V sums the autocovariances
    at the 2h - 1 lags between -h and h.

    V is noisy when windows overlap, and with the usual n - 1 degrees of freedom the
    test then rejects two or three times too often. So it has (n + h - 2) / (2h - 1),
    which is n - 1 without overlap.
    """
    n = len(differences)
    if n < _FEWEST_WINDOWS_TO_TEST:
        return np.nan
    h = min(overlap + 1, n - 1)
    mean = differences.mean()
    centred = differences - mean
    lags = np.arange(1 - h, h)
    autocovariances = np.correlate(centred, centred, "full")[n - 1 + lags] / n
    variance = autocovariances.sum()
    if variance <= 0:  # Bartlett's weights cannot give a negative variance
        variance = autocovariances @ (1 - np.abs(lags) / h)
    if variance <= 0:  # the difference is the same in every window
        return 1.0 if mean == 0 else 0.0
    correction = n + 1 - 2 * h + h * (h - 1) / n
    statistic = mean * np.sqrt(correction / variance)
    degrees_of_freedom = (n + h - 2) / (2 * h - 1)
    return float(2 * stdtr(degrees_of_freedom, -abs(statistic)))
