"""Warn of rows whose dates look like typing errors.

A date that looks wrong may be right: the last sale of an item that is dying out, or the
day on which a shop reopens. So such rows are named, and used as they are. They are
refused only if the gap before them is too long to fill.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from skur._algebra.arrays import Bools, Floats, Ints
from skur._series.frequency.rules import Rule
from skur._series.rows.records import Records
from skur._series.time.axes import Count
from skur._series.time.clock import (
    DAY_NS,
    clock_jumps,
    has_weekdays,
    wall_clock,
    week_and_slot,
)
from skur._warnings import warn

# Apart from `_MAX_STEPS_TO_FILL`, these values decide only whether to warn, and which
# dates show the table's calendar. Looser ones would take real dates for errors, and
# under stricter ones a mistyped date would pass in silence.

# Typing errors are rare: at most this many dates, or dates with this share of the rows.
_FEW_DATES = 3
_FEW_ROWS_SHARE = 0.01
# A gap is long if it is this many times those before it. A year mistyped in monthly
# data makes a gap of 11 months or more, so the factor is just below that.
_LONG_GAP_FACTOR = 10
# Fewer gaps than this do not show what is usual.
_MIN_USUAL_GAPS = 5
# A gap of up to this many steps is cheap to fill, however short the table is.
_MAX_STEPS_TO_FILL = 1000

# "Most days" and "most weeks" mean this share, which leaves room for holidays.
_MOST = 0.75
# Sparse hourly sales seldom fall one to a day for this many days by chance.
_MIN_DAILY_ROWS = 20
# A weekday or an hour counts as closed if the median one has this many times its rows.
_CLOSED_FACTOR = 5


@dataclass(frozen=True)
class FarDates:
    """The few dates that a long gap parts from the start or the end of a table."""

    usual: slice  # the places of all other dates, among the table's sorted dates
    first_too_late: int  # the place of the first date after a gap too long to fill

    @classmethod
    def find(cls, dates: pd.Index, row_counts: Ints) -> "FarDates":
        """Look at both ends of ascending dates, given the number of rows at each."""
        times = _as_numbers(dates)
        n_early = _count_late_dates(-times[::-1], row_counts[::-1])
        n_late = _count_late_dates(times, row_counts)
        usual = slice(n_early, len(dates) - n_late)
        if not n_late:
            return cls(usual, len(dates))

        usual_times = times[usual]
        usual_step = np.median(np.diff(usual_times))
        longest_gap = max(np.ptp(usual_times), _MAX_STEPS_TO_FILL * usual_step)
        latest_time = usual_times[-1] + longest_gap
        return cls(usual, int(np.searchsorted(times, latest_time, side="right")))

    def check(self, rows: Records) -> None:
        """Warn of the series that have a far date, or refuse those that end too late.

        The dates of `rows` must be the table's, which `find` was given.
        """
        first, last = rows.end_codes(np.arange(len(rows.names)))
        usual_start, usual_end = rows.dates[self.usual][[0, -1]]

        too_late = np.flatnonzero(last >= self.first_too_late)
        if len(too_late):
            problem = (
                f"has a stray row at {rows.dates[last[too_late[0]]]}, but the table's "
                f"other dates end at {usual_end}. That gap is too long to fill. "
                "Correct the date, or drop the rows on one side of the gap."
            )
            raise rows.names.error(too_late, "stray_date", problem)

        late = np.flatnonzero(last >= self.usual.stop)
        if len(late):
            problem = (
                f"has a stray row at {rows.dates[last[late[0]]]}, long after the "
                f"table's other dates, which end at {usual_end}. The table is taken "
                "to run on to that row. Correct the date if it is mistyped."
            )
            warn(rows.names.warning(late, "stray_date", problem))

        early = np.flatnonzero(first < self.usual.start)
        if len(early):
            problem = (
                f"has a stray row at {rows.dates[first[early[0]]]}, long before the "
                f"table's other dates, which start at {usual_start}. The series is "
                "taken to start at that row. Correct the date if it is mistyped."
            )
            warn(rows.names.warning(early, "stray_first_date", problem))


def warn_of_late_last_rows(rows: Records) -> None:
    """Warn of the series whose last rows come long after their own other rows.

    This is the check for series that share no calendar, and so no last date.
    """
    times = _as_numbers(rows.dates)
    late = []
    for series in _series_that_slow_down(rows, times):
        own_codes = rows.codes[rows.bounds[series] : rows.bounds[series + 1]]
        if _count_late_dates(times[own_codes], np.ones_like(own_codes)):
            late.append(series)
    if late:
        problem = (
            f"has a stray row at {rows.dates_of(late[0])[-1]}, long after its other "
            "dates. Its forecasts start from there. Correct the date if it is mistyped."
        )
        warn(rows.names.warning(np.array(late), "stray_date", problem))


def warn_of_rows_when_closed(rows: Records, row_counts: Ints, usual: slice) -> None:
    """Warn of the series that have a row on a weekday or at an hour that is closed.

    `row_counts` has the whole table's number of rows at each date, and `usual` leaves
    out its far dates.
    """
    is_closed = np.zeros(len(row_counts), dtype=bool)
    is_closed[usual] = _flag_closed_dates(rows.dates[usual], row_counts[usual])
    if not is_closed.any():
        return
    stray_rows = np.flatnonzero(is_closed[rows.codes])
    if len(stray_rows):
        date = rows.dates[rows.codes[stray_rows[0]]]
        problem = (
            f"has a stray row at {date}, when the table is otherwise closed, so fill "
            "adds a row at that time of every week. Drop the row, or pass freq."
        )
        series = rows.series_of(stray_rows)
        warn(rows.names.warning(series, "closed_slot", problem))


def warn_of_daily_series(rows: Records, rule: Rule) -> None:
    """Warn of the series with a row on most days and never two, in a table of hours."""
    step_length = rule.axis.spacing(rule.stride or 1, rows.dates[:1]).step
    if not has_weekdays(rows.dates) or not 0 < step_length < DAY_NS:
        return
    day_numbers, _ = wall_clock(rows.dates)
    first_rows = rows.bounds[:-1]
    days_since_last_row = np.diff(day_numbers[rows.codes], prepend=0)
    days_since_last_row[first_rows] = 1

    n_on_next_day = np.add.reduceat(days_since_last_row == 1, first_rows)
    has_most_days = n_on_next_day >= _MOST * rows.counts
    has_no_day_twice = np.minimum.reduceat(days_since_last_row, first_rows) > 0
    is_long = rows.counts >= _MIN_DAILY_ROWS
    daily = np.flatnonzero(has_most_days & has_no_day_twice & is_long)
    if len(daily):
        problem = (
            "has one row a day, but fill adds rows at the table's other times of day. "
            "If they are daily values, drop the times with dt.normalize()."
        )
        warn(rows.names.warning(daily, "mixed_frequencies", problem))


def _count_late_dates(times: Floats, row_counts: Ints) -> int:
    """Count the few last dates that follow a gap far longer than those before it.

    `times` are the ascending dates as numbers, and `row_counts` the rows at each.
    """
    rows_from_the_end = row_counts[::-1].cumsum()
    n_with_few_rows = np.sum(rows_from_the_end <= _FEW_ROWS_SHARE * row_counts.sum())
    gaps = np.diff(times)
    # Leave over half of the dates out of doubt, so that the two ends never meet.
    n_suspects = min(
        max(_FEW_DATES, int(n_with_few_rows)),
        len(gaps) - _MIN_USUAL_GAPS,
        len(gaps) // 3,
    )
    if n_suspects < 1:
        return 0

    earlier_gaps, last_gaps = gaps[:-n_suspects], gaps[-n_suspects:]
    # Take the second longest, so that one closure in the past hides no typing error.
    usual_gap = np.partition(earlier_gaps, -2)[-2]
    # The gaps between sales that die out grow by degrees, and each excuses the next.
    longest_before = np.maximum.accumulate(np.r_[usual_gap, last_gaps[:-1]])
    is_long = last_gaps > _LONG_GAP_FACTOR * longest_before
    if not is_long.any():
        return 0
    return n_suspects - int(is_long.argmax())


def _series_that_slow_down(rows: Records, times: Floats) -> list[int]:
    """List the series whose last few rows span many times their mean earlier gap.

    This quick test on all series at once spares most of them `_count_late_dates`.
    """
    first_rows, last_rows = rows.bounds[:-1], rows.bounds[1:] - 1
    split_rows = np.maximum(last_rows - _FEW_DATES, first_rows)
    earlier_span = times[rows.codes[split_rows]] - times[rows.codes[first_rows]]
    last_span = times[rows.codes[last_rows]] - times[rows.codes[split_rows]]
    mean_gap = earlier_span / np.maximum(split_rows - first_rows, 1)
    slows_down = (mean_gap > 0) & (last_span > _LONG_GAP_FACTOR * mean_gap)
    return np.flatnonzero(slows_down).tolist()


def _flag_closed_dates(dates: pd.Index, row_counts: Ints) -> Bools:
    """Flag the few dates on a weekday or at an hour that hardly ever has a row.

    Only a table with rows at its other times in most weeks can show such a closure.
    """
    no_dates = np.zeros(len(dates), dtype=bool)
    if not has_weekdays(dates):
        return no_dates
    weeks, time_of_week = week_and_slot(*wall_clock(dates))
    _, position, weeks_by_position = np.unique(
        time_of_week, return_inverse=True, return_counts=True
    )
    n_weeks = np.ptp(weeks) + 1
    if np.median(weeks_by_position) < max(_MOST * n_weeks, _CLOSED_FACTOR):
        return no_dates
    rows_by_position = np.bincount(position, row_counts)
    is_rare = rows_by_position <= np.median(rows_by_position) / _CLOSED_FACTOR
    is_closed = is_rare[position]
    jumps = clock_jumps(dates)
    if jumps is not None:  # where summer time skips midnight, that day starts at 01:00
        is_closed &= jumps == 0
    return is_closed if is_closed.sum() <= _FEW_DATES else no_dates


def _as_numbers(dates: pd.Index) -> Floats:
    """Convert dates, periods or integers to floats, in the unit of their index."""
    ticks, _ = Count().read(dates, dates)
    return ticks.astype(float)
