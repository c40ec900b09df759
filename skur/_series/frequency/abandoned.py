"""Set aside the values of weekdays or hours that a series has given up.

A slot is *abandoned* if it once had values, and has since had no row for too long to be
open. Without its rows the series looks as if the slot had always been closed, and its
calendar is inferred as usual. A row of NaN keeps its slot open: its value is missing.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from skur._algebra.arrays import Bools, Ints
from skur._series.frequency.inference import own_calendars
from skur._series.frequency.rules import ROWS_TO_RECUR, weekly_patterns
from skur._series.rows.names import Names
from skur._series.rows.records import Records
from skur._series.time.clock import has_weekdays, wall_clock, week_and_slot
from skur._warnings import warn

# With fewer weeks, Christmas and New Year's Day would close their weekday. With more, a
# shop would be forecast for longer to sell on a day on which it is shut.
_EMPTY_WEEKS = 4
# The odds against chance that close a slot. At 100, one in a hundred series with random
# gaps loses a weekday. Far higher, even a series without gaps waits past four weeks.
_ODDS_AGAINST_CHANCE = 10_000


@dataclass(frozen=True)
class Slots:
    """Some slots of the week for each of several series."""

    pairs: pd.MultiIndex  # of the place of a series and a time of the week

    @classmethod
    def of(cls, records: Records | None) -> "Slots":
        """Collect the slots in which each series has a row."""
        if records is None:
            return cls(pd.MultiIndex.from_arrays([[], []]))
        return cls(_pairs(records.row_series, records.dates, records.codes).unique())

    def __len__(self) -> int:
        return len(self.pairs)

    def has_dates(self, series: Ints, dates: pd.Index) -> Bools:
        """Flag each of the `dates` that is in a slot of its one of `series`."""
        codes, distinct = dates.factorize()
        return self._has(series, distinct, codes)

    def has_rows(self, records: Records) -> Bools:
        """Flag the rows that are in a slot of their series."""
        return self._has(records.row_series, records.dates, records.codes)

    def blanked(self, records: Records) -> Records:
        """Return the records with a target of NaN in these slots."""
        if not self:
            return records
        values = records.values.copy()
        values[self.has_rows(records), 0] = np.nan
        return replace(records, values=values)

    def _has(self, series: Ints, dates: pd.Index, codes: Ints) -> Bools:
        """Flag the rows ``dates[codes]`` that are in a slot of their `series`."""
        if not self:
            return np.zeros(len(series), dtype=bool)
        return self.pairs.get_indexer(_pairs(series, dates, codes)) >= 0


def abandoned_slots(records: Records) -> Slots:
    """Find the abandoned slots of series that stay on their grids, and warn of them.

    A forecaster closes such slots once they are `blanked`, but only if the other values
    show a weekly pattern. One day a week does not, and would be a series of gaps.
    """
    is_abandoned = _rows_in_abandoned_slots(records)
    if is_abandoned.any():
        kept = records.where(~is_abandoned & ~np.isnan(records.values[:, 0]))
        shows_pattern = np.zeros(len(records.names), dtype=bool)
        for _, series in weekly_patterns(kept, np.flatnonzero(kept.counts)):
            shows_pattern[series] = True
        is_abandoned &= shows_pattern[records.row_series]
    return Slots.of(_split(records, is_abandoned)[1])


def set_aside_abandoned(records: Records) -> tuple[Records, Records | None]:
    """Split off the rows in abandoned slots, if there are any, and warn of them."""
    return _split(records, _rows_in_abandoned_slots(records))


def _split(records: Records, is_abandoned: Bools) -> tuple[Records, Records | None]:
    """Split off the flagged rows of the series that can do without them, and warn."""
    if is_abandoned.any():
        is_abandoned &= _would_close(records, is_abandoned)[records.row_series]
    if not is_abandoned.any():
        return records, None

    valued = records.where(is_abandoned & ~np.isnan(records.values[:, 0]))
    series = np.flatnonzero(valued.counts)
    dates = valued.dates_of(series[0])
    problem = (
        f"has had no value since {dates[-1]} on some weekdays or at some hours, which "
        f"now count as closed. Its {len(dates):,} earlier values at those times are "
        "not used. If an absent date means 0, give it such rows, or pass fill=0."
    )
    warn(records.names.warning(series, "abandoned_times", problem))
    return records.where(~is_abandoned), records.where(is_abandoned)


def set_aside_again(records: Records, aside: Records) -> tuple[Records, Records]:
    """Move to `aside` an update's rows in its slots, and warn if those have reopened.

    Coefficients that were fitted without those slots have no place for their values.
    """
    is_aside = Slots.of(aside).has_rows(records)
    newer = records.where(is_aside)
    valued = newer.where(~np.isnan(newer.values[:, 0]))
    series = np.flatnonzero(valued.counts)
    last_before = aside.dates[aside.end_codes(series)[1]]
    series = series[valued.dates[valued.end_codes(series)[1]] > last_before]
    if len(series):
        problem = (
            f"has a value at {valued.dates_of(series[0])[-1]}, a time that its fit "
            "counts as closed. To use it and to forecast such times again, update with "
            "update_params=True."
        )
        warn(records.names.warning(series, "reopened_times", problem))
    return records.where(~is_aside), aside.merged(newer, "y")


def _pairs(series: Ints, dates: pd.Index, codes: Ints) -> pd.MultiIndex:
    """Pair the `series` of the rows ``dates[codes]`` with their times of the week."""
    _, times = week_and_slot(*wall_clock(dates))
    return pd.MultiIndex.from_arrays([series, times[codes]])


def _rows_in_abandoned_slots(records: Records) -> Bools:
    """Flag the rows, with a value or without, in their series' abandoned slots."""
    is_abandoned = np.zeros(len(records.codes), dtype=bool)
    if not has_weekdays(records.dates) or not len(records.codes):
        return is_abandoned
    weeks, times = week_and_slot(*wall_clock(records.dates))
    distinct, slots = np.unique(times, return_inverse=True)
    n_slots = len(distinct)
    if n_slots == 1:
        return is_abandoned
    # Dates are counted as if every week had every slot, so that one week is `n_slots`.
    clock = (weeks - weeks[0]) * n_slots + slots

    rows = records.where(
        _may_have_abandoned(records, clock, n_slots)[records.row_series]
    )
    if not len(rows.codes):
        return is_abandoned
    keys = _abandoned_keys(rows, clock[rows.codes], n_slots)
    return np.isin(records.row_series * n_slots + slots[records.codes], keys)


