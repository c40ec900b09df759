"""Validated series with their regressors and calendars, ready to cut into batches."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from skur._algebra.arrays import Floats, Ints
from skur._series.batch import Batch, Future
from skur._series.frequency.abandoned import set_aside_abandoned, set_aside_again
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
from skur._series.time.holidays import Holidays
from skur._series.time.seasons import phases, wall_times
from skur._warnings import warn

# A grid longer than both of these is nearly all gaps, probably through a stray
# date, and could exhaust the memory.
_MAX_DATES_PER_ROW = 100
_ALWAYS_ALLOWED_DATES = 100_000
_DEFAULT_COLUMN_NAMES = {None, 0}  # of a Series without a name, and of an array


@dataclass(frozen=True)
class Panel:
    """One series or many, each on its own regular grid.

    There are two calendars, which are one object unless closed slots came as rows of
    NaN. The model does not see those rows, but the user's steps count them.
    """

    y: Records
    exog: Records | None  # aligned with y's keys; several columns of y share it
    encoding: Encoding
    calendar: Calendar  # the model's: only the open slots
    shown: Calendar  # the user's
    length: Ints  # steps of `calendar` from each series' first value to its last row
    # The rows of y in abandoned slots. They are kept in case those open again.
    aside: Records | None = None

    # Building a panel

    @classmethod
    def of(
        cls, y: pd.DataFrame, X: pd.DataFrame | None, context: TableContext
    ) -> "Panel":
        """Read series and their regressors."""
        records = Records.of_y(y)
        exog, encoding = None, Encoding({})
        if X is not None and X.shape[1]:
            encoding = Encoding.of(X, finds_flags=not context.is_table)
            exog = _aligned_exog(encoding.apply(X), records)
        if isinstance(records.dates, pd.RangeIndex):
            freq = records.dates.step
        else:
            freq = getattr(records.dates, "freq", None)
        return cls._with_inferred_calendars(records, exog, encoding, freq, context)

    def extended(
        self, y: pd.DataFrame, X: pd.DataFrame | None, context: TableContext
    ) -> "Panel":
        """Add new rows and revise old ones, and infer the calendars anew."""
        records, exog = self._merged_rows(y, X)
        if self.aside is not None:
            records = self.aside.merged(records, "y")
        return self._with_inferred_calendars(
            records, exog, self.encoding, self.shown.freq, context
        )

    def continued(self, y: pd.DataFrame, X: pd.DataFrame | None) -> "Panel":
        """Add new rows and revise old ones, on the same grids."""
        records, exog = self._merged_rows(y, X)
        if self.aside is None:
            return self.with_rows(records, exog)
        records, aside = set_aside_again(records, self.aside)
        return replace(self.with_rows(records, exog), aside=aside)

    def with_rows(self, y: Records, exog: Records | None) -> "Panel":
        """Lay other rows on the same grids. Each series must keep its first date."""
        shown, misfits = moved(self.shown, y)
        _refuse_changed_calendars(y, misfits)
        calendar = shown
        if self.calendar is not self.shown:
            calendar, misfits = moved(self.calendar, y)
            _refuse_changed_calendars(y, misfits)
        length = grid_lengths(y, calendar)
        panel = Panel(y, exog, self.encoding, calendar, shown, length)
        has_other_start = panel._first_ticks != self._first_ticks
        _refuse_changed_calendars(y, np.flatnonzero(has_other_start))
        return panel

    @classmethod
    def _with_inferred_calendars(
        cls,
        y: Records,
        exog: Records | None,
        encoding: Encoding,
        freq: Any,
        context: TableContext,
    ) -> "Panel":
        """Make a panel of checked rows, with the calendars that their dates show."""
        refuse_packed(y.dates, "y")
        aside = None
        if not context.is_table:  # a table's job does this itself
            y, aside = set_aside_abandoned(y)
        shown = infer_calendar(y, freq, context)
        length = grid_lengths(y, shown)  # which first refuses a series of NaN alone
        calendar = without_empty_slots(shown, y)
        if calendar is not shown:
            length = grid_lengths(y, calendar)
        panel = cls(y, exog, encoding, calendar, shown, length, aside)
        if exog is not None:
            panel._check_exog_overlaps(exog)
        return panel

    def _merged_rows(
        self, y: pd.DataFrame, X: pd.DataFrame | None
    ) -> tuple[Records, Records | None]:
        """Return this panel's rows of y and X, with the rows of an update merged in."""
        new_y, new_exog = self.read_y(y), self.read_exog(X)
        records = self.y.merged(new_y, "y")
        if self.exog is None:
            return records, None
        if new_exog is not None:
            return records, self.exog.merged(new_exog, "X")
        # A slice of a MultiIndex keeps dates that none of its rows has.
        y_dates = new_y.dates[np.unique(new_y.codes)]
        exog_dates = self.exog.dates[np.unique(self.exog.codes)]
        if len(y_dates) and not y_dates.isin(exog_dates).any():
            raise ValueError(
                f"y has a value at {new_y.dates[new_y.codes[0]]}, but X lacks that "
                "date. fit was given X, so give it to update too, with NaN if unknown."
            )
        return records, self.exog

    def _check_exog_overlaps(self, exog: Records) -> None:
        """Refuse a series that shares no date with X: nearly always a misalignment."""
        series = exog.row_series
        steps, is_open, _ = self.calendar.steps(series, exog.dates, exog.codes)
        is_in_sample = is_open & (steps <= 0) & (steps > -self.length[series])
        n_shared = np.bincount(series[is_in_sample], minlength=len(exog.names))
        lacking = np.flatnonzero(n_shared == 0)
        if len(lacking):
            raise self.names.error(
                lacking,
                "exog_misaligned",
                f"ends at {self.date(lacking[0], 0)}, but X lacks every one of its "
                "dates. Index X by the same series and dates as y.",
            )

    # Names and dates

    @property
    def names(self) -> Names:
        """What the series are called."""
        return self.y.names

    @property
    def exog_columns(self) -> list:
        """The names of the regressors, with text turned into dummies."""
        return [] if self.exog is None else self.exog.columns

    @property
    def _first_ticks(self) -> Ints:
        """The tick of each series' first value."""
        return self.calendar.ticks(np.arange(len(self.length)), 1 - self.length)

    def date(self, series: int, step: int) -> Any:
        """Return the date of one series at one step of the model."""
        return self.calendar.dates(np.array([series]), np.array([step]))[0]

    def cutoff(self) -> pd.Index:
        """Return the latest date of all series as sktime keeps it: an index of one."""
        last_codes = self.y.codes[self.y.bounds[1:] - 1]
        latest = int(last_codes.argmax())
        return self.shown.with_freq(self.y.dates[last_codes[[latest]]], latest)

    def warn_of_unknown_years(
        self, holidays: Holidays | None, furthest: Ints | None = None
    ) -> None:
        """Warn of series with dates in years that a calendar of holidays lacks.

        The dates are those of the data, or else those up to each `furthest` step.
        """
        if holidays is None or holidays.known_years is None:
            return
        series, steps = np.arange(len(self.length)), furthest
        if steps is None:  # each series' first date, and then each one's last
            steps = np.r_[1 - self.length, np.zeros_like(series)]
            series = np.tile(series, 2)
        years = self.calendar.dates(series, steps).year.to_numpy()
        first_known, last_known = holidays.known_years
        is_unknown = (years < first_known) | (years > last_known)
        if is_unknown.any():
            problem = (
                f"has dates in {years[is_unknown][0]}, but its holidays are known only "
                f"from {first_known} to {last_known}. Unknown ones count as ordinary "
                "days. Add them to holidays as a mapping from date to name, or keep to "
                "those years."
            )
            warn(self.names.warning(series[is_unknown], "unknown_years", problem))

    # Reading further data

    def read_y(self, y: pd.DataFrame) -> Records:
        """Read further values of y, matching series and columns by name."""
        records = Records.of(self._with_training_columns(y), "y")
        unknown = np.flatnonzero(self.names.find(records.names, "y") < 0)
        if len(unknown):
            problem = "was not seen in fit. Call fit again to add a series."
            raise records.names.error(unknown, "unknown_series", problem)
        return records.aligned(Names(self.names.keys), "y").stacked(self.names)

    def read_exog(
        self, X: pd.DataFrame | None, unneeded: tuple[int, ...] = ()
    ) -> Records | None:
        """Read further regressors, matching series and columns by name.

        X may lack the columns whose places in `exog_columns` are `unneeded`.
        """
        if X is None or not X.shape[1]:
            return None
        if not self.encoding.levels:
            raise ValueError(
                f"X has columns {listing(list(X.columns))}, but fit was given no X. "
                "Pass X to fit as well, or leave it out here."
            )
        return _aligned_exog(self.encoding.apply(X, unneeded), self.y)

    def _with_training_columns(self, y: pd.DataFrame) -> pd.DataFrame:
        """Put the columns of a further y in the training order, or refuse other ones.

        A single column of another name is taken, with a warning.
        """
        expected, given = list(self.names.variables), list(pd.DataFrame(y).columns)
        if len(expected) > 1 or len(given) > 1:
            if set(given) != set(expected):
                raise ValueError(
                    f"y has the columns {listing(given)}, but fit was given "
                    f"{listing(expected)}. Give the same columns, with NaN where one "
                    "has no new value, or call fit again."
                )
            return y[expected]
        are_both_named = _DEFAULT_COLUMN_NAMES.isdisjoint(given + expected)
        if given != expected and are_both_named:
            message = (
                f"y has the column {given[0]!r}, but fit was given {expected[0]!r}. "
                "Its values are taken as that series'. If that is meant, rename it."
            )
            warn(UserWarning(message))
        return y

    # Arrays for a strategy

    def batch(
        self, series: Ints, periods: tuple[int, ...], timed: bool = False
    ) -> Batch:
        """Lay the past of some series on their grids, with their times if `timed`.

        The series end together, and shorter ones are padded in front with NaN.
        """
        length = self.length[series]
        steps = range(1 - int(length.max()), 1)
        values = self.on_grid(self.y, series, steps)[:, 0]
        exog = self.on_grid(self.exog, series, steps)
        phases, times = self._phases_and_times(series, steps, periods, timed)
        return Batch(values, exog, length, periods, phases, times=times)

    def future(
        self,
        series: Ints,
        periods: tuple[int, ...],
        horizon: int,
        exog: Records | None,
        timed: bool = False,
    ) -> Future:
        """Lay out what is known of steps 1 to `horizon`: regressors, phases, times."""
        steps = range(1, horizon + 1)
        if exog is None:
            known = np.full((len(series), len(self.exog_columns), horizon), np.nan)
        else:
            known = self.on_grid(exog, series, steps)
        phases, times = self._phases_and_times(series, steps, periods, timed)
        return Future(known, phases, times)

    def on_grid(self, records: Records | None, series: Ints, steps: range) -> Floats:
        """Lay aligned records on a range of steps, NaN if absent: (B, columns, T)."""
        if records is None:
            return np.empty((len(series), 0, len(steps)))
        # X has one series for each key, which serves that key in every column of y.
        owner, rows = records.rows(series % len(records.names))
        row_steps, is_open, _ = self.calendar.steps(
            series[owner], records.dates, records.codes[rows]
        )
        first_step = np.maximum(1 - self.length[series], steps.start)
        is_kept = is_open & (row_steps >= first_step[owner]) & (row_steps < steps.stop)
        if not is_kept.all():
            owner, rows, row_steps = owner[is_kept], rows[is_kept], row_steps[is_kept]

        by_column = np.full((len(records.columns), len(series) * len(steps)), np.nan)
        cells = owner * len(steps) + row_steps - steps.start
        by_column[:, cells] = records.values[rows].T
        by_series = by_column.reshape(-1, len(series), len(steps)).swapaxes(0, 1)
        return np.ascontiguousarray(by_series)

    def _phases_and_times(
        self, series: Ints, steps: range, periods: tuple[int, ...], timed: bool
    ) -> tuple[Ints, Ints | None]:
        """Return the seasonal phases at some steps, and if `timed` the local times."""
        first = 1 - self.length[series]
        times = wall_times(self.calendar, series, first, steps) if timed else None
        return phases(self.calendar, series, first, steps, periods), times


