"""The one run of dates on which a table's series are forecast when they have totals."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from skur._core.algebra.arrays import Bools, Ints, spans
from skur._series.frequency.inference import (
    TableContext,
    infer_calendar,
    without_empty_slots,
)
from skur._series.frequency.rules import Rule
from skur._series.rows.records import Records
from skur._series.time.calendar import Calendar
from skur._series.time.clock import WEEK_NS
from skur._series.time.seasons import calendar_periods, step_lengths
from skur._tables.chunks.filling import refuse_coarser
from skur._tables.chunks.lookup import FutureRows, numbers_of, rows_of, rows_up_to
from skur._tables.chunks.reading import Reader

_LEAST_DELAY = 3  # steps: a report may be this late, whatever the horizon


@dataclass(frozen=True)
class Timeline:
    """*Positions* count steps from the table's last date."""

    rule: Rule
    is_stated: bool  # whether `freq` gave the rule
    calendar: Calendar  # of one series
    cutoffs: Ints  # positions
    horizon: int

    @classmethod
    def of(cls, reader: Reader, cutoffs: Ints, horizon: int) -> "Timeline":
        """Lay it through a table's last date. One cutoff before its first is enough."""
        assert reader.rule
        dates = reader.schema.times.dates[reader.span]
        last = Records.of(pd.Series(0.0, dates[-1:]), "y")
        calendar = infer_calendar(last, None, TableContext(reader.rule))
        zero = np.zeros(1, dtype=np.int64)
        first = calendar.steps(zero, dates, zero)[0].item()
        cutoffs = cutoffs[max(np.searchsorted(cutoffs, first) - 1, 0) :]
        return cls(reader.rule, reader.is_stated, calendar, cutoffs, horizon)

    @property
    def season(self) -> int:
        """The shortest period of the calendar, or 1."""
        return int(calendar_periods(self.calendar)[0, 0])

    @property
    def longest_delay(self) -> int:
        """The most steps that a series may lack before a cutoff, and not have ended."""
        seconds = int(step_lengths(self.calendar)[0])
        week = (
            WEEK_NS // 10**9 // seconds if seconds else 0
        )  # it may be closed for most
        return max(self.horizon, week, _LEAST_DELAY)

    def dates(self, positions: Ints) -> pd.Index:
        """Return the date at each position."""
        if not len(positions):
            return self.calendar.like[:0]
        return self.calendar.dates(np.zeros_like(positions), positions)

    def positions(self, rows: Records) -> Ints:
        """Return the position of each row, and refuse series that fall between."""
        zeros = np.zeros_like(rows.codes)
        positions, is_on, _ = self.calendar.steps(zeros, rows.dates, rows.codes)
        if len(off := np.flatnonzero(~is_on | (positions > 0))):
            problem = (
                f"has the date {rows.dates[rows.codes[off[0]]]}, which is off the "
                "table's calendar or far beyond its other dates. Totals need one "
                "calendar: correct the dates, or resample them."
            )
            raise rows.names.error(rows.series_of(off), "off_frequency", problem)
        return positions

    def has_ended(self, rows: Records, cutoffs: Ints) -> Bools:
        """Flag the cutoffs that are long after a series' latest value: (S, W)."""
        rows = rows.where(~np.isnan(rows.values[:, 0]))
        owner, positions = rows.row_series, self.positions(rows)

        def has_value(after: float, cutoff: int) -> Bools:
            inside = (after <= positions) & (positions <= cutoff)
            return np.bincount(owner[inside], minlength=len(rows.names)) > 0

        return np.column_stack(
            [
                has_value(-np.inf, cutoff)
                & ~has_value(cutoff - self.longest_delay, cutoff)
                for cutoff in cutoffs
            ]
        )

    def aligned(self, rows: Records, future: FutureRows | None) -> Records:
        """Let series run on to the last date, and be 0 when they alone are closed.

        One that has ended before every cutoff stops at its last value instead.
        """
        if not self.is_stated:
            refuse_coarser(rows, self.rule)
        positions, owner = self.positions(rows), rows.row_series
        first = positions[rows.bounds[:-1]]
        valued = np.where(np.isnan(rows.values[:, 0]), first[owner], positions)
        last = np.maximum.reduceat(valued, rows.bounds[:-1])
        end = np.where(last < self.cutoffs[0] - self.longest_delay, last, 0)
        late = spans(np.minimum(positions[rows.bounds[1:] - 1], end) + 1, end + 1)
        rows = rows.where(positions <= end[owner])
        added = self._with_rows(rows, future, *late, np.nan)

        stop = np.minimum(last + self.longest_delay, end) + 1
        return self._with_rows(added, future, *self._closed(rows, first, stop), 0.0)

    def _closed(self, rows: Records, first: Ints, stop: Ints) -> tuple[Ints, Ints]:
        """List the series and positions of days or hours that never have a value."""
        valued = np.unique(rows.row_series[~np.isnan(rows.values[:, 0])])
        if len(valued):
            rows = rows.take(valued)
            shown = infer_calendar(rows, None, TableContext(self.rule))
            if (own := without_empty_slots(shown, rows)) is not shown:
                series, positions = spans(first[valued], stop[valued])
                codes, distinct = pd.factorize(positions)
                closed = own.steps(series, self.dates(distinct), codes)[2]
                return valued[series[closed]], positions[closed]
        return valued[:0], valued[:0]

    def _with_rows(
        self,
        rows: Records,
        future: FutureRows | None,
        series: Ints,
        positions: Ints,
        target: float,
    ) -> Records:
        """Add rows. Their regressors come from future, or else from the row before."""
        if not len(series):
            return rows
        dates = self.dates(positions)
        values = rows.values[rows_up_to(rows, series, dates)[0]]
        if future:
            given = future.at(numbers_of(rows)[series], dates, rows.columns)
            values = np.where(np.isnan(given), values, given)
        values[:, 0] = target
        return rows.merged(rows_of(rows, series, dates, values), "y")
