"""Make the rows of all series and totals add up, and put them in one table."""

from collections.abc import Iterator
from numbers import Real

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from skur._core.algebra.arrays import Bools, Floats
from skur._tables.jobs.job import Job
from skur._tables.jobs.partition import Outcome
from skur._tables.parsing.text import decoded, encoded
from skur._tables.runners.forecaster import TableForecaster
from skur._tables.totals.base import BaseForecast
from skur._tables.totals.groupings import summing_matrix
from skur._tables.totals.least_squares import reconciled
from skur._tables.totals.members import LOWEST, VARIANCE, WINDOW


def reconcile(job: Job, members: Outcome, totals: Outcome) -> Outcome:
    """Return the result, sorted by ids. A null comes after the ids that it sums."""
    tables = [each for each in members.tables if len(each)]
    table = _table(job, tables, totals.found) if tables else members.tables[0]
    table = table[[*job.columns.ids, job.columns.time, *job.result_names]]
    return Outcome([table], notes=members.notes + totals.notes)


def _table(job: Job, tables: list[pd.DataFrame], bases: dict) -> pd.DataFrame:
    rows, ids = pd.concat(tables), list(job.columns.ids)
    for name in ids:
        if tables[0][name].dtype == "category":  # partitions may differ in categories
            rows[name] = rows[name].astype("category")
    parts: list[pd.DataFrame] = []
    for window, own in _sorted(rows, ids).groupby(WINDOW):
        parts += [own] if window < 0 else _of_window(job, own, int(window), bases)
    rows = pd.concat(parts, ignore_index=True)
    if "model" in job.result_names:
        ranks = {model.name: rank for rank, model in enumerate(job.models)}
        order = np.argsort([ranks[name] for name in rows["model"]], kind="stable")
        rows = rows.iloc[order]
    return _sorted(rows, ids)


def _sorted(rows: pd.DataFrame, ids: list) -> pd.DataFrame:
    """Sort stably. Without a sign, a null's code of -1 comes last."""
    codes = [decoded(rows[n]).factorize(sort=True)[0].astype(np.uint64) for n in ids]
    return rows.iloc[np.lexsort(codes[::-1])].reset_index(drop=True)


def _of_window(
    job: Job, rows: pd.DataFrame, window: int, bases: dict
) -> Iterator[pd.DataFrame]:
    """Yield the series' rows and the totals'. Each series has H for each model."""
    names, size = job.forecast_names, len(job.models) * job.horizon
    heads = rows.iloc[::size]
    keys, summing = summing_matrix(heads[list(job.columns.ids)], job.groupings)
    shape = len(job.models), job.horizon, len(names)
    series = rows[names].to_numpy(copy=True).reshape(-1, *shape)
    none = BaseForecast(
        np.full(shape, np.nan), np.nan, np.nan, np.zeros(shape[0], bool)
    )
    own = [bases.get((window, key), none) for key in keys]
    totals = np.stack([each.values for each in own])
    variances = np.array([each.variance for each in own])
    is_informed = np.stack([each.is_informed for each in own])
    for place, model in enumerate(job.models):
        series[:, place], totals[:, place] = _adjusted(
            summing,
            series[:, place],
            totals[:, place],
            is_informed[:, place],
            (heads[VARIANCE].to_numpy(), variances),
            _limits(model, heads[LOWEST].to_numpy()),
        )
    yield _with(rows, names, series)
    table = _with(_rows_of_totals(job, rows, keys, summing), names, totals)
    if "actual" in job.result_names:
        actual = summing @ rows["actual"].to_numpy().reshape(-1, size)
        table["actual"] = actual.ravel()  # a missing member makes it NaN, and not lower
        has_several = (np.diff(summing.indptr) > 1).repeat(size)
        scales = np.repeat([each.scale for each in own], size)
        table["scale"] = np.where(has_several, scales, table["scale"])
    yield table


def _rows_of_totals(
    job: Job, rows: pd.DataFrame, keys: list[tuple], summing: csr_array
) -> pd.DataFrame:
    """Copy the rows of each total's first member, with null for the ids summed over."""
    size, firsts = len(rows) // summing.shape[1], summing.indices[summing.indptr[:-1]]
    table = rows.iloc[(size * firsts[:, None] + np.arange(size)).ravel()].copy()
    for place, name in enumerate(job.columns.ids):
        is_summed = np.repeat([key[place] is None for key in keys], size)
        if is_summed.any():
            column = table[name]
            table[name] = encoded(decoded(column).mask(is_summed), column.dtype)
    return table


def _with(rows: pd.DataFrame, names: list[str], values: Floats) -> pd.DataFrame:
    return rows.assign(**dict(zip(names, values.reshape(len(rows), -1).T, strict=True)))


def _limits(model: TableForecaster, lowest: Floats) -> tuple[Floats, Floats]:
    """Return each series' floor and ceiling: the model's, or 0 if never negative."""
    params = model.forecaster.get_params() if model.is_ours else {}
    floor, ceiling = params.get("floor", "auto"), params.get("ceiling")
    lower = np.where((lowest >= 0) & (floor is not None), 0.0, -np.inf)
    if isinstance(floor, Real):
        lower[:] = floor
    return lower, np.full_like(lower, np.inf if ceiling is None else ceiling)


def _adjusted(
    summing: csr_array,
    series: Floats,
    totals: Floats,
    is_informed: Bools,
    variances: tuple[Floats, Floats],
    limits: tuple[Floats, Floats],
) -> tuple[Floats, Floats]:
    """Reconcile (N or T, H, forecast and bounds). Bounds move with their forecast.

    A total without a base forecast has no say, and sums its members' bounds. Nor has
    one that lacked their regressors, since it would undo their effects.
    """

    def summed(values: Floats) -> Floats:
        return (summing @ values.reshape(len(values), -1)).reshape(totals.shape)

    # A limit binds only the values that kept it before.
    lower, upper = (limit[:, None, None] for limit in limits)
    lower = np.where(series >= lower, lower, -np.inf)
    upper = np.where(series <= upper, upper, np.inf)
    is_closed = series[..., :1] == 0  # as by a closure
    lower, upper = (np.where(is_closed & (series == 0), 0.0, x) for x in (lower, upper))
    has_base = ~np.isnan(totals[:, 0, 0])
    has_say = has_base & is_informed
    forecasts = series[..., 0]
    if has_say.any():
        forecasts = reconciled(
            summing[has_say],
            forecasts,
            totals[has_say, :, 0],
            variances[0],
            variances[1][has_say],
            (lower[..., 0], upper[..., 0]),
        )
    series = _moved(series, forecasts, lower, upper)
    sums = summed(series)
    totals = _moved(totals, sums[..., 0], summed(lower), summed(upper))
    # Without the regressors its errors were larger than its members' together can be.
    is_wider = np.abs(totals - sums[..., :1]) > np.abs(sums - sums[..., :1])
    is_summed = ~has_base[:, None, None] | is_wider & ~is_informed[:, None, None]
    return series, np.where(is_summed, sums, totals)


def _moved(base: Floats, forecasts: Floats, lower: Floats, upper: Floats) -> Floats:
    return np.clip(base - base[..., :1] + forecasts[..., None], lower, upper)
