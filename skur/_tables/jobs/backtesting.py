"""The job of `backtest_table`."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from skur._algebra.arrays import Bools, Floats, Ints
from skur._series.rows.records import Records
from skur._tables.chunks.faults import OnFault, ignore_fault, skipping_faults
from skur._tables.chunks.lookup import FutureRows, numbers_of, same_series
from skur._tables.chunks.notes import Log
from skur._tables.jobs.job import Job
from skur._tables.jobs.pools import (
    PooledSumsByDate,
    pooled_sums_by_date,
    pooling_dates,
)
from skur._tables.jobs.trial import ModelTrial
from skur._tables.jobs.windows import Windows
from skur._warnings import collected, warn

_TOO_SHORT = (
    "is too short for some windows, and is left out of them for every model. Ask for "
    "fewer windows or a shorter horizon to keep it in all."
)


@dataclass(frozen=True, kw_only=True)
class Backtesting(Job):
    """Forecast each series from several cutoffs, with several models."""

    other_times = ("cutoff",)

    n_windows: int
    stride: int
    refit: bool

    @property
    def result_names(self) -> list[str]:
        """The columns of the result, after the ids and the time."""
        return ["model", "cutoff", "step", "actual", *self.forecast_names, "scale"]

    @property
    def cutoffs(self) -> Ints:
        """The cutoffs of the windows, ascending, in steps from the last date."""
        n_later_windows = np.arange(self.n_windows)[::-1]
        return -self.horizon - self.stride * n_later_windows

    @property
    def least_rows(self) -> int:
        """The least rows that a series counts for in a chunk: those of its result."""
        n_dates = max(len(self.reader.schema.times.dates), self.reader.n_filled)
        n_possible_windows = min(self.n_windows, n_dates // self.stride + 1)
        return max(super().least_rows, n_possible_windows * self.horizon)

    def passes(self) -> list[str]:
        """Name the passes. Pooling needs all cutoffs, and then the sums up to them."""
        passes = super().passes()
        if any(model.needs_pooled_sums for model in self.models):
            return [*passes, "cutoffs", "pools"]
        return passes

    def empty_result(self, labels: pd.DataFrame, dates: pd.Index) -> pd.DataFrame:
        """Return a result without rows."""
        empty = np.empty(0, dtype=np.int64)
        values = np.empty((0, len(["actual", *self.forecast_names, "scale"])))
        return self._result(labels, empty, empty, empty, dates[:0], dates[:0], values)

    def check_result(self, n_rows: int) -> None:
        """Refuse a backtest without a single forecast."""
        if not n_rows and not self.skips_faults:
            raise ValueError(
                "Every series is too short for every window. Ask for a shorter "
                "horizon, or for forecasters that need less data."
            )

    def answer(
        self, given: Records, rows: Records, future: FutureRows | None, log: Log
    ) -> pd.DataFrame | None:
        """Return `horizon` rows for each series, model and window, or None if none."""
        windows = self._windows(given, rows, log.fault)
        if windows is None:
            return None
        self._warn_of_missing_bounds()
        is_wanted = np.ones_like(windows.has_begun)
        if self.groupings:  # a series that has ended is left out of its totals
            cutoffs = self.cutoffs[-is_wanted.shape[1] :]
            is_wanted = ~self.timeline.has_ended(windows.rows, cutoffs)
        trials = []
        for place, model in enumerate(self.models):
            trial = ModelTrial(self, model, windows, self._pooled_sums(place), log)
            with collected() as found:
                trial.run(self.refit, is_wanted)
            for warning in found:
                # A doubt at a past cutoff has been settled by the dates since.
                if getattr(warning, "code", None) != "recent_jump":
                    warn(warning)
            trials.append(trial)

        is_too_short = np.any([trial.is_too_short for trial in trials], axis=0)
        if is_too_short.any():
            series = np.flatnonzero(is_too_short.any(axis=1))
            names = windows.rows.names
            warn(names.warning(series, "too_short", _TOO_SHORT))
        has_forecast = np.stack([trial.has_forecast for trial in trials], axis=1)
        is_kept = has_forecast & ~is_too_short[:, None]
        if not is_kept.any():
            return None
        forecasts = np.stack([trial.forecasts for trial in trials], axis=1)
        table = self._rows_of_windows(windows, is_kept, forecasts, log.labels)
        # With totals, the steps are reconciled one by one before they are summed.
        return table if self.groupings else self.with_running_totals(table)

    def _warn_of_missing_bounds(self) -> None:
        """Name the models whose bounds were asked for, but will be NaN."""
        kind = "intervals for running totals" if self.cumulative else "intervals"
        for model in self.models:
            if self.coverage and not model.gives_bounds(self.cumulative):
                warn(UserWarning(f"{model.name} gives no {kind}: its bounds are NaN."))

    def _windows(
        self, given: Records, rows: Records, on_fault: OnFault
    ) -> Windows | None:
        """Lay out the windows of the sound series, or return None if there are none."""
        windows = skipping_faults(
            lambda series: Windows.of(
                rows.take(series), self.context, self.cutoffs, self.horizon
            ),
            numbers_of(rows),
            on_fault,
        )
        if windows is None or not self.may_close_slots:
            return windows
        return replace(windows, given=same_series(given, windows.rows))

    def _measure(self, name: str, given: Records, rows: Records) -> Any:
        """Return a chunk's part in the pass that counts cutoffs, or that pools."""
        windows = self._windows(given, rows, ignore_fault)
        if windows is None:
            return None
        if name == "cutoffs":
            return self._count_cutoffs(windows)
        dates, horizon = self._pooling_dates_and_horizon()
        return {
            place: pooled_sums_by_date(model, windows, dates, horizon)
            for place, model in enumerate(self.models)
            if model.needs_pooled_sums
        }

    def _count_cutoffs(self, windows: Windows) -> dict[str, dict]:
        """Count the series that are fitted at each date, and that need each horizon."""
        is_fitted = windows.has_begun
        if not self.refit:
            is_first_window = is_fitted.cumsum(axis=1) == 1
            is_fitted = is_fitted & is_first_window
        dates = windows.rows.dates.take(windows.origins[is_fitted])
        return {
            "dates": dates.value_counts().to_dict(),
            "horizons": Counter(windows.grid_horizons.tolist()),
        }

    def _pooling_dates_and_horizon(self) -> tuple[list, int]:
        """Return the dates up to which sums are pooled, and the sums' horizon."""
        counts = self.measured["cutoffs"]
        n_fits = self.n_windows if self.refit else 1
        return pooling_dates(counts["dates"], n_fits), max(counts["horizons"])

    def _pooled_sums(self, place: int) -> PooledSumsByDate | None:
        """Return the pooled sums of the model at a place, if that model has any."""
        if not self.models[place].needs_pooled_sums:
            return None
        dates, horizon = self._pooling_dates_and_horizon()
        return PooledSumsByDate(dates, horizon, self.measured["pools"][place])

    def _rows_of_windows(
        self, windows: Windows, is_kept: Bools, forecasts: Floats, labels: pd.DataFrame
    ) -> pd.DataFrame:
        """Make `horizon` rows for each of the (S, models, W) windows that is kept."""
        series, model, window = is_kept.nonzero()
        horizon = self.horizon
        dates = windows.dates(
            series.repeat(horizon), windows.targets[series, window].ravel()
        )
        cutoffs = windows.dates(series, windows.cutoffs[series, window])
        actual = windows.actual
        if self.cumulative:  # a closed date adds nothing, and is not a missing value
            actual = np.where(windows.is_closed, 0.0, actual)
        if self.cumulative or self.groupings:
            actual = np.where(windows.is_still_abandoned, 0.0, actual)
        values = [
            actual[series, window].ravel(),
            forecasts[is_kept].reshape(-1, forecasts.shape[-1]),
            windows.scales[series, window].repeat(horizon),
        ]
        return self._result(
            labels,
            numbers=numbers_of(windows.rows)[series].repeat(horizon),
            models=model.repeat(horizon),
            steps=np.tile(np.arange(1, horizon + 1), len(series)),
            dates=dates,
            cutoffs=cutoffs.repeat(horizon),
            values=np.column_stack(values),
        )

    def _result(
        self,
        labels: pd.DataFrame,
        numbers: Ints,
        models: Ints,
        steps: Ints,
        dates: pd.Index,
        cutoffs: pd.Index,
        values: Floats,
    ) -> pd.DataFrame:
        """Make rows of the result. `values` holds the columns from ``actual`` on."""
        all_names = pd.Series([model.name for model in self.models])
        model_names = all_names.take(models).reset_index(drop=True)
        contents = [model_names, cutoffs, steps, *values.T]
        columns = dict(zip(self.result_names, contents, strict=True))
        return self._table(labels, numbers, {self.columns.time: dates, **columns})
