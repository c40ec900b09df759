"""The windows of a backtest: their cutoffs, dates, actual values and scales."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from skur._algebra.arrays import Bools, Floats, Ints, spans
from skur._algebra.mase import mase_scales_at_cutoffs
from skur._series.frequency.abandoned import Slots, abandoned_slots
from skur._series.frequency.inference import (
    TableContext,
    closed_steps,
    infer_calendar,
    without_empty_slots,
)
from skur._series.panel import check_span
from skur._series.rows.records import Records
from skur._series.time.calendar import Calendar
from skur._series.time.seasons import calendar_periods
from skur._tables.chunks.lookup import last_rows_up_to, rows_of, with_regressors_carried


@dataclass(frozen=True)
class Windows:
    """W windows of H steps in each of S series.

    A window passes over the holidays that a series skips. A forecaster cannot know of
    those ahead, so it is asked for every date of the `grid`, and the holidays are then
    dropped. A *position* counts the dates of that grid from a series' last date, which
    is 0.
    """

    rows: Records  # with a row at each cutoff, so that forecasters count from there
    grid: Calendar  # the series' calendars, without skipped holidays
    positions: Ints  # (N,): the position of each row
    cutoffs: Ints  # (S, W): the position of each cutoff
    targets: Ints  # (S, W, H): the position of each date forecast
    # The rows as they were read, which show abandoned slots. None if none may close.
    given: Records | None = None

    @classmethod
    def of(
        cls, rows: Records, context: TableContext, cutoffs: Ints, horizon: int
    ) -> "Windows":
        """Lay windows out. The (W,) `cutoffs` count steps from each series' end."""
        calendar = infer_calendar(rows, None, context)
        grid = calendar.without_skips()
        positions = _positions_on(grid, rows)
        check_span(rows, 1 - positions[rows.bounds[:-1]])
        # One window before all the data tells as much as any number of them.
        n_before_data = np.searchsorted(cutoffs, positions.min())
        cutoffs = cutoffs[max(n_before_data - 1, 0) :]

        # Each window's steps are its cutoff and then its targets.
        shape = len(rows.names), len(cutoffs), 1 + horizon
        steps = np.broadcast_to(cutoffs[:, None] + np.arange(1 + horizon), shape)
        series = np.arange(len(rows.names))[:, None, None]
        ticks_from_end = calendar.ticks(series, steps) - grid.last[series]
        on_grid = ticks_from_end // grid.stride[series]
        windows = cls(rows, grid, positions, on_grid[..., 0], on_grid[..., 1:])
        with_rows = windows._with_rows_at(windows.cutoffs)
        if with_rows is windows:
            return windows
        # From a closed cutoff, a forecaster counts from the open date before it.
        return with_rows._with_rows_at(windows._last_open_positions())

    @cached_property
    def origins(self) -> Ints:
        """Each cutoff's place in ``rows.dates``, if its series has begun: (S, W)."""
        row_numbers, _ = self._rows_by_series(self.cutoffs)
        return self.rows.codes[row_numbers]

    @cached_property
    def has_begun(self) -> Bools:
        """Whether a series has any value up to a cutoff: (S, W)."""
        after_the_end = 1
        is_missing = np.isnan(self.rows.values[:, 0])
        positions = np.where(is_missing, after_the_end, self.positions)
        first_value = np.minimum.reduceat(positions, self.rows.bounds[:-1])
        return first_value[:, None] <= self.cutoffs

    @cached_property
    def target_steps(self) -> Ints:
        """The steps of the grid from each cutoff to its targets: (S, W, H)."""
        return self.targets - self.cutoffs[..., None]

    @property
    def grid_horizons(self) -> Ints:
        """The most steps of the grid that any window of a series spans: (S,)."""
        return self.target_steps[..., -1].max(axis=1)

    @property
    def actual(self) -> Floats:
        """The value at each target, or NaN: (S, W, H)."""
        row_numbers, has_row = self._rows_by_series(self.targets)
        return np.where(has_row, self.rows.values[row_numbers, 0], np.nan)

    @property
    def is_closed(self) -> Bools:
        """Whether a target's weekday or hour never has a value: (S, W, H)."""
        return closed_steps(self.grid, self.rows, self.targets)

    @cached_property
    def abandoned(self) -> list[Slots]:
        """The slots that the rows up to each window's cutoff show to be abandoned."""
        given = self.given
        if given is None:
            return [Slots.of(None)] * self.cutoffs.shape[1]
        positions, series = _positions_on(self.grid, given), given.row_series
        return [
            abandoned_slots(given.where(positions <= cutoffs[series]))
            for cutoffs in self.cutoffs.T
        ]

    @property
    def is_still_abandoned(self) -> Bools:
        """Whether a target is empty, in a slot abandoned by its cutoff: (S, W, H)."""
        series = np.arange(len(self.targets))
        by_window = [
            self.targets_in(slots, series, window)
            for window, slots in enumerate(self.abandoned)
        ]
        return np.stack(by_window, axis=1) & np.isnan(self.actual)

    def targets_in(self, slots: Slots, series: Ints, window: int) -> Bools:
        """Flag the targets of N series in one window that are in `slots`: (N, H)."""
        targets = self.targets[series, window]
        if not slots:
            return np.zeros(targets.shape, dtype=bool)
        series = series.repeat(targets.shape[1])
        dates = self.dates(series, targets.ravel())
        return slots.has_dates(series, dates).reshape(targets.shape)

    @property
    def scales(self) -> Floats:
        """The scale of MASE, from the values up to each cutoff: (S, W)."""
        y, seasons = self.rows.values[:, 0], calendar_periods(self.grid)[:, 0]
        return mase_scales_at_cutoffs(
            y, self.rows.bounds, self.positions, seasons, self.cutoffs
        )

    def future_exog(
        self, series: Ints, window: int, horizon: int, names: list
    ) -> Records:
        """Return some series' regressors at `horizon` dates of the grid after a cutoff.

        A date without a value takes the regressors that it lacks from the row before.
        """
        first = self.cutoffs[series, window] + 1
        place_in_series, positions = spans(first, first + horizon)
        row_series = series[place_in_series]
        row_numbers, _ = last_rows_up_to(
            self.rows, self.positions, row_series, positions
        )
        columns = [self.rows.columns.index(name) for name in names]
        values = self._carried_values[row_numbers][:, columns]
        keys = self.rows.names.keys
        assert keys is not None
        series_names = replace(self.rows.names, keys=keys[series])
        template = replace(self.rows, names=series_names, columns=names)
        dates = self.grid.dates(row_series, positions)
        return rows_of(template, place_in_series, dates, values)

    def dates(self, series: Ints, positions: Ints) -> pd.Index:
        """Return the date of each series at each position."""
        if not len(series):
            return self.rows.dates[:0]
        return self.grid.dates(series, positions)

    def _last_open_positions(self) -> Ints:
        """Return the position of the last open date up to each cutoff: (S, W)."""
        open_calendar = without_empty_slots(self.grid, self.rows)
        if open_calendar is self.grid:
            return self.cutoffs
        n_series, n_windows = self.cutoffs.shape
        series = np.arange(n_series).repeat(n_windows)
        codes = np.arange(len(series))
        cutoff_dates = self.grid.dates(series, self.cutoffs.ravel())
        open_steps, _, _ = open_calendar.steps(series, cutoff_dates, codes)
        open_dates = open_calendar.dates(series, open_steps)
        positions, _, _ = self.grid.steps(series, open_dates, codes)
        return positions.reshape(n_series, n_windows)

    def _with_rows_at(self, positions: Ints) -> "Windows":
        """Put NaN and the last regressors at the (S, W) positions that lack a value."""
        previous_rows, has_row = self._rows_by_series(positions)
        has_earlier_row = previous_rows >= self.rows.bounds[:-1, None]
        has_value = has_row & ~np.isnan(self.rows.values[previous_rows, 0])
        needs_row = has_earlier_row & ~has_value
        if not needs_row.any():
            return self
        series, _ = needs_row.nonzero()
        values = self._carried_values[previous_rows[needs_row]]
        values[:, 0] = np.nan
        dates = self.dates(series, positions[needs_row])
        rows = self.rows.merged(rows_of(self.rows, series, dates, values), "y")
        return replace(self, rows=rows, positions=_positions_on(self.grid, rows))

    def _rows_by_series(self, positions: Ints) -> tuple[Ints, Bools]:
        """Call `last_rows_up_to` for positions whose first axis is the series."""
        other_axes = tuple(range(1, positions.ndim))
        series = np.expand_dims(np.arange(len(positions)), other_axes)
        return last_rows_up_to(self.rows, self.positions, series, positions)

    @cached_property
    def _carried_values(self) -> Floats:
        """The rows' values, with the last known regressors where y is missing."""
        return with_regressors_carried(self.rows)


def _positions_on(grid: Calendar, rows: Records) -> Ints:
    """Count the dates of a grid from the end of each row's series to that row."""
    return grid.steps(rows.row_series, rows.dates, rows.codes)[0]
