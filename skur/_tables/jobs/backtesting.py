"""The job of `backtest_table`."""

from collections import Counter
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from skur._core.algebra.arrays import Bools, Floats, Ints
from skur._series.rows.records import Records
from skur._tables.chunks.lookup import FutureRows, numbers_of
from skur._tables.chunks.notes import Log, OnFault, ignore_fault, skipping_faults
from skur._tables.jobs.job import Job
from skur._tables.jobs.pools import Pools, pool_dates, pool_sums
from skur._tables.jobs.trial import Trial
from skur._tables.jobs.windows import Windows
from skur._warnings import warn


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
        """The origins of the windows, in steps from the last date."""
        return -self.horizon - self.stride * np.arange(self.n_windows)[::-1]

    @property
    def least_rows(self) -> int:
        """Count the rows of all the windows that the table's dates have room for."""
        n_dates = max(len(self.reader.schema.times.dates), self.reader.n_filled)
        n_windows = min(self.n_windows, n_dates // self.stride + 1)
        return max(super().least_rows, n_windows * self.horizon)

    def passes(self, fewest_rows: int | None = None) -> list[str]:
        """Find the cutoffs of the whole table, and then the pools' sums up to them."""
        pools = any(model.pools and model.is_ours for model in self.models)
        return super().passes(fewest_rows) + ["cutoffs", "pools"] * pools

    def blank(self, labels: pd.DataFrame, dates: pd.Index) -> pd.DataFrame:
        """Return a result without rows."""
        none = np.empty(0, dtype=np.int64)
        values = np.empty((0, len(self.forecast_names) + 2))
        return self._result(labels, none, none, none, dates[:0], dates[:0], values)

    def check_result(self, n_rows: int) -> None:
        """Refuse a backtest without a single forecast."""
        if not n_rows and not self.skips_faults:
            raise ValueError(
                "Every series is too short for every window. Ask for a shorter "
                "horizon, or for forecasters that need less data."
            )

    def _windows(self, rows: Records, on_fault: OnFault) -> Windows | None:
        return skipping_faults(
            lambda series: Windows.of(
                rows.take(series), self.context, self.cutoffs, self.horizon
            ),
            numbers_of(rows),
            on_fault,
        )

    def _measure(self, name: str, rows: Records) -> Any:
        if not (windows := self._windows(rows, ignore_fault)):
            return None
        if name == "cutoffs":
            fitted = windows.has_begun
            if not self.refit:
                fitted = fitted & (fitted.cumsum(axis=1) == 1)
            dates = windows.rows.dates.take(windows.origins[fitted])
            reaches = Counter(windows.reaches.tolist())
            return {"dates": dates.value_counts().to_dict(), "reaches": reaches}
        dates, reach = self._pool_dates_and_reach()
        return {
            place: pool_sums(model, windows, dates, reach)
            for place, model in enumerate(self.models)
            if model.pools and model.is_ours
        }

    def _pool_dates_and_reach(self) -> tuple[list, int]:
        found = self.measured["cutoffs"]
        n_usual = self.n_windows if self.refit else 1
        return pool_dates(found["dates"], n_usual), max(found["reaches"])

    def _pools(self, place: int) -> Pools | None:
        if not (self.models[place].pools and self.models[place].is_ours):
            return None
        return Pools(*self._pool_dates_and_reach(), self.measured["pools"][place])

    def answer(self, rows: Records, future: FutureRows | None, log: Log) -> Any:
        """Return H rows for each series, model and window."""
        if not (windows := self._windows(rows, log.fault)):
            return None
        trials, has_ended = [], np.zeros_like(windows.has_begun)
        if self.groupings:
            cutoffs = self.cutoffs[-has_ended.shape[1] :]
            has_ended = self.timeline.has_ended(windows.rows, cutoffs)
        for place, model in enumerate(self.models):
            pools, coverage = self._pools(place), self.coverage
            if coverage and not model.has_intervals:
                coverage = []
                warn(
                    UserWarning(f"{model.name} gives no intervals: its bounds are NaN.")
                )
            trials.append(Trial(model, windows, coverage, pools, log))
            trials[-1].done |= has_ended  # so that it is not tried
            trials[-1].run(self.refit, len(self.forecast_names))
        short = np.any([trial.short for trial in trials], axis=0)
        if short.any():
            problem = (
                "is too short for some windows, and is left out of them for every "
                "model. Ask for fewer windows or a shorter horizon to keep it in all."
            )
            series = np.flatnonzero(short.any(axis=1))
            warn(UserWarning(windows.rows.names.describe(series, "too_short", problem)))
        kept = np.stack([trial.done & ~short & ~has_ended for trial in trials], axis=1)
        forecasts = np.stack([trial.forecasts for trial in trials], axis=1)
        return self._rows(windows, kept, forecasts, log.labels) if kept.any() else None

    def _rows(
        self, windows: Windows, kept: Bools, forecasts: Floats, labels: pd.DataFrame
    ) -> pd.DataFrame:
        """Make rows of the (S, models, W) windows that are `kept`."""
        series, model, window = kept.nonzero()
        by_step = partial(np.repeat, repeats=self.horizon)
        cutoffs = windows.dates(series, windows.cutoffs[series, window])
        values = [
            windows.actual[series, window].ravel(),
            forecasts[kept].reshape(-1, forecasts.shape[-1]),
            by_step(windows.scales[series, window]),
        ]
        return self._result(
            labels,
            by_step(numbers_of(windows.rows)[series]),
            by_step(model),
            np.tile(np.arange(1, self.horizon + 1), len(series)),
            windows.dates(by_step(series), windows.targets[series, window].ravel()),
            cutoffs.repeat(self.horizon),
            np.column_stack(values),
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
        names = pd.Series([model.name for model in self.models]).take(models)
        rest = [names.reset_index(drop=True), cutoffs, steps, *values.T]
        columns = dict(zip(self.result_names, rest, strict=True))
        return self._table(labels, numbers, {self.columns.time: dates, **columns})
