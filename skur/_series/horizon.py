"""What a call asks for, as a flat list of series and steps."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from skur._algebra.arrays import Bools, Ints, spans
from skur._checks import MAX_STEP
from skur._series.panel import Panel
from skur._series.rows.packed import refuse_counting_on
from skur._series.rows.records import Records
from skur._series.time.clock import conform


@dataclass(frozen=True)
class Request:
    """R pairs of a series and a step, sorted. Steps up to 0 are in the sample.

    The model counts only open dates, so a closed date has the step of the open date
    before it. The user also counts the closed dates that came as rows of NaN.
    """

    series: Ints
    steps: Ints  # as the model counts them
    shown: Ints  # as the user counts them; 1 for a closed date just after the last
    dates: pd.Index | None = None  # None if they follow from `shown`

    @classmethod
    def of(cls, panel: Panel, times: pd.Index, is_relative: bool) -> "Request":
        """Ask every series for the same steps, durations or dates."""
        if is_relative and times.dtype.kind in "iu":
            return cls._at_steps(panel, times.to_numpy(dtype=np.int64))
        n_series = len(panel.names)
        all_series = np.arange(n_series)
        series = all_series.repeat(len(times))
        codes = np.tile(np.arange(len(times)), n_series)
        if not is_relative:
            return cls._at_dates(panel, series, times, codes, "fh")
        last_dates = panel.shown.dates(all_series, np.zeros_like(all_series))
        by_duration = [last_dates + duration for duration in times]
        dates = by_duration[0].append(by_duration[1:])
        return cls._at_dates(panel, series, dates, codes * n_series + series, "fh")

    @classmethod
    def of_rows(cls, panel: Panel, records: Records) -> "Request":
        """Ask for the dates of records that are aligned with the panel's series."""
        series = records.row_series
        return cls._at_dates(panel, series, records.dates, records.codes, "y")

    @classmethod
    def _at_steps(cls, panel: Panel, steps: Ints) -> "Request":
        """Ask every series for the same ascending steps, as the user counts them."""
        steps_before_data = -steps[0] - panel.length.max()
        check_step(max(steps[-1], steps_before_data))
        n_series = len(panel.names)
        series = np.arange(n_series).repeat(len(steps))
        shown = np.tile(steps, n_series)
        if panel.shown is panel.calendar:
            return cls(series, shown, shown)
        dates = panel.shown.dates(series, shown)
        return cls._at_dates(panel, series, dates, np.arange(len(dates)), "fh")

    @classmethod
    def _at_dates(
        cls, panel: Panel, series: Ints, dates: pd.Index, codes: Ints, role: str
    ) -> "Request":
        """Ask each of `series` for its date in ``dates[codes]``.

        A date that is not on the series' calendar is an error that names `role`.
        """
        dates = conform(dates, panel.y.dates, role)
        shown, is_open, is_closed = panel.shown.steps(series, dates, codes)
        is_off_calendar = ~(is_open | is_closed)
        if is_off_calendar.any():
            pair = is_off_calendar.argmax()
            next_two = panel.shown.dates(series[[pair, pair]], np.array([1, 2]))
            raise panel.names.error(
                series[is_off_calendar],
                "no_such_date",
                f"has no date {dates[codes[pair]]}: it continues {next_two[0]}, "
                f"{next_two[1]}, and so on. Give {role} dates of that calendar, or "
                "ask for steps by number.",
            )
        check_step(shown.max())
        steps = shown
        if panel.shown is not panel.calendar:
            steps, _, _ = panel.calendar.steps(series, dates, codes)
        if not is_closed.any():
            return cls(series, steps, shown)
        # A closed date just after the last row has step 0, and yet it lies ahead.
        shown = np.where(is_closed & (shown == 0), 1, shown)
        return cls(series, steps, shown, dates.take(codes).rename(panel.y.dates.name))

    def ahead(self) -> "Request":
        """Replace the steps in the sample by step 1, whose model gives their values."""
        shown = np.maximum(self.shown, 1)
        pair_keys = self.series * (MAX_STEP + 1) + shown
        _, distinct = np.unique(pair_keys, return_index=True)
        steps = np.maximum(self.steps[distinct], 1)
        return Request(self.series[distinct], steps, shown[distinct])

    def first_steps(self) -> "Request":
        """Keep the first pair of each series."""
        return self.where(np.diff(self.series, prepend=-1) > 0)

    def where(self, wanted: Bools) -> "Request":
        """Keep the pairs that are flagged."""
        return Request(self.series[wanted], self.steps[wanted], self.shown[wanted])

    def rows(self, series: Ints) -> tuple[Ints, Ints]:
        """List the pairs of some series: each one's place in `series`, and its row."""
        starts, stops = np.searchsorted(self.series, [series, series + 1])
        return spans(starts, stops)

    def furthest(self, n_series: int) -> Ints:
        """Return the last step asked of each series, and at least 1."""
        furthest = np.ones(n_series, dtype=np.int64)
        np.maximum.at(furthest, self.series, self.steps)
        return furthest

    def index(self, panel: Panel) -> pd.Index:
        """Label the pairs by key and date. Several columns of y share the labels."""
        first_column = slice(len(self.series) // len(panel.names.variables))
        series, shown = self.series[first_column], self.shown[first_column]
        if self.dates is not None:
            return panel.names.index(series, self.dates[first_column])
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
