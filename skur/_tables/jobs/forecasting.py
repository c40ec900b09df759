"""The job of `forecast_table`."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from skur._core.algebra.arrays import Floats, Ints
from skur._series.frequency.inference import infer_calendar
from skur._series.rows.records import Records
from skur._tables.chunks.lookup import FutureRows, numbers_of, rows_of
from skur._tables.chunks.notes import Log, skipping_faults
from skur._tables.jobs.job import Job
from skur._tables.runners.task import Task, steps_ahead

_STEPS_THAT_MAY_OVERFLOW = 200  # dates in nanoseconds end in 2262


@dataclass(frozen=True, kw_only=True)
class Forecasting(Job):
    """Forecast each series from its own last date, with one model."""

    def passes(self, fewest_rows: int | None = None) -> list[str]:
        """Add up the pool's sums last, since they follow the calendars."""
        (model,) = self.models
        return super().passes(fewest_rows) + ["pool"] * (model.pools and model.is_ours)

    def blank(self, labels: pd.DataFrame, dates: pd.Index) -> pd.DataFrame:
        """Return a result without rows."""
        values = np.empty((0, len(self.forecast_names)))
        return self._result(labels, np.empty(0, dtype=np.int64), dates[:0], values)

    def _measure(self, name: str, rows: Records) -> Any:
        (model,) = self.models
        return model.sums(model.own_columns(rows), self.context, self.horizon)

    def answer(self, rows: Records, future: FutureRows | None, log: Log) -> Any:
        """Return H rows for each series."""
        (model,) = self.models
        rows, context = model.own_columns(rows), self.context
        task = skipping_faults(
            lambda series: self._task(rows.take(series), future),
            numbers_of(rows),
            log.fault,
        )
        context = replace(context, pool=self.measured.get("pool"))
        answers = model.answers(task, context, log.labels, log.fault) if task else []
        if not answers:
            return None
        numbers = np.concatenate([a.numbers for a in answers]).repeat(self.horizon)
        dates = answers[0].dates.append([answer.dates for answer in answers[1:]])
        values = np.concatenate([answer.values[0] for answer in answers])
        order = numbers.argsort(kind="stable")
        values = values.reshape(len(order), -1)[order]
        return self._result(log.labels, numbers[order], dates[order], values)

    def _task(self, rows: Records, future: FutureRows | None) -> Task:
        ahead, known = [], self.models[0].known
        if (
            self.horizon > _STEPS_THAT_MAY_OVERFLOW
        ):  # refuse them before they are solved
            series = np.arange(len(rows.names))
            last = np.full_like(series, self.horizon)
            infer_calendar(rows, None, self.context).dates(series, last)
        if future and known:
            ends = np.zeros(len(rows.names), dtype=np.int64)
            series, steps = steps_ahead(ends, self.horizon)
            dates = infer_calendar(rows, None, self.context).dates(series, steps)
            values = future.at(numbers_of(rows)[series], dates, known)
            ahead = [rows_of(replace(rows, columns=known), series, dates, values)]
        return Task(rows, self.horizon, self.coverage, ahead)

    def _result(
        self, labels: pd.DataFrame, numbers: Ints, dates: pd.Index, values: Floats
    ) -> pd.DataFrame:
        forecasts = dict(zip(self.forecast_names, values.T, strict=True))
        return self._table(labels, numbers, {self.columns.time: dates, **forecasts})
