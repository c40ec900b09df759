"""The windows of a backtest: their cutoffs, dates, actual values and scales."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from skur._core.algebra.arrays import Bools, Floats, Ints, spans
from skur._series.frequency.inference import TableContext, infer_calendar
from skur._series.panel import check_span
from skur._series.rows.records import Records
from skur._series.time.calendar import Calendar
from skur._series.time.seasons import calendar_periods
from skur._tables.chunks.lookup import rows_of


@dataclass(frozen=True)
class Windows:
    """W windows of H steps in each of S series.

    Windows pass over holidays. A forecaster cannot know of those ahead, so it is asked
    for every date of the `grid`, on which *positions* count from a series' last date.
    """

    rows: Records  # with one at each cutoff, so that forecasters count from there
    grid: Calendar
    positions: Ints  # of the rows
    cutoffs: Ints  # (S, W): positions
    targets: Ints  # (S, W, H): positions

    @classmethod
    def of(
        cls, rows: Records, context: TableContext, cutoffs: Ints, horizon: int
    ) -> "Windows":
        """Lay windows out. `cutoffs` (W,) counts steps from each series' last date."""
        calendar = infer_calendar(rows, None, context)
        grid, series = calendar.without_skips(), np.arange(len(rows.names))
        positions = grid.steps(rows.row_series, rows.dates, rows.codes)[0]
        check_span(rows, 1 - positions[rows.bounds[:-1]])
        # One window before all the data tells as much as any number of them.
        cutoffs = cutoffs[max(np.searchsorted(cutoffs, positions.min()) - 1, 0) :]
        shape = len(series), len(cutoffs), horizon + 1
        steps = np.broadcast_to(cutoffs[:, None] + np.arange(horizon + 1), shape)
        owner = series[:, None, None]
        places = (calendar.ticks(owner, steps) - grid.last[owner]) // grid.stride[owner]
        windows = cls(rows, grid, positions, places[..., 0], places[..., 1:])
        return windows._with_rows_at_cutoffs()

    @cached_property
    def origins(self) -> Ints:
        """Each cutoff's place in the dates of `rows`, where it has begun: (S, W)."""
        return self.rows.codes[self._rows_at(self.cutoffs)[0]]

    @cached_property
    def has_begun(self) -> Bools:
        """Whether a series has a value up to a cutoff: (S, W)."""
        known = np.where(np.isnan(self.rows.values[:, 0]), 1, self.positions)
        return (
            np.minimum.reduceat(known, self.rows.bounds[:-1])[:, None] <= self.cutoffs
        )

    @property
    def reaches(self) -> Ints:
        """The most dates of the grid that any window of a series spans: (S,)."""
        return (self.targets[..., -1] - self.cutoffs).max(axis=1)

    @property
    def actual(self) -> Floats:
        """What happened, or NaN: (S, W, H)."""
        found, is_there = self._rows_at(self.targets)
        return np.where(is_there, self.rows.values[found, 0], np.nan)

    @property
    def scales(self) -> Floats:
        """The mean absolute change over a season or a step, up to a cutoff: (S, W)."""
        season = calendar_periods(self.grid)[:, 0]
        scales = self._mean_changes(season)
        if np.isnan(scales).any():
            by_step = self._mean_changes(np.ones_like(season))
            scales = np.where(np.isnan(scales), by_step, scales)
        return scales

    def ahead(self, series: Ints, window: int, reach: int, names: list) -> Records:
        """Return X after a cutoff. A date without a row takes the last one's."""
        first = self.cutoffs[series, window] + 1
        owner, positions = spans(first, first + reach)
        found, _ = self._find(series[owner], positions)
        places = [self.rows.columns.index(name) for name in names]
        keys = self.rows.names.keys
        assert keys is not None
        like = replace(self.rows, names=replace(self.rows.names, keys=keys[series]))
        dates = self.grid.dates(series[owner], positions)
        values = self.rows.values[found][:, places]
        return rows_of(replace(like, columns=names), owner, dates, values)

    def dates(self, series: Ints, positions: Ints) -> pd.Index:
        """Return the date of each series at each position."""
        return (
            self.grid.dates(series, positions) if len(series) else self.rows.dates[:0]
        )

    def _with_rows_at_cutoffs(self) -> "Windows":
        found, is_there = self._rows_at(self.cutoffs)
        absent = ~is_there & (found >= self.rows.bounds[:-1, None])
        if not absent.any():
            return self
        series, values = absent.nonzero()[0], self.rows.values[found[absent]]
        values[:, 0] = np.nan
        dates = self.dates(series, self.cutoffs[absent])
        rows = self.rows.merged(rows_of(self.rows, series, dates, values), "y")
        positions = self.grid.steps(rows.row_series, rows.dates, rows.codes)[0]
        return replace(self, rows=rows, positions=positions)

    def _mean_changes(self, lags: Ints) -> Floats:
        owner, y = self.rows.row_series, self.rows.values[:, 0]
        before, is_there = self._find(owner, self.positions - lags[owner])
        changes, starts = np.abs(y - y[before]), self.rows.bounds[:-1]
        is_there &= ~np.isnan(changes)
        scales = np.full(self.cutoffs.shape, np.nan)
        for window, cutoffs in enumerate(self.cutoffs.T):
            counted = is_there & (self.positions <= cutoffs[owner])
            sums = np.add.reduceat(np.where(counted, changes, 0.0), starts)
            counts = np.add.reduceat(counted, starts)
            np.divide(sums, counts, out=scales[:, window], where=counts > 0)
        return scales

    def _rows_at(self, positions: Ints) -> tuple[Ints, Bools]:
        """`_find` for an array whose first axis is the series."""
        series = np.arange(len(positions)).reshape(-1, *[1] * (positions.ndim - 1))
        return self._find(series, positions)

    def _find(self, series: Ints, positions: Ints) -> tuple[Ints, Bools]:
        """Find the last row up to each position, and whether it is at it."""
        wanted = _cells(series, positions)
        found = np.searchsorted(self._cells, wanted, side="right") - 1
        return found, self._cells[found] == wanted

    @cached_property
    def _cells(self) -> Ints:
        return _cells(self.rows.row_series, self.positions)


def _cells(series: Ints, positions: Ints) -> Ints:
    return (series << 40) + positions
