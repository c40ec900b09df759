"""The last step for totals: make all forecasts add up, and put them in one table.

Shapes use N for the series, K for the totals, M for the models and H for the steps. The
last axis of an array of *values* holds the forecast and then its bounds.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from skur._algebra.arrays import Bools, Floats
from skur._averager.inputs.bounds import Bounds, Limits
from skur._tables.jobs.job import Job
from skur._tables.jobs.partition import Outcome
from skur._tables.parsing.text import decoded, encoded
from skur._tables.runners.forecaster import TableForecaster
from skur._tables.totals.base import BaseForecast
from skur._tables.totals.groupings import summing_matrix
from skur._tables.totals.least_squares import reconciled
from skur._tables.totals.members import LOWEST, NO_WINDOW, VARIANCE, WINDOW

# Rounding can take a running total past its limit, but by far less than this share.
_ROUNDING = 1e-9


def reconcile(job: Job, members: Outcome, totals: Outcome) -> Outcome:
    """Return the result, from the members' rows and the totals' base forecasts."""
    tables = [table for table in members.tables if len(table)]
    if tables:
        result = job.with_running_totals(_reconciled_table(job, tables, totals.found))
    else:
        result = members.tables[0]
    result = result[[*job.columns.ids, job.columns.time, *job.result_names]]
    return Outcome([result], notes=members.notes + totals.notes)


def _reconciled_table(
    job: Job, tables: list[pd.DataFrame], base_forecasts: dict
) -> pd.DataFrame:
    """Reconcile each window, and sort all rows by ids, then by model and cutoff."""
    rows, ids = pd.concat(tables), list(job.columns.ids)
    for name in ids:
        if tables[0][name].dtype == "category":  # partitions may differ in categories
            rows[name] = rows[name].astype("category")
    parts = []
    for window, window_rows in _sorted_by_ids(rows, ids).groupby(WINDOW):
        if window == NO_WINDOW:
            parts.append(window_rows)
        else:
            parts += _reconciled_window(job, window_rows, int(window), base_forecasts)
    rows = pd.concat(parts, ignore_index=True)
    if "model" in job.result_names:
        ranks = {model.name: rank for rank, model in enumerate(job.models)}
        order = np.argsort([ranks[name] for name in rows["model"]], kind="stable")
        rows = rows.iloc[order]
    return _sorted_by_ids(rows, ids)


def _sorted_by_ids(rows: pd.DataFrame, ids: list) -> pd.DataFrame:
    """Sort rows stably by their ids, so that each total comes after its members."""
    sort_keys = []
    for name in ids:
        codes, distinct = decoded(rows[name]).factorize(sort=True)
        sort_keys.append(np.where(codes < 0, len(distinct), codes))  # null comes last
    return rows.iloc[np.lexsort(sort_keys[::-1])].reset_index(drop=True)


def _reconciled_window(
    job: Job, rows: pd.DataFrame, window: int, base_forecasts: dict
) -> list[pd.DataFrame]:
    """Return the series' rows and the totals' for one window. Each has M * H rows."""
    names, rows_per_series = job.forecast_names, len(job.models) * job.horizon
    first_rows = rows.iloc[::rows_per_series]
    keys, summing = summing_matrix(first_rows[list(job.columns.ids)], job.groupings)
    shape = len(job.models), job.horizon, len(names)
    no_forecast = BaseForecast(
        np.full(shape, np.nan), np.zeros(len(job.models), dtype=bool), np.nan, np.nan
    )
    bases = [base_forecasts.get((window, key), no_forecast) for key in keys]

    series = rows[names].to_numpy(copy=True).reshape(-1, *shape)
    totals = np.stack([base.values for base in bases])
    for place, model in enumerate(job.models):
        hierarchy = _Hierarchy(
            summing=summing,
            series=series[:, place],
            totals=totals[:, place],
            moves_members=np.array([base.moves_members[place] for base in bases]),
            variances=first_rows[VARIANCE].to_numpy(),
            total_variances=np.array([base.variance for base in bases]),
            limits=_limits_of_series(model, first_rows[LOWEST].to_numpy()),
            cumulative=job.cumulative,
        )
        series[:, place], totals[:, place] = hierarchy.reconciled_values()

    series_rows = _with_values(rows, names, series)
    if job.effect_names:
        series_rows["baseline"] += series_rows["forecast"] - rows["forecast"]
    total_rows = _with_values(_rows_for_totals(job, rows, keys, summing), names, totals)
    for name in ("actual", *job.effect_names):
        if name in job.result_names:  # a member's missing actual value makes a NaN
            by_series = series_rows[name].to_numpy().reshape(-1, rows_per_series)
            total_rows[name] = (summing @ by_series).ravel()
    if "scale" in job.result_names:  # a total of one member keeps that member's
        has_several = (summing.sum(axis=1) > 1).repeat(rows_per_series)
        scales = np.repeat([base.scale for base in bases], rows_per_series)
        total_rows["scale"] = np.where(has_several, scales, total_rows["scale"])
    return [series_rows, total_rows]


def _rows_for_totals(
    job: Job, rows: pd.DataFrame, keys: list[tuple], summing: csr_array
) -> pd.DataFrame:
    """Copy the rows of each total's first member, with null for the ids summed over."""
    rows_per_series = len(rows) // summing.shape[1]
    first_members = summing.indices[summing.indptr[:-1]]
    row_numbers = rows_per_series * first_members[:, None] + np.arange(rows_per_series)
    table = rows.iloc[row_numbers.ravel()].copy()
    for place, name in enumerate(job.columns.ids):
        is_summed = np.repeat([key[place] is None for key in keys], rows_per_series)
        if is_summed.any():
            column = table[name]
            table[name] = encoded(decoded(column).mask(is_summed), column.dtype)
    return table