def _may_have_abandoned(rows: Records, clock: Ints, n_slots: int) -> Bools:
    """Flag the series that lack some slots in their last week, yet have recent rows.

    This spares most series the search, such as those without gaps, and monthly ones.
    """
    n_series, series = len(rows.names), rows.row_series
    ticks = clock[rows.codes]
    weeks_ago = (ticks[rows.bounds[series + 1] - 1] - ticks) // n_slots
    n_in_last_week = np.bincount(series[weeks_ago == 0], minlength=n_series)
    n_recent = np.bincount(series[weeks_ago < _EMPTY_WEEKS], minlength=n_series)
    return (n_in_last_week < n_slots) & (n_recent >= ROWS_TO_RECUR)


def _abandoned_keys(rows: Records, ticks: Ints, n_slots: int) -> Ints:
    """List the abandoned slots of all series, as ``series * n_slots + slot``.

    A slot must have been empty for longer than chance allows. The chance of an empty
    week is the slot's own while it had rows, or that of the open slots since then,
    whichever is greater. So rare sales close nothing, and neither does a long gap.
    """
    row_keys = rows.row_series * n_slots + ticks % n_slots
    keys, key_of_row, n_rows = np.unique(
        row_keys, return_inverse=True, return_counts=True
    )
    last_row = np.zeros_like(keys)
    np.maximum.at(last_row, key_of_row, np.arange(len(row_keys)))
    series = keys // n_slots
    first_of_series, last_of_series = (
        rows.bounds[series],
        rows.bounds[series + 1] - 1,
    )
    weeks_in_use = (ticks[last_row] - ticks[first_of_series]) // n_slots + 1
    weeks_empty = (ticks[last_of_series] - ticks[last_row]) // n_slots
    is_open = weeks_empty < _EMPTY_WEEKS

    open_rows_so_far = is_open[key_of_row].cumsum()
    open_rows_since = open_rows_so_far[last_of_series] - open_rows_so_far[last_row]
    n_open = np.bincount(series, is_open)[series]
    absent_since = 1 - open_rows_since / (n_open * np.maximum(weeks_empty, 1))
    # Half a week is added to either side, so that no slot is taken never to be empty.
    absent_before = 1 - (n_rows + 0.5) / (weeks_in_use + 1)
    chance = np.maximum(absent_before, absent_since).clip(0) ** weeks_empty
    n_tested = np.bincount(series)[series]
    return keys[~is_open & (_ODDS_AGAINST_CHANCE * n_tested * chance < 1)]


def _would_close(records: Records, is_abandoned: Bools) -> Bools:
    """Flag the series whose other rows show a calendar without the abandoned slots.

    Their values must also reach back to about the series' start. Otherwise its times
    have moved, as from Sundays to Mondays, and all of its old values would go.
    """
    n_series, series = len(records.names), records.row_series
    days, _ = wall_clock(records.dates)
    has_value = ~np.isnan(records.values[:, 0])
    # The first day with a value, in the open slots and in the abandoned ones.
    first = np.full((2, n_series), np.inf)
    cells = is_abandoned[has_value].astype(np.int64), series[has_value]
    np.minimum.at(first, cells, days[records.codes[has_value]].astype(float))
    # The columns of a wide y share their dates, so they must all decide alike.
    n_columns = len(records.names.variables)
    first_kept, first_aside = first.reshape(2, n_columns, -1)
    reaches_back = (first_kept < first_aside + 7 * _EMPTY_WEEKS).all(axis=0)
    had_values = np.isfinite(first_aside).any(axis=0)
    would_close = np.tile(reaches_back & had_values, n_columns)
    concerned = np.flatnonzero(would_close)
    if not len(concerned):
        return would_close

    # Only series that have keys can be taken, and the columns of a wide y have none.
    numbers = Names(pd.MultiIndex.from_arrays([np.arange(n_series)]))
    records = replace(records, names=numbers)
    calendar = own_calendars(records.where(~is_abandoned).take(concerned))
    closes = calendar.stride > 0
    aside = records.where(is_abandoned).take(concerned)
    aside = aside.where(closes[aside.row_series])
    if len(aside.codes):
        _, is_open, _ = calendar.steps(aside.row_series, aside.dates, aside.codes)
        closes[aside.row_series[is_open]] = False
    would_close[concerned] = closes
    return would_close
