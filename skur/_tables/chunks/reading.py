"""Turn a chunk's cells into the checked and filled rows that forecasters get."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from skur._algebra.arrays import Floats, Ints
from skur._series.frequency.abandoned import set_aside_abandoned
from skur._series.frequency.rules import Rule
from skur._series.rows.packed import warn_of_counted_dates
from skur._series.rows.records import Records
from skur._series.time.axes import WEEKDAYS
from skur._tables.chunks.cut import Chunk
from skur._tables.chunks.faults import OnFault, skipping_faults
from skur._tables.chunks.filling import (
    absent_dates,
    last_on_calendar,
    refuse_coarser_series,
    rule_from_dates,
    rule_from_freq,
)
from skur._tables.chunks.lookup import FutureRows, numbers_of, rows_of
from skur._tables.chunks.strays import (
    FarDates,
    warn_of_daily_series,
    warn_of_late_last_rows,
    warn_of_rows_when_closed,
)
from skur._tables.parsing.schema import Schema

# What to do about a missing regressor, by the code of the error.
_REMEDIES = {
    "exog_not_in_table": "Every further column of future is a regressor: give it to "
    "the table too, or let future cover the table's dates.",
    "exog_not_filled": "fill adds that date, and dropping it would bias the forecast. "
    "Pass as future a table of the regressors that has the past dates too, or give "
    "that date a row in the table.",
}


@dataclass(frozen=True)
class Reader:
    """Reads any chunk of one table, by what the whole table has shown."""

    schema: Schema
    fill: float | None
    rule_is_stated: bool  # whether `freq` gave the rule
    rule: Rule | None = None  # the calendar of all series, under freq, fill or totals
    # Under fill or totals, all series share the table's last date:
    far_dates: FarDates | None = None
    end: int | None = None  # the place of that date among the table's dates
    drops_abandoned: bool = False  # whether to leave out the rows in abandoned slots

    @classmethod
    def of(
        cls, schema: Schema, freq: Any, fill: float | None, has_totals: bool
    ) -> "Reader":
        """Settle the calendar that `freq` states, or that `fill` and totals need."""
        times = schema.times
        reader = cls(schema, fill, rule_is_stated=freq is not None)
        if times.dates.empty:
            return reader
        rule = None if freq is None else rule_from_freq(times, freq)
        if fill is None and not has_totals:
            return replace(reader, rule=rule)

        far_dates = FarDates.find(times.dates, times.row_counts)
        stop = far_dates.first_too_late
        end = stop - 1
        if rule is None:
            rule = rule_from_dates(times, far_dates.usual)
            end = last_on_calendar(times.dates[:stop], times.row_counts[:stop], rule)
        return replace(reader, rule=rule, far_dates=far_dates, end=end)

    @property
    def n_filled(self) -> int:
        """The number of rows that `fill` gives a series that spans the table."""
        if self.fill is None or self.far_dates is None:
            return 0
        # A far first date lengthens only the few series that have it.
        return self.count_steps_from(self.far_dates.usual.start)

    def count_steps_from(self, start: int) -> int:
        """Count the steps from the table's date at the place `start` to its last date.

        Without a calendar and a last date that all series share, the count is 0.
        """
        if self.rule is None or self.end is None:
            return 0
        dates = self.schema.times.dates
        ticks, _ = self.rule.axis.read(dates[[start, self.end]], dates[:1])
        n_steps = int(ticks[1] - ticks[0]) // (self.rule.stride or 1) + 1
        return max(n_steps, len(dates))

    def read(
        self, chunk: Chunk, on_fault: OnFault
    ) -> tuple[Records | None, FutureRows | None]:
        """Return the rows of a chunk's series, and their rows of future.

        A series with a fault is reported to `on_fault` and left out. The rows are None
        if no series is left.
        """
        columns = self.schema.columns
        names = [columns.target, *columns.regressors]
        rows = chunk.past.to_records(self.schema, self.schema.times, names)
        rows = rows.take(np.flatnonzero(rows.counts))
        future = self._read_future(chunk)

        def check_and_complete(series: Ints) -> Records:
            """Check the series at some places, and add what their rows lack."""
            part = rows.take(series)
            part.check_rows("y")
            if future:
                future.check(part)
            self._check_dates(part)
            if self.drops_abandoned:
                part, _ = set_aside_abandoned(part)
            part = self._add_regressors_from_future(part, future)
            if self.fill is None and not self.rule_is_stated:
                return part  # totals add their rows later, to tell them from given ones
            return self.add_absent_dates(part, future)

        return skipping_faults(check_and_complete, numbers_of(rows), on_fault), future

    def _read_future(self, chunk: Chunk) -> FutureRows | None:
        """Read the regressors in a chunk's rows of future, if it has any."""
        schema, columns = self.schema, self.schema.columns
        if chunk.future is None or schema.future_times is None:
            return None
        names = [name for name in columns.regressors if name in columns.of_future]
        rows = chunk.future.to_records(schema, schema.future_times, names)
        return FutureRows(rows, chunk.future_group)

    def _check_dates(self, rows: Records) -> None:
        """Warn of dates that look mistyped, and refuse those too far off to fill."""
        warn_of_counted_dates(rows.dates)
        if self.far_dates is None or self.rule is None:
            warn_of_late_last_rows(rows)
            return
        self.far_dates.check(rows)
        if self.fill is not None and not self.rule_is_stated:
            warn_of_daily_series(rows, self.rule)
            row_counts = self.schema.times.row_counts
            warn_of_rows_when_closed(rows, row_counts, self.far_dates.usual)

    def _add_regressors_from_future(
        self, rows: Records, future: FutureRows | None
    ) -> Records:
        """Fill in, from future, the past values of regressors that the table lacks."""
        names = self.schema.dummies_of(list(self.schema.columns.only_in_future))
        if not names:
            return rows
        dates = rows.dates.take(rows.codes)
        places = [rows.columns.index(name) for name in names]
        values = rows.values.copy()
        values[:, places] = _required_regressors(
            future, rows, rows.row_series, dates, names, "exog_not_in_table"
        )
        return replace(rows, values=values)

    def add_absent_dates(self, rows: Records, future: FutureRows | None) -> Records:
        """Add a row with the value `fill` at each date that a series lacks.

        On a calendar of weekdays, rows of NaN are added even without `fill`. Otherwise
        the forecaster would take absent weekdays for holidays, and not for steps.
        """
        if self.rule is None or (self.fill is None and self.rule.axis != WEEKDAYS):
            return rows
        if not self.rule_is_stated:
            refuse_coarser_series(rows, self.rule)
        end = None if self.fill is None else self.end
        series, dates = absent_dates(rows, self.rule, end)
        if not len(series):
            return rows
        values = np.full((len(series), len(rows.columns)), np.nan)
        if self.fill is not None:
            values[:, 0] = self.fill
            values[:, 1:] = _required_regressors(
                future, rows, series, dates, rows.columns[1:], "exog_not_filled"
            )
        return rows.merged(rows_of(rows, series, dates, values), "y")


def _required_regressors(
    future: FutureRows | None,
    rows: Records,
    series: Ints,
    dates: pd.Index,
    names: list,
    error_code: str,
) -> Floats:
    """Look regressors up in future, and refuse the series for which any is missing.

    The result has a row for each pair of `series`, a place in `rows`, and `dates`.
    """
    if future:
        values = future.at(numbers_of(rows)[series], dates, names)
    else:
        values = np.full((len(series), len(names)), np.nan)
    missing_rows, missing_columns = np.nonzero(np.isnan(values))
    if len(missing_rows):
        name, date = names[missing_columns[0]], dates[missing_rows[0]]
        problem = f"lacks the regressor {name!r} at {date}. {_REMEDIES[error_code]}"
        raise rows.names.error(series[missing_rows], error_code, problem)
    return values
