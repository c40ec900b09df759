"""Series of one calendar and one end, laid on a run of dates or of numbered steps."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from skur._core.algebra.arrays import Ints, spans
from skur._series.rows.records import Records
from skur._series.time.calendar import Calendar
from skur._series.time.seasons import calendar_periods
from skur._tables.chunks.lookup import rows_of
from skur._tables.runners.imputation import imputed
from skur._tables.runners.task import Task, steps_ahead

Gaps = Literal["absent", "nan", "imputed"]  # what stands for a date without a value


@dataclass(frozen=True)
class Grid:
    """The one run of dates on which a group's rows and forecasts all fall."""

    task: Task
    calendar: Calendar  # which skips no day

    @cached_property
    def dates(self) -> pd.Index:
        """The run, with its frequency if pandas has one."""
        steps = np.arange(self._steps.min(), self.task.horizon + 1)
        dates = self.calendar.dates(np.zeros_like(steps), steps)
        return self.calendar.with_freq(dates, 0)

    @property
    def steps(self) -> pd.Index:
        """The same run as 0, 1, 2, ..."""
        return pd.RangeIndex(len(self.dates), name=self.dates.name)

    @cached_property
    def gappy(self) -> Ints:
        """The series that lack a row or a value."""
        rows = self.task.rows
        is_gap = np.isnan(rows.values.sum(axis=1))
        is_gap[1:] |= np.diff(self._steps) > 1
        return np.unique(rows.row_series[is_gap])

    def ahead(self, times: pd.Index) -> list[pd.Index]:
        """Return the times of each origin's forecasts."""
        return [times.take(self._places_ahead(end)) for end in self._ends]

    def laid_on(self, times: pd.Index, gaps: Gaps) -> Task:
        """Label the rows with `times`, which stand for `dates`."""
        task, places = self.task, self._places
        rows = replace(task.rows, dates=times, codes=places)
        if gaps != "absent" and len(self.gappy):
            series, codes = spans(
                places[rows.bounds[:-1]], places[rows.bounds[1:] - 1] + 1
            )
            empty = np.full((len(codes), len(rows.columns)), np.nan)
            whole = rows_of(rows, series, times.take(codes), empty).merged(rows, "y")
            rows = replace(whole, dates=times, codes=codes)
            rows = self._imputed(rows) if gaps == "imputed" else rows
        ahead = [
            replace(exog, dates=times, codes=self._places_ahead(end))
            for exog, end in zip(task.ahead, self._ends, strict=False)
        ]
        origins = np.repeat(self._ends[:, None], len(rows.names), axis=1)
        return replace(task, rows=rows, ahead=ahead, origins=origins)

    def _imputed(self, rows: Records) -> Records:
        """Fill the gaps before each origin from the rows up to it, and no later."""
        period, values = calendar_periods(self.calendar)[0, 0], rows.values.copy()
        wanted = np.ones(len(values), dtype=bool)
        for series in self.gappy:
            start = rows.bounds[series]
            stops = start + self._ends - rows.codes[start] + 1
            for stop in stops[::-1]:
                values[start:stop] = imputed(rows.values[start:stop], period)
            n_leading = np.isnan(rows.values[start : stops[0], 0]).argmin()
            wanted[start : start + n_leading] = False
        return replace(rows, values=values).where(wanted)

    @cached_property
    def _steps(self) -> Ints:
        rows = self.task.rows
        return self.calendar.steps(rows.row_series, rows.dates, rows.codes)[0]

    @property
    def _places(self) -> Ints:
        return self._steps - self._steps.min()

    @cached_property
    def _ends(self) -> Ints:
        rows, origins = self.task.rows, self.task.origins
        own = rows.codes[: rows.counts[0]]
        return self._places[
            np.searchsorted(own, own[-1:] if origins is None else origins[:, 0])
        ]

    def _places_ahead(self, end: int) -> Ints:
        ends = np.full(len(self.task.rows.names), end)
        return steps_ahead(ends, self.task.horizon)[1]