def grid_lengths(y: Records, calendar: Calendar) -> Ints:
    """Count the dates of each series' grid from its first value to its last row."""
    has_value = ~np.isnan(y.values[:, 0])
    first_rows = y.bounds[:-1].copy()
    empty = np.flatnonzero(~np.logical_or.reduceat(has_value, first_rows))
    if len(empty):
        problem = "holds only NaN. Give it at least one value."
        raise y.names.error(empty, "all_nan", problem)
    for series in np.flatnonzero(~has_value[first_rows]):
        own_rows = slice(y.bounds[series], y.bounds[series + 1])
        first_rows[series] += has_value[own_rows].argmax()
    all_series = np.arange(len(first_rows))
    first_steps, _, _ = calendar.steps(all_series, y.dates, y.codes[first_rows])
    length = 1 - first_steps
    check_span(y, length)
    return length


def longest_grid(n_rows: Ints) -> Ints:
    """Return the most dates that a series of so many rows may span."""
    return np.maximum(_MAX_DATES_PER_ROW * n_rows, _ALWAYS_ALLOWED_DATES)


def check_span(y: Records, length: Ints) -> None:
    """Refuse series whose grids of `length` dates are nearly all gaps."""
    sparse = np.flatnonzero(length > longest_grid(y.counts))
    if len(sparse):
        raise y.names.error(
            sparse,
            "span_too_long",
            f"has {y.counts[sparse[0]]:,} rows over {length[sparse[0]]:,} dates. "
            "Correct any stray date, or keep only the rows after the long gap.",
        )


def _aligned_exog(X: pd.DataFrame, y: Records) -> Records | None:
    """Read encoded regressors, with y's keys and time zone. No columns give None."""
    if not X.shape[1]:
        return None
    records = Records.of(X, "X").aligned(Names(y.names.keys), "X")
    return replace(records, dates=conform(records.dates, y.dates, "X"))


def _refuse_changed_calendars(y: Records, series: Ints) -> None:
    """Refuse an update without refitting, if it moves any `series` off their grids."""
    if len(series):
        raise y.names.error(
            series,
            "calendar_changed",
            "would change its first date or its calendar, so its coefficients "
            "cannot be kept. Correct the dates, or update with update_params=True.",
        )
