"""The one run of dates on which a table's series are forecast when they have totals."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from skur._algebra.arrays import Bools, Ints, spans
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
from skur._tables.chunks.filling import refuse_coarser_series
from skur._tables.chunks.lookup import (
    FutureRows,
    last_rows_up_to_dates,
    numbers_of,
    rows_of,
    with_regressors_carried,
)
from skur._tables.chunks.reading import Reader

# A series may lack this many last steps without having ended, whatever the horizon.
# With fewer, a late report ends a series. With more, one that is gone lingers.
_MIN_STEPS_LATE = 3
_SECONDS_IN_WEEK = WEEK_NS // 10**9


@dataclass(frozen=True)
class Timeline:
    """The dates that all series share.

    A *position* counts steps from the table's last date, which has the position 0.
    """

    rule: Rule
    rule_is_stated: bool  # whether `freq` gave the rule
    calendar: Calendar  # of a single series that ends at the table's last date
    cutoffs: Ints  # as positions
    horizon: int
    observed_dates: pd.Index  # at which some series of the table has a value

    @classmethod
    def of(cls, reader: Reader, cutoffs: Ints, horizon: int) -> "Timeline":
        """Lay a timeline through the last date of the table that `reader` reads."""
        assert reader.rule is not None
        assert reader.far_dates is not None
        dates = reader.schema.times.dates
        last_row = Records.of(pd.Series(0.0, dates[[reader.end]]), "y")
        calendar = infer_calendar(last_row, None, TableContext(reader.rule))

        first_code = np.array([reader.far_dates.usual.start])
        first_position = calendar.steps(np.zeros_like(first_code), dates, first_code)[0]
        # One cutoff before all the data tells as much as any number of them.
        n_before_data = int(np.searchsorted(cutoffs, first_position.item()))
        cutoffs = cutoffs[max(n_before_data - 1, 0) :]
        return cls(
            rule=reader.rule,
            rule_is_stated=reader.rule_is_stated,
            calendar=calendar,
            cutoffs=cutoffs,
            horizon=horizon,
            observed_dates=reader.schema.observed_dates,
        )

    @property
    def season(self) -> int:
        """The shortest seasonal period of the calendar, or 1 if it has none."""
        return int(calendar_periods(self.calendar)[0, 0])

    @property
    def max_steps_late(self) -> int:
        """The most steps that a series may lack before a cutoff, and not have ended.

        That is at least a week, since a shop may be open on only one day of it.
        """
        seconds_in_step = int(step_lengths(self.calendar)[0])
        steps_in_week = _SECONDS_IN_WEEK // seconds_in_step if seconds_in_step else 0
        return max(self.horizon, steps_in_week, _MIN_STEPS_LATE)

    def dates(self, positions: Ints) -> pd.Index:
        """Return the date at each position."""
        if not len(positions):
            return self.calendar.like[:0]
        return self.calendar.dates(np.zeros_like(positions), positions)

    def positions(self, rows: Records) -> Ints:
        """Return the position of each row, or refuse series with dates between them."""
        only_series = np.zeros_like(rows.codes)
        positions, is_step, _ = self.calendar.steps(only_series, rows.dates, rows.codes)
        misfits = np.flatnonzero(~is_step | (positions > 0))
        if len(misfits):
            problem = (
                f"has the date {rows.dates[rows.codes[misfits[0]]]}, which is off the "
                "table's calendar. Totals need one calendar: correct the dates, or "
                "resample them."
            )
            raise rows.names.error(rows.series_of(misfits), "off_frequency", problem)
        return positions

    def has_ended(self, rows: Records, cutoffs: Ints) -> Bools:
        """Flag the cutoffs long after a series' latest value: (series, cutoffs)."""
        rows = rows.where(~np.isnan(rows.values[:, 0]))
        row_series, positions = rows.row_series, self.positions(rows)
        n_series, max_steps_late = len(rows.names), self.max_steps_late
        has_ended = np.zeros((n_series, len(cutoffs)), dtype=bool)
        for place, cutoff in enumerate(cutoffs):
            is_known = positions <= cutoff
            is_recent = is_known & (positions >= cutoff - max_steps_late)
            n_known = np.bincount(row_series[is_known], minlength=n_series)
            n_recent = np.bincount(row_series[is_recent], minlength=n_series)
            has_ended[:, place] = (n_known > 0) & (n_recent == 0)
        return has_ended

    def align(self, rows: Records, future: FutureRows | None) -> Records:
        """Extend each series to the table's last date, and fill in its closed dates.

        A series is 0 on the weekdays or hours when it is closed and others are open.
        A series that has ended before every cutoff stops at its last value.
        """
        if not self.rule_is_stated:
            refuse_coarser_series(rows, self.rule)
        positions, row_series = self.positions(rows), rows.row_series
        first_row = positions[rows.bounds[:-1]]
        last_row = positions[rows.bounds[1:] - 1]
        has_value = ~np.isnan(rows.values[:, 0])
        value_positions = np.where(has_value, positions, first_row[row_series])
        last_value = np.maximum.reduceat(value_positions, rows.bounds[:-1])
        has_ended = last_value < self.cutoffs[0] - self.max_steps_late
        end = np.where(has_ended, last_value, 0)

        rows = rows.where(positions <= end[row_series])
        series, late = spans(np.minimum(last_row, end) + 1, end + 1)
        extended = self._add_rows(rows, future, series, late, np.nan)

        # Zeros long after the last value would hide that a series has ended.
        stop = np.minimum(last_value + self.max_steps_late, end) + 1
        series, closed = self._closed_positions(rows, first_row, stop)
        return self._add_rows(extended, future, series, closed, 0.0)

    def _closed_positions(
        self, rows: Records, start: Ints, stop: Ints
    ) -> tuple[Ints, Ints]:
        """List the series and positions of weekdays or hours that never have a value.

        Each series is searched from its position `start` to just before its `stop`.
        Dates at which no series of the table has a value are not listed.
        """
        with_values = np.unique(rows.row_series[~np.isnan(rows.values[:, 0])])
        nothing = with_values[:0]
        if not len(with_values):
            return nothing, nothing
        rows = rows.take(with_values)
        shared_calendar = infer_calendar(rows, None, TableContext(self.rule))
        own_calendars = without_empty_slots(shared_calendar, rows)
        if own_calendars is shared_calendar:
            return nothing, nothing
        series, positions = spans(start[with_values], stop[with_values])
        codes, distinct = pd.factorize(positions)
        dates = self.dates(distinct)
        _, _, is_closed = own_calendars.steps(series, dates, codes)
        is_closed &= dates.isin(self.observed_dates)[codes]
        return with_values[series[is_closed]], positions[is_closed]

    def _add_rows(
        self,
        rows: Records,
        future: FutureRows | None,
        series: Ints,
        positions: Ints,
        target: float,
    ) -> Records:
        """Add a row with the value `target` for each pair of a series and a position.

        The row's regressors come from future, or else from the series' row before.
        """
        if not len(series):
            return rows
        dates = self.dates(positions)
        rows_before, _ = last_rows_up_to_dates(rows, series, dates)
        values = with_regressors_carried(rows)[rows_before]
        if future:
            from_future = future.at(numbers_of(rows)[series], dates, rows.columns)
            values = np.where(np.isnan(from_future), values, from_future)
        values[:, 0] = target
        return rows.merged(rows_of(rows, series, dates, values), "y")
