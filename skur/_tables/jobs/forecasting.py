"""The job of `forecast_table`."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from skur._algebra.arrays import Floats, Ints
from skur._series.frequency.inference import infer_calendar
from skur._series.rows.records import Records
from skur._tables.chunks.faults import skipping_faults
from skur._tables.chunks.lookup import FutureRows, numbers_of, rows_of
from skur._tables.chunks.notes import Log
from skur._tables.jobs.job import Job
from skur._tables.runners.forecaster import TableForecaster
from skur._tables.runners.task import Task, steps_ahead
from skur._warnings import collected

# Dates in nanoseconds end in 2262. A shorter horizon fits even if its steps are years.
_STEPS_THAT_MAY_OVERFLOW = 200


@dataclass(frozen=True, kw_only=True)
class Forecasting(Job):
    """Forecast each series from its own last date, with one model."""

    @property
    def model(self) -> TableForecaster:
        """The job's only model."""
        return self.models[0]

    @property
    def result_names(self) -> list[str]:
        """The columns of the result, after the ids and the time."""
        return [*self.forecast_names, *self.effect_names]

    def passes(self) -> list[str]:
        """Name the passes. Pooled sums come last, because they need the calendars."""
        passes = super().passes()
        return [*passes, "pool"] if self.model.needs_pooled_sums else passes

    def empty_result(self, labels: pd.DataFrame, dates: pd.Index) -> pd.DataFrame:
        """Return a result without rows."""
        no_series = np.empty(0, dtype=np.int64)
        values = np.empty((0, len(self.result_names)))
        return self._result(labels, no_series, dates[:0], values)

    def _measure(self, name: str, given: Records, rows: Records) -> Any:
        """Return a chunk's part of the pooled sums."""
        with collected():  # drop the warning, which the last pass will give again
            rows = self.abandoned(given, rows).blanked(self.model.own_columns(rows))
        return self.model.pooled_sums(rows, self.context, self.horizon)

    def answer(
        self, given: Records, rows: Records, future: FutureRows | None, log: Log
    ) -> pd.DataFrame | None:
        """Return `horizon` rows for each series of a chunk, or None if all fail."""
        abandoned = self.abandoned(given, rows)
        rows = abandoned.blanked(self.model.own_columns(rows))
        task = skipping_faults(
            lambda series: self._task(rows.take(series), future),
            numbers_of(rows),
            log.fault,
        )
        if task is None:
            return None
        context = replace(self.context, pool=self.measured.get("pool"))
        parts = self.model.forecast(task, context, log.labels, log.fault)
        if not parts:
            return None

        numbers = np.concatenate([part.numbers for part in parts]).repeat(self.horizon)
        dates = parts[0].dates.append([part.dates for part in parts[1:]])
        values = np.concatenate([part.values[0] for part in parts])
        values = values.reshape(len(numbers), -1)
        if not self.cumulative:  # running totals have passed over closed dates already
            series = np.searchsorted(numbers_of(rows), numbers)
            values[abandoned.has_dates(series, dates)] = 0.0
        if self.effect_names:
            values = self._with_effects_by_regressor(values)
        order = numbers.argsort(kind="stable")
        table = self._result(log.labels, numbers[order], dates[order], values[order])
        # With totals, the steps are reconciled one by one before they are summed.
        return table if self.groupings else self.with_running_totals(table)

    def _task(self, rows: Records, future: FutureRows | None) -> Task:
        """Put together what the forecaster is asked about some series."""
        n_series, known = len(rows.names), self.model.known
        if self.horizon > _STEPS_THAT_MAY_OVERFLOW:
            # This refuses dates that overflow, before any time is spent on a fit.
            calendar = infer_calendar(rows, None, self.context)
            calendar.dates(np.arange(n_series), np.full(n_series, self.horizon))
        future_exog = []
        if future and known:
            series, steps = steps_ahead(np.zeros(n_series, np.int64), self.horizon)
            dates = infer_calendar(rows, None, self.context).dates(series, steps)
            values = future.at(numbers_of(rows)[series], dates, known)
            future_exog = [rows_of(replace(rows, columns=known), series, dates, values)]
        return Task(
            rows,
            self.horizon,
            self.coverage,
            future_exog,
            cumulative=self.cumulative,
            effects=len(self.effect_names) > 1,  # a baseline alone is the forecast
        )

    def _with_effects_by_regressor(self, values: Floats) -> Floats:
        """Turn a forecaster's columns into the result's, which have a baseline.

        The forecaster knows a regressor of text only as its dummies, so their effects
        are summed here.
        """
        forecast_and_bounds, by_column = np.hsplit(values, [len(self.forecast_names)])
        effects, start = [], 0
        for regressor in self.columns.known:
            stop = start + len(self.reader.schema.dummies_of([regressor]))
            effects.append(by_column[:, start:stop].sum(axis=1))
            start = stop
        of_holidays = by_column[:, start:]  # one column, or none
        baseline = values[:, 0] - by_column.sum(axis=1)
        return np.column_stack([forecast_and_bounds, baseline, *effects, of_holidays])

    def _result(
        self, labels: pd.DataFrame, numbers: Ints, dates: pd.Index, values: Floats
    ) -> pd.DataFrame:
        """Make rows of the result from each one's series number, date and values."""
        columns = dict(zip(self.result_names, values.T, strict=True))
        return self._table(labels, numbers, {self.columns.time: dates, **columns})