def _with_values(rows: pd.DataFrame, names: list[str], values: Floats) -> pd.DataFrame:
    """Copy the rows, and write the last axis of `values` into the columns `names`."""
    columns = values.reshape(len(rows), len(names)).T
    return rows.assign(**dict(zip(names, columns, strict=True)))


def _limits_of_series(model: TableForecaster, lowest: Floats) -> Bounds:
    """Return the floor and the ceiling that reconciling keeps each series within.

    They are the averager's own. For other forecasters they are the averager's default,
    so that reconciling makes no series negative that has never been so.
    """
    params = model.forecaster.get_params() if model.is_ours else {}
    return Limits(params.get("floor", "auto"), params.get("ceiling")).for_series(lowest)


@dataclass(frozen=True)
class _Hierarchy:
    """One model's base forecasts of all series and totals, from one cutoff."""

    summing: csr_array  # (K, N)
    series: Floats  # (N, H, values)
    totals: Floats  # (K, H, values); NaN for a total without a base forecast
    moves_members: Bools  # (K,): see `BaseForecast`
    variances: Floats  # (N,)
    total_variances: Floats  # (K,)
    limits: Bounds  # (N,)
    cumulative: bool  # whether the bounds, but not the forecasts, are running totals

    def reconciled_values(self) -> tuple[Floats, Floats]:
        """Return the values of the series and the totals, with forecasts that add up.

        Bounds move with their forecast, as far as the limits allow.
        """
        forecasts = self._reconciled_forecasts()
        base_centres = self._centres(self.series[..., 0])
        base_bounds = self.series[..., 1:]
        floors, ceilings = self._limits_of_bounds(base_centres, base_bounds)
        change = self._centres(forecasts) - base_centres
        bounds = self._moved_bounds(base_bounds, change, floors, ceilings)

        total_forecasts = self.summing @ forecasts
        centres = self._centres(total_forecasts)
        own_bounds = self._moved_bounds(
            self.totals[..., 1:],
            centres - self._centres(self.totals[..., 0]),
            self._summed(floors),
            self._summed(ceilings),
        )
        total_bounds = self._bounds_of_totals(centres, own_bounds, self._summed(bounds))
        return np.dstack([forecasts, bounds]), np.dstack(
            [total_forecasts, total_bounds]
        )

    @property
    def _has_base_forecast(self) -> Bools:
        """Whether each total was forecast as a series of its own: (K,)."""
        return ~np.isnan(self.totals[:, 0, 0])

    def _reconciled_forecasts(self) -> Floats:
        """Move the series' forecasts toward those of their totals: (N, H)."""
        forecasts = self.series[..., 0]
        takes_part = self._has_base_forecast & self.moves_members
        if not takes_part.any():
            return forecasts
        floor, ceiling = self.limits.floor[:, None], self.limits.ceiling[:, None]
        return reconciled(
            self.summing[takes_part],
            forecasts,
            self.totals[takes_part, :, 0],
            self.variances,
            self.total_variances[takes_part],
            _binding_limits(forecasts, forecasts == 0, floor, ceiling),
        )

    def _centres(self, forecasts: Floats) -> Floats:
        """Return what the bounds lie around: the forecasts or their running totals."""
        centres = forecasts.cumsum(axis=1) if self.cumulative else forecasts
        return centres[..., None]

    def _limits_of_bounds(
        self, centres: Floats, bounds: Floats
    ) -> tuple[Floats, Floats]:
        """Return the floor and the ceiling of each bound of the series."""
        # A running total of h steps has h times the limits of one step.
        n_steps = self._centres(np.ones((1, bounds.shape[1])))
        floor = self.limits.floor[:, None, None] * n_steps
        ceiling = self.limits.ceiling[:, None, None] * n_steps
        return _binding_limits(bounds, (centres == 0) & (bounds == 0), floor, ceiling)

    def _moved_bounds(
        self, bounds: Floats, change: Floats, floors: Floats, ceilings: Floats
    ) -> Floats:
        """Add to bounds the change in their forecast, and keep them within limits."""
        moved = np.clip(bounds + change, floors, ceilings)
        if not self.cumulative:
            return moved
        # The running total of values that are never negative cannot fall.
        never_fell = (np.diff(bounds, axis=1) >= 0).all(axis=1, keepdims=True)
        cannot_fall = never_fell & (floors >= 0).all(axis=1, keepdims=True)
        return np.where(cannot_fall, np.maximum.accumulate(moved, axis=1), moved)

    def _bounds_of_totals(self, centres: Floats, own: Floats, summed: Floats) -> Floats:
        """Choose between each total's own bounds and the sums of its members' bounds.

        The sums are right for members whose errors are perfectly correlated, and too
        wide otherwise. So they serve a total without a base forecast. They also cap the
        bounds of a total whose forecast is just the sum of its members'.
        """
        is_wider = np.abs(own - centres) > np.abs(summed - centres)
        is_capped = is_wider & ~self.moves_members[:, None, None]
        takes_sums = is_capped | ~self._has_base_forecast[:, None, None]
        return np.where(takes_sums, summed, own)

    def _summed(self, values: Floats) -> Floats:
        """Sum an array over each total's members: (N, ...) -> (K, ...)."""
        sums = self.summing @ values.reshape(len(values), -1)
        return sums.reshape(len(sums), *values.shape[1:])


def _binding_limits(
    values: Floats, is_closed: Bools, floor: Floats, ceiling: Floats
) -> tuple[Floats, Floats]:
    """Return the floor and the ceiling within which each value may be moved.

    A limit binds only the values that kept to it before. A value that `is_closed`,
    being exactly 0 as on a day of closure, stays 0.
    """
    slack = _ROUNDING * np.abs(values)
    floors = np.where(values + slack >= floor, floor, -np.inf)
    ceilings = np.where(values - slack <= ceiling, ceiling, np.inf)
    return np.where(is_closed, 0.0, floors), np.where(is_closed, 0.0, ceilings)
