"""What is asked for, as a flat list of series and steps."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from skur._checks import MAX_STEP
from skur._core.algebra.arrays import Bools, Ints, spans
from skur._series.panel import Panel
from skur._series.rows.packed import refuse_counting_on
from skur._series.rows.records import Records
from skur._series.time.clock import conform


@dataclass(frozen=True)
class Request:
    """R pairs of a series and a step, sorted. Steps up to 0 are in the sample.

    A closed date has the step of the open one before it.
    """

    series: Ints
    steps: Ints  # as the model counts them
    shown: Ints  # as the user does; 1 for a closed date just after the last
    dates: pd.Index | None = None  # None if `shown` tells them

    @classmethod
    def of(cls, panel: Panel, times: pd.Index, is_relative: bool) -> "Request":
        """Ask every series for the same steps, durations or dates."""
        is_counted = is_relative and times.dtype.kind in "iu"
        if is_counted:
            steps = times.to_numpy(dtype=np.int64)
            check_step(max(steps[-1], -steps[0] - panel.length.max()))
        n_series = len(panel.names)
        everything = np.arange(n_series)
        series = everything.repeat(len(times))
        codes = np.tile(np.arange(len(times)), n_series)
        if is_counted:
            if panel.shown is panel.calendar:
                return cls(series, steps[codes], steps[codes])
            times, codes = (
                panel.shown.dates(series, steps[codes]),
                np.arange(len(codes)),
            )
        elif is_relative:
            ends = panel.shown.dates(everything, np.zeros_like(everything))
            first, *later = (ends + duration for duration in times)
            times, codes = first.append(later), codes * n_series + series
        return cls._at_dates(panel, series, times, codes, "fh")

    @classmethod
    def of_rows(cls, panel: Panel, records: Records) -> "Request":
        """Ask for the dates of aligned records."""
        series = records.row_series
        return cls._at_dates(panel, series, records.dates, records.codes, "y")

    @classmethod
    def _at_dates(
        cls, panel: Panel, series: Ints, dates: pd.Index, codes: Ints, role: str
    ) -> "Request":
        dates = conform(dates, panel.y.dates, role)
        shown, is_open, closed = panel.shown.steps(series, dates, codes)
        if (stray := ~(is_open | closed)).any():
            row = stray.argmax()
            following = panel.shown.dates(series[[row, row]], np.array([1, 2]))
            raise panel.names.error(
                series[stray],
                "no_such_date",
                f"has no date {dates[codes[row]]}: it continues {following[0]}, "
                f"{following[1]}, and so on. Give {role} dates of that calendar, or "
                "ask for steps by number.",
            )
        check_step(shown.max())
        steps = shown
        if panel.shown is not panel.calendar:
            steps = panel.calendar.steps(series, dates, codes)[0]
        if not closed.any():
            return cls(series, steps, shown)
        labels = dates.take(codes).rename(panel.y.dates.name)
        return cls(series, steps, shown + (closed & (shown == 0)), labels)

    def ahead(self) -> "Request":
        """Replace steps in the sample by step 1, whose model gives their values."""
        shown = np.maximum(self.shown, 1)
        _, first = np.unique(self.series * (MAX_STEP + 1) + shown, return_index=True)
        return Request(
            self.series[first], np.maximum(self.steps[first], 1), shown[first]
        )

    def where(self, wanted: Bools) -> "Request":
        """Keep some of the pairs."""
        return Request(self.series[wanted], self.steps[wanted], self.shown[wanted])

    def rows(self, series: Ints) -> tuple[Ints, Ints]:
        """Return each pair's place in `series`, and its number, for all their pairs."""
        return spans(*np.searchsorted(self.series, [series, series + 1]))

    def furthest(self, n_series: int) -> Ints:
        """Return the last step asked of each series, at least 1."""
        furthest = np.ones(n_series, dtype=np.int64)
        np.maximum.at(furthest, self.series, self.steps)
        return furthest

    def index(self, panel: Panel) -> pd.Index:
        """Label the pairs by key and date. Several columns of y share the labels."""
        rows = slice(len(self.series) // len(panel.names.variables))
        series, shown = self.series[rows], self.shown[rows]
        if self.dates is not None:
            return panel.names.index(series, self.dates[rows])
        dates = panel.shown.dates(series, shown)
        refuse_counting_on(panel.y.dates, panel.names, series, dates)
        if panel.names.keys is None and (np.diff(shown) == 1).all():
            dates = panel.shown.with_freq(dates, 0)
        return panel.names.index(series, dates)


def check_step(step: int) -> None:
    """Refuse a step beyond the limit."""
    if step > MAX_STEP:
        raise ValueError(
            f"fh reaches {step:,} steps from the data, and the limit is {MAX_STEP:,}. "
            "Ask for fewer steps, or resample to a lower frequency."
        )
