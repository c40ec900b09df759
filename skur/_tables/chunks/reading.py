"""From a chunk's cells to the rows that forecasters get."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from skur._core.algebra.arrays import Floats, Ints
from skur._series.frequency.rules import Rule
from skur._series.rows.packed import warn_of_counted_dates
from skur._series.rows.records import Records
from skur._series.time.axes import WEEKDAYS
from skur._tables.chunks.cut import Chunk
from skur._tables.chunks.filling import (
    absent_dates,
    freq_rule,
    refuse_coarser,
    shown_rule,
)
from skur._tables.chunks.lookup import FutureRows, numbers_of, rows_of
from skur._tables.chunks.notes import OnFault, skipping_faults
from skur._tables.chunks.strays import (
    check_ends,
    usual_span,
    warn_of_closed_slots,
    warn_of_daily_series,
    warn_of_far_ends,
)
from skur._tables.parsing.schema import Schema

_REMEDIES = {
    "exog_not_in_table": "Every further column of future is a regressor: give it to "
    "the table too, or let future cover the table's dates.",
    "exog_not_filled": "fill adds that date, and dropping it would bias the forecast. "
    "Give it a row in the table, or in forecast_table's future.",
}


@dataclass(frozen=True)
class Reader:
    """The way to read any chunk of one table."""

    schema: Schema
    rule: Rule | None  # the calendar of all series, under `freq`, `fill` or totals
    is_stated: bool  # whether `freq` gave it
    fill: float | None
    span: slice  # of the table's dates: all that `fill` covers, without far strays

    @classmethod
    def of(
        cls, schema: Schema, freq: Any, fill: float | None, has_totals: bool
    ) -> "Reader":
        """Settle the calendar that `freq` states, or that `fill` and totals need."""
        times, rule, span = schema.times, None, slice(0, len(schema.times.dates))
        if len(times.dates) and (fill is not None or has_totals):
            span = usual_span(times.dates, times.counts)
            if freq is None:
                rule, span = shown_rule(times, span)
        if len(times.dates) and freq is not None:
            rule = freq_rule(times, freq)
        return cls(schema, rule, freq is not None, fill, span)

    @property
    def n_filled(self) -> int:
        """The rows that `fill` gives a series which spans the table."""
        if self.fill is None or self.rule is None:
            return 0
        dates = self.schema.times.dates
        first, last = self.rule.axis.read(dates[self.span][[0, -1]], dates[:1])[0]
        return max(int(last - first) // (self.rule.stride or 1) + 1, len(dates))

    def read(
        self, chunk: Chunk, on_fault: OnFault
    ) -> tuple[Records | None, FutureRows | None]:
        """Return the sound series with their filled rows, or None, and their future."""
        schema, columns, future = self.schema, self.schema.columns, None
        names = [columns.target, *columns.regressors]
        rows = chunk.past.read(schema, schema.times, names)
        rows = rows.take(np.flatnonzero(rows.counts))
        if chunk.future and schema.future_times:
            given = [name for name in columns.regressors if name in columns.of_future]
            ahead = chunk.future.read(schema, schema.future_times, given)
            future = FutureRows(ahead, chunk.future_group)

        def completed(series: Ints) -> Records:
            part = rows.take(series)
            part.check_rows("y")
            if future:
                future.check(part)
            self._check_dates(part)
            return self._filled(self._with_borrowed(part, future), future)

        return skipping_faults(completed, numbers_of(rows), on_fault), future

    def _check_dates(self, rows: Records) -> None:
        warn_of_counted_dates(rows.dates)
        if self.fill is None:
            warn_of_far_ends(rows)
        else:
            check_ends(rows, self.span)
            if self.rule and not self.is_stated:
                warn_of_daily_series(rows, self.rule)
                warn_of_closed_slots(rows, self.schema.times.counts, self.span)

    def _with_borrowed(self, rows: Records, future: FutureRows | None) -> Records:
        """Take the regressors that the table lacks from future."""
        names = self.schema.dummies_of(list(self.schema.columns.borrowed))
        if not names:
            return rows
        values, dates = rows.values.copy(), rows.dates.take(rows.codes)
        places = [rows.columns.index(name) for name in names]
        series, code = rows.row_series, "exog_not_in_table"
        values[:, places] = _needed(future, rows, series, dates, names, code)
        return replace(rows, values=values)

    def _filled(self, rows: Records, future: FutureRows | None) -> Records:
        fills = self.fill is not None
        # Without rows of NaN, absent weekdays would be holidays, and not steps.
        if self.rule is None or not (fills or self.rule.axis == WEEKDAYS):
            return rows
        if not self.is_stated:
            refuse_coarser(rows, self.rule)
        series, dates = absent_dates(
            rows, self.rule, self.span.stop - 1 if fills else None
        )
        values = np.full((len(series), len(rows.columns)), np.nan)
        if not len(series):
            return rows
        if fills:
            values[:, 0] = self.fill
            names, code = rows.columns[1:], "exog_not_filled"
            values[:, 1:] = _needed(future, rows, series, dates, names, code)
        return rows.merged(rows_of(rows, series, dates, values), "y")


def _needed(
    future: FutureRows | None,
    rows: Records,
    series: Ints,
    dates: pd.Index,
    names: list,
    code: str,
) -> Floats:
    """Look regressors up in future, and refuse the series that lack any."""
    values = np.full((len(series), len(names)), np.nan)
    if future:
        values = future.at(numbers_of(rows)[series], dates, names)
    if len(holes := np.argwhere(np.isnan(values))):
        row, column = holes[0]
        problem = f"lacks the regressor {names[column]!r} at {dates[row]}. "
        raise rows.names.error(series[holes[:, 0]], code, problem + _REMEDIES[code])
    return values
