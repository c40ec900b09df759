"""Lay series that share a calendar and a last date on one run of dates.

sktime's own forecasters need that, and some also need a value at every date.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from skur._algebra.arrays import Floats, Ints, count_true, spans
from skur._series.rows.records import Records
from skur._series.time.calendar import Calendar
from skur._series.time.seasons import calendar_periods
from skur._tables.chunks.lookup import rows_of
from skur._tables.runners.imputation import with_gaps_filled
from skur._tables.runners.task import Task, steps_ahead

# How a date without a value is shown to a forecaster: by no row, by NaN, or filled in.
GapForm = Literal["absent", "nan", "imputed"]


@dataclass(frozen=True)
class DateGrid:
    """The run of dates from a task's first row to its last forecast.

    A *place* counts the dates of that run from 0.
    """

    task: Task
    calendar: Calendar  # one that skips no holiday

    @cached_property
    def dates(self) -> pd.Index:
        """The run of dates, with its frequency if pandas has one for it."""
        steps = np.arange(self._row_steps.min(), self.task.horizon + 1)
        dates = self.calendar.dates(np.zeros_like(steps), steps)
        return self.calendar.with_freq(dates, 0)

    @property
    def numbered_dates(self) -> pd.Index:
        """The numbers 0, 1, 2, ..., for forecasters that cannot work with the dates."""
        return pd.RangeIndex(len(self.dates), name=self.dates.name)

    @cached_property
    def series_with_gaps(self) -> Ints:
        """The series that lack a row, or a value of the target or of a regressor."""
        rows = self.task.rows
        is_gap = count_true(np.isnan(rows.values)) > 0
        is_gap[1:] |= np.diff(self._row_steps) > 1
        return np.unique(rows.row_series[is_gap])

    def forecast_times(self, times: pd.Index) -> list[pd.Index]:
        """Return for each origin the `times` of all series' forecasts: (S * H,)."""
        return [times.take(self._places_after(end)) for end in self._origin_places]

    def task_on(self, times: pd.Index, gap_form: GapForm) -> Task:
        """Return the task with its rows labelled by `times` in place of `dates`."""
        task = self.task
        rows = replace(task.rows, dates=times, codes=self._row_places)
        if gap_form != "absent" and len(self.series_with_gaps):
            rows = _with_rows_of_nan(rows)
            if gap_form == "imputed":
                rows = self._imputed(rows)
        future_exog = [
            replace(exog, dates=times, codes=self._places_after(origin))
            for exog, origin in zip(task.future_exog, self._origin_places, strict=False)
        ]
        origins = self._origin_places[:, None].repeat(task.n_series, axis=1)
        return replace(task, rows=rows, future_exog=future_exog, origins=origins)

    def _imputed(self, rows: Records) -> Records:
        """Fill each gap from the rows up to the next origin, and from no later ones.

        The rows before a series' first value are dropped.
        """
        season = int(calendar_periods(self.calendar)[0, 0])
        values = rows.values.copy()
        for series in self.series_with_gaps:
            start = rows.bounds[series]
            stops = start + self._origin_places - rows.codes[start] + 1
            for stop in stops[::-1]:  # so that earlier origins have the last word
                values[start:stop] = _filled_columns(rows.values[start:stop], season)
        return replace(rows, values=values).where(~np.isnan(values[:, 0]))

    @cached_property
    def _row_steps(self) -> Ints:
        """The step of each row, which is 0 at the last date and negative before it."""
        rows = self.task.rows
        return self.calendar.steps(rows.row_series, rows.dates, rows.codes)[0]

    @property
    def _row_places(self) -> Ints:
        """The place of each row on the grid."""
        return self._row_steps - self._row_steps.min()

    @cached_property
    def _origin_places(self) -> Ints:
        """The place of each origin on the grid, which all series share: (W,)."""
        rows, origins = self.task.rows, self.task.origins
        first_series = rows.codes[: rows.counts[0]]
        origin_codes = first_series[-1:] if origins is None else origins[:, 0]
        return self._row_places[np.searchsorted(first_series, origin_codes)]

    def _places_after(self, origin: int) -> Ints:
        """Return the places of the forecasts from an origin, once for each series."""
        origins = np.full(self.task.n_series, origin)
        _, places = steps_ahead(origins, self.task.horizon)
        return places


def _with_rows_of_nan(rows: Records) -> Records:
    """Add a row of NaN at each date that a series lacks between its first and last."""
    first, last = rows.end_codes(np.arange(len(rows.names)))
    series, places = spans(first, last + 1)
    empty = np.full((len(places), len(rows.columns)), np.nan)
    complete = rows_of(rows, series, rows.dates.take(places), empty).merged(rows, "y")
    return replace(complete, dates=rows.dates, codes=places)


def _filled_columns(values: Floats, season: int) -> Floats:
    """Fill one series' (T, columns): y by interpolation, and X by the value before."""
    filled = pd.DataFrame(values).ffill().bfill().to_numpy(copy=True)
    filled[:, 0] = with_gaps_filled(values[None, :, 0], season)[0]
    return filled
