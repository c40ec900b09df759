"""What is asked for, as a flat list of series and steps."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from skur._checks import MAX_STEP
from skur._core.algebra.arrays import Ints, spans
from skur._series.panel import Panel
from skur._series.records import Records
from skur._series.scales import conform


@dataclass(frozen=True)
class Request:
    """R pairs of a series and a step, sorted. Steps up to 0 are in the sample."""

    series: Ints
    steps: Ints

    @classmethod
    def of(cls, panel: Panel, times: pd.Index, is_relative: bool) -> "Request":
        """Ask every series for the same steps, durations or dates."""
        n_series, calendar = len(panel.names), panel.calendar
        everything = np.arange(n_series)
        series = everything.repeat(len(times))
        codes = np.tile(np.arange(len(times)), n_series)
        if is_relative and times.dtype.kind in "iu":
            steps = times.to_numpy(dtype=np.int64)
            check_step(max(steps[-1], -steps[0] - panel.length.max()))
            return cls(series, steps[codes])
        if is_relative:
            ends = calendar.dates(everything, np.zeros_like(everything))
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
        steps, on_grid = panel.calendar.steps(series, dates, codes)
        if not on_grid.all():
            row = on_grid.argmin()
            following = ", ".join(str(panel.date(series[row], step)) for step in (1, 2))
            raise panel.names.error(
                series[~on_grid],
                f"has no date {dates[codes[row]]}: it continues {following}, and so "
                f"on. Give {role} dates of that calendar, or ask for steps by number.",
            )
        check_step(steps.max())
        return cls(series, steps)

    def ahead(self) -> "Request":
        """Replace steps in the sample by step 1, whose model gives their values."""
        cells = np.unique(self.series * (MAX_STEP + 1) + np.maximum(self.steps, 1))
        return Request(*np.divmod(cells, MAX_STEP + 1))

    def rows(self, series: Ints) -> tuple[Ints, Ints]:
        """Return each pair's place in `series`, and its number, for all their pairs."""
        return spans(*np.searchsorted(self.series, [series, series + 1]))

    def furthest(self, n_series: int) -> Ints:
        """Return the last step asked of each series, at least 1."""
        furthest = np.ones(n_series, dtype=np.int64)
        np.maximum.at(furthest, self.series, self.steps)
        return furthest


def check_step(step: int) -> None:
    """Refuse a step beyond the limit."""
    if step > MAX_STEP:
        raise ValueError(
            f"fh reaches {step:,} steps from the data, and the limit is {MAX_STEP:,}. "
            "Ask for fewer steps, or resample to a lower frequency."
        )
