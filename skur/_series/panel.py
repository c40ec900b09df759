"""Validated series with their regressors and calendars, ready to cut into batches."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from skur._core.algebra.arrays import Floats, Ints
from skur._core.averager.inputs.calendar import Holidays
from skur._core.data.batch import Batch, Future
from skur._series.frequency.inference import (
    TableContext,
    infer_calendar,
    moved,
    without_empty_slots,
)
from skur._series.rows.dummies import Encoding
from skur._series.rows.names import Names, listing
from skur._series.rows.packed import refuse_packed
from skur._series.rows.records import Records
from skur._series.time.calendar import Calendar
from skur._series.time.clock import conform
from skur._series.time.seasons import phases, wall_times
from skur._warnings import warn

# A grid longer than both of these is nearly all gaps, and could exhaust the memory.
_MAX_DATES_PER_ROW = 100
_ALWAYS_ALLOWED_DATES = 100_000
_UNNAMED = {None, 0}  # the column of a Series without a name, and of an array


@dataclass(frozen=True)
class Panel:
    """One series or many, each on its own regular grid."""

    y: Records
    exog: Records | None  # aligned with y's keys; several columns of y share it
    encoding: Encoding
    calendar: Calendar  # the open slots, which the model sees as consecutive
    shown: Calendar  # what the user's steps count: closed slots too, if they are rows
    length: Ints  # steps of `calendar` from each series' first value to its last row

    @classmethod
    def of(
        cls, y: pd.DataFrame, X: pd.DataFrame | None, context: TableContext
    ) -> "Panel":
        """Read series and their regressors."""
        records, exog, encoding = Records.of_y(y), None, Encoding({})
        if X is not None and X.shape[1]:
            encoding = Encoding.of(X, finds_flags=not context.is_table)
            exog = _exog_records(encoding.apply(X), records)
        dates = records.dates
        freq = dates.step if isinstance(dates, pd.RangeIndex) else None
        return cls._inferred(
            records, exog, encoding, getattr(dates, "freq", freq), context
        )

    def extended(
        self, y: pd.DataFrame, X: pd.DataFrame | None, context: TableContext
    ) -> "Panel":
        """Add new rows and revise old ones, and read the calendars anew."""
        return self._inferred(
            *self._merged(y, X), self.encoding, self.shown.freq, context
        )

    def continued(self, y: pd.DataFrame, X: pd.DataFrame | None) -> "Panel":
        """Add new rows and revise old ones, on the same grids."""
        return self.with_rows(*self._merged(y, X))

    def with_rows(self, y: Records, exog: Records | None) -> "Panel":
        """Lay other rows on the same grids, from the same first dates."""
        shown, misfits = moved(self.shown, y)
        calendar = shown
        if self.calendar is not self.shown and not len(misfits):
            calendar, misfits = moved(self.calendar, y)
        if not len(misfits):
            panel = Panel(
                y, exog, self.encoding, calendar, shown, grid_lengths(y, calendar)
            )
            misfits = np.flatnonzero(panel._first_ticks != self._first_ticks)
        if len(misfits):
            raise y.names.error(
                misfits,
                "calendar_changed",
                "would change its first date or its calendar, so its coefficients "
                "cannot be kept. Correct the dates, or update with update_params=True.",
            )
        return panel

    @classmethod
    def _inferred(
        cls,
        y: Records,
        exog: Records | None,
        encoding: Encoding,
        freq: Any,
        context: TableContext,
    ) -> "Panel":
        refuse_packed(y.dates, "y")
        shown = infer_calendar(y, freq, context)
        length, calendar = grid_lengths(y, shown), without_empty_slots(shown, y)
        if calendar is not shown:
            length = grid_lengths(y, calendar)
        panel = cls(y, exog, encoding, calendar, shown, length)
        if exog is not None:
            panel._check_exog_dates(exog)
        return panel

    @property
    def names(self) -> Names:
        """What the series are called."""
        return self.y.names

    @property
    def exog_columns(self) -> list:
        """The names of the regressors, with text turned into dummies."""
        return [] if self.exog is None else self.exog.columns

    def date(self, series: int, step: int) -> Any:
        """Return the date of one series at one step of the model."""
        return self.calendar.dates(np.array([series]), np.array([step]))[0]

    def cutoff(self) -> pd.Index:
        """Return the latest date of all series, as sktime keeps it."""
        latest = self.y.codes[self.y.bounds[1:] - 1]
        series = int(latest.argmax())
        return self.shown.with_freq(self.y.dates[latest[[series]]], series)

    def warn_of_unknown_years(
        self, holidays: Holidays | None, furthest: Ints | None = None
    ) -> None:
        """Warn of series with dates in years that the calendar of holidays lacks.

        The dates are those of the data, or else those up to each `furthest` step.
        """
        if holidays is None or holidays.known_years is None:
            return
        first_known, last_known = holidays.known_years
        series = np.arange(len(self.length))
        if furthest is None:
            ends = np.r_[1 - self.length, np.zeros_like(series)]
            series = np.tile(series, 2)
        else:
            ends = furthest
        years = self.calendar.dates(series, ends).year.to_numpy()
        is_unknown = (years < first_known) | (years > last_known)
        if is_unknown.any():
            problem = (
                f"has dates in {years[is_unknown][0]}, but its holidays are known "
                f"only from {first_known} to {last_known}. Unknown ones count as "
                "ordinary days. Add them to holidays as a mapping from date to name, "
                "or keep to those years."
            )
            message = self.names.describe(series[is_unknown], "unknown_years", problem)
            warn(UserWarning(message))

    def read_y(self, y: pd.DataFrame) -> Records:
        """Read further values, matching series and columns by name."""
        variables, given = list(self.names.variables), list(pd.DataFrame(y).columns)
        if max(len(variables), len(given)) > 1:
            if set(given) != set(variables):
                raise ValueError(
                    f"y has the columns {listing(given)}, but fit was given "
                    f"{listing(variables)}. Give the same columns, with NaN where one "
                    "has no new value, or call fit again."
                )
            y = y[variables]
        elif given != variables and not {*given, *variables} & _UNNAMED:
            message = (
                f"y has the column {given[0]!r}, but fit was given {variables[0]!r}. "
                "Its values are taken as that series'. If that is meant, rename it."
            )
            warn(UserWarning(message))
        records = Records.of(y, "y")
        unknown = np.flatnonzero(self.names.find(records.names, "y") < 0)
        if len(unknown):
            problem = "was not seen in fit. Call fit again to add a series."
            raise records.names.error(unknown, "unknown_series", problem)
        return records.aligned(Names(self.names.keys), "y").stacked(self.names)

    def read_exog(
        self, X: pd.DataFrame | None, unneeded: tuple[int, ...] = ()
    ) -> Records | None:
        """Read further regressors, matching columns and series by name."""
        if X is None or not X.shape[1]:
            return None
        if not self.encoding.levels:
            raise ValueError(
                f"X has columns {listing(list(X.columns))}, but fit was given no X. "
                "Pass X to fit as well, or leave it out here."
            )
        return _exog_records(self.encoding.apply(X, unneeded), self.y)

    def batch(
        self, series: Ints, periods: tuple[int, ...], timed: bool = False
    ) -> Batch:
        """Lay the given series out on their grids, with their times if `timed`."""
        length = self.length[series]
        steps = range(1 - int(length.max()), 1)
        values = self.on_grid(self.y, series, steps)[:, 0]
        exog = self.on_grid(self.exog, series, steps)
        phases, times = self._clocks(series, steps, periods, timed)
        return Batch(values, exog, length, periods, phases, times=times)

    def future(
        self,
        series: Ints,
        periods: tuple[int, ...],
        horizon: int,
        exog: Records | None,
        timed: bool = False,
    ) -> Future:
        """Lay out what is known of the steps ahead."""
        steps = range(1, horizon + 1)
        known = np.full((len(series), len(self.exog_columns), horizon), np.nan)
        if exog is not None:
            known = self.on_grid(exog, series, steps)
        return Future(known, *self._clocks(series, steps, periods, timed))

    def on_grid(self, records: Records | None, series: Ints, steps: range) -> Floats:
        """Lay aligned records on a range of steps, NaN if absent: (B, columns, T)."""
        if records is None:
            return np.empty((len(series), 0, len(steps)))
        out = np.full((len(records.columns), len(series) * len(steps)), np.nan)
        owner, rows = records.rows(series % len(records.names))
        step, keep, _ = self.calendar.steps(
            series[owner], records.dates, records.codes[rows]
        )
        first = np.maximum(1 - self.length[series], steps.start)
        keep &= (step >= first[owner]) & (step < steps.stop)
        if not keep.all():
            owner, rows, step = owner[keep], rows[keep], step[keep]
        out[:, owner * len(steps) + step - steps.start] = records.values[rows].T
        return np.ascontiguousarray(
            out.reshape(-1, len(series), len(steps)).swapaxes(0, 1)
        )

    @property
    def _first_ticks(self) -> Ints:
        return self.calendar.ticks(np.arange(len(self.length)), 1 - self.length)

    def _clocks(
        self, series: Ints, steps: range, periods: tuple[int, ...], timed: bool
    ) -> tuple[Ints, Ints | None]:
        grid = self.calendar, series, 1 - self.length[series], steps
        return phases(*grid, periods), wall_times(*grid) if timed else None

    def _merged(
        self, y: pd.DataFrame, X: pd.DataFrame | None
    ) -> tuple[Records, Records | None]:
        new_y, exog, new_exog = self.read_y(y), self.exog, self.read_exog(X)
        records = self.y.merged(new_y, "y")
        if exog is not None and new_exog is not None:
            exog = exog.merged(new_exog, "X")
        elif exog is not None and not new_y.dates.isin(exog.dates).any():
            raise ValueError(
                f"y has a value at {new_y.dates[new_y.codes[0]]}, but X lacks that "
                "date. fit was given X, so give it to update too, with NaN if unknown."
            )
        return records, exog

    def _check_exog_dates(self, exog: Records) -> None:
        """Refuse a series without any row of X, nearly always a misalignment."""
        series = exog.row_series
        step, is_open, _ = self.calendar.steps(series, exog.dates, exog.codes)
        met = series[is_open & (step <= 0) & (step > -self.length[series])]
        if len(lacking := np.flatnonzero(np.bincount(met, None, len(exog.names)) == 0)):
            raise self.names.error(
                lacking,
                "exog_misaligned",
                f"ends at {self.date(lacking[0], 0)}, but X lacks every one of its "
                "dates. Index X by the same series and dates as y.",
            )


def _exog_records(X: pd.DataFrame, y: Records) -> Records | None:
    if not X.shape[1]:
        return None
    records = Records.of(X, "X").aligned(Names(y.names.keys), "X")
    return replace(records, dates=conform(records.dates, y.dates, "X"))


def grid_lengths(y: Records, calendar: Calendar) -> Ints:
    """Count the grid dates from each series' first value on."""
    first, observed = y.bounds[:-1].copy(), ~np.isnan(y.values[:, 0])
    empty = np.flatnonzero(~np.logical_or.reduceat(observed, first))
    if len(empty):
        problem = "holds only NaN. Give it at least one value."
        raise y.names.error(empty, "all_nan", problem)
    for series in np.flatnonzero(~observed[first]):
        first[series] += observed[first[series] : y.bounds[series + 1]].argmax()
    length = 1 - calendar.steps(np.arange(len(first)), y.dates, y.codes[first])[0]
    check_span(y, length)
    return length


def longest_grid(n_rows: Ints) -> Ints:
    """Return the most dates that so many rows may span."""
    return np.maximum(_MAX_DATES_PER_ROW * n_rows, _ALWAYS_ALLOWED_DATES)


def check_span(y: Records, length: Ints) -> None:
    """Refuse grids that are nearly all gaps."""
    sparse = np.flatnonzero(length > longest_grid(y.counts))
    if len(sparse):
        raise y.names.error(
            sparse,
            "span_too_long",
            f"has {y.counts[sparse[0]]:,} rows over {length[sparse[0]]:,} dates. "
            "Correct any stray date, or keep only the rows after the long gap.",
        )
