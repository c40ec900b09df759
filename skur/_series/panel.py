"""Validated series with their regressors and calendars, ready to cut into batches."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skur._core.algebra.arrays import Floats, Ints, chunks
from skur._core.data.batch import Batch
from skur._series.calendar import Calendar
from skur._series.names import Names, listing
from skur._series.records import Records
from skur._series.regularity import infer_calendar
from skur._series.scales import conform

_ROWS_AT_A_TIME = 2**19
# A grid longer than both of these is nearly all gaps, and could exhaust the memory.
_MAX_DATES_PER_ROW = 100
_ALWAYS_ALLOWED_DATES = 100_000


@dataclass(frozen=True)
class Panel:
    """One series or many, each on its own regular grid."""

    y: Records
    exog: Records | None  # aligned with y
    calendar: Calendar
    length: Ints  # grid dates from each series' first value to its last row

    @classmethod
    def of(cls, y: pd.DataFrame, X: pd.DataFrame | None) -> "Panel":
        """Read a one-column frame and its regressors."""
        records = Records.of(y, "y")
        has_exog = X is not None and X.shape[1] > 0
        exog = Records.of(X, "X").aligned(records.names, "X") if has_exog else None
        dates = records.dates
        freq = dates.step if isinstance(dates, pd.RangeIndex) else None
        return cls._checked(records, exog, getattr(dates, "freq", freq))

    def extended(self, y: pd.DataFrame, X: pd.DataFrame | None) -> "Panel":
        """Add new rows and revise old ones, matching series by name."""
        records = self.y.merged(self.read_y(y), "y")
        exog, newer_exog = self.exog, self.read_exog(X)
        if exog is not None and newer_exog is not None:
            exog = exog.merged(newer_exog, "X")
        return self._checked(records, exog, self.calendar.freq)

    @classmethod
    def _checked(cls, y: Records, exog: Records | None, freq: Any) -> "Panel":
        calendar = infer_calendar(y, freq)
        panel = cls(y, exog, calendar, _lengths(y, calendar))
        if exog is not None:
            conform(exog.dates, y.dates, "X")
            panel._check_exog_dates(exog)
        return panel

    @property
    def names(self) -> Names:
        """What the series are called."""
        return self.y.names

    @property
    def exog_columns(self) -> list:
        """The names of the regressors."""
        return [] if self.exog is None else self.exog.columns

    def date(self, series: int, step: int) -> Any:
        """Return one date of one series."""
        return self.calendar.dates(np.array([series]), np.array([step]))[0]

    def index(self, series: Ints, steps: Ints) -> pd.Index:
        """Label pairs of a series and a step with the series' key and the date."""
        dates = self.calendar.dates(series, steps)
        if self.names.keys is None and (np.diff(steps) == 1).all():
            dates = self.calendar.with_freq(dates, 0)
        return self.names.index(series, dates)

    def cutoff(self) -> pd.Index:
        """Return the latest date of all series, as sktime keeps it."""
        latest = self.y.codes[self.y.bounds[1:] - 1]
        series = int(latest.argmax())
        return self.calendar.with_freq(self.y.dates[latest[[series]]], series)

    def read_y(self, y: pd.DataFrame) -> Records:
        """Read further values, matching series by name."""
        records = Records.of(y, "y")
        unknown = np.flatnonzero(self.names.find(records.names, "y") < 0)
        if len(unknown):
            problem = "was not seen in fit. Call fit again to add a series."
            raise records.names.error(unknown, problem)
        return records.aligned(self.names, "y")

    def read_exog(self, X: pd.DataFrame | None) -> Records | None:
        """Read further regressors, matching columns and series by name."""
        if X is None or not X.shape[1]:
            return None
        if self.exog is None:
            raise ValueError(
                f"X has columns {listing(list(X.columns))}, but fit was given no X. "
                "Pass X to fit as well, or leave it out here."
            )
        absent = [name for name in self.exog.columns if name not in X.columns]
        if absent:
            raise ValueError(
                f"X lacks column {listing(absent)}; it has {listing(list(X.columns))}. "
                "Give it every column that fit was given, under the same names."
            )
        records = Records.of(X[self.exog.columns], "X").aligned(self.names, "X")
        conform(records.dates, self.y.dates, "X")
        return records

    def batch(self, series: Ints) -> Batch:
        """Lay the given series out on their grids."""
        length = self.length[series]
        steps = range(1 - int(length.max()), 1)
        values = self.on_grid(self.y, series, steps)[:, 0]
        return Batch(values, self.on_grid(self.exog, series, steps), length)

    def on_grid(self, records: Records | None, series: Ints, steps: range) -> Floats:
        """Lay aligned records on a range of steps, NaN if absent: (B, columns, T)."""
        if records is None:
            return np.empty((len(series), 0, len(steps)))
        out = np.full((len(records.columns), len(series) * len(steps)), np.nan)
        owner, rows, step = self._place(records, series, steps)
        out[:, owner * len(steps) + step - steps.start] = records.values[rows].T
        return np.ascontiguousarray(
            out.reshape(-1, len(series), len(steps)).swapaxes(0, 1)
        )

    def _place(
        self, records: Records, series: Ints, steps: range
    ) -> tuple[Ints, Ints, Ints]:
        """Return the owner, number and step of each row that falls on those steps."""
        owner, rows = records.rows(series)
        owners = series[owner]
        step, keep = self.calendar.steps(owners, records.dates, records.codes[rows])
        first = np.maximum(1 - self.length[series], steps.start)
        keep &= (step >= first[owner]) & (step < steps.stop)
        return (
            (owner, rows, step) if keep.all() else (owner[keep], rows[keep], step[keep])
        )

    def _check_exog_dates(self, exog: Records) -> None:
        """Refuse a value without a row of X, which is nearly always a misalignment."""
        everything = np.arange(len(self.names))
        for chunk in chunks(len(everything), self.length.max(), _ROWS_AT_A_TIME):
            series = everything[chunk]
            steps = range(1 - int(self.length[chunk].max()), 1)
            lacking = ~np.isnan(self.on_grid(self.y, series, steps)[:, 0])
            owner, _, step = self._place(exog, series, steps)
            lacking[owner, step - 1] = False
            owner, place = np.nonzero(lacking)
            if len(owner):
                raise self.names.error(
                    series[owner],
                    f"has a value at {self.date(series[owner[0]], steps[place[0]])}, "
                    "but X lacks that date. Add the row to X, with NaN if unknown.",
                )


def _lengths(y: Records, calendar: Calendar) -> Ints:
    """Count the grid dates from each series' first value on."""
    first, observed = y.bounds[:-1].copy(), ~np.isnan(y.values[:, 0])
    empty = np.flatnonzero(~np.logical_or.reduceat(observed, first))
    if len(empty):
        raise y.names.error(empty, "holds only NaN. Give it at least one value.")
    for series in np.flatnonzero(~observed[first]):
        first[series] += observed[first[series] : y.bounds[series + 1]].argmax()
    length = 1 - calendar.steps(np.arange(len(first)), y.dates, y.codes[first])[0]
    limit = np.maximum(_MAX_DATES_PER_ROW * y.counts, _ALWAYS_ALLOWED_DATES)
    sparse = np.flatnonzero(length > limit)
    if len(sparse):
        raise y.names.error(
            sparse,
            f"has {y.counts[sparse[0]]:,} rows over {length[sparse[0]]:,} dates. "
            "Correct any stray date, or keep only the rows after the long gap.",
        )
    return length
