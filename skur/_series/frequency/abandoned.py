"""Set aside the values of weekdays or hours that a series has given up.

A slot is *abandoned* if it once had values, and has since been empty for too long to be
open. Without its values the series looks as if the slot had always been closed, and its
calendar is inferred as usual.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from skur._algebra.arrays import Bools, Ints
from skur._series.frequency.inference import own_calendars
from skur._series.frequency.rules import ROWS_TO_RECUR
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


def set_aside_abandoned(records: Records) -> tuple[Records, Records | None]:
    """Split off the values in abandoned slots, if there are any, and warn of them."""
    is_abandoned = _rows_in_abandoned_slots(records)
    if not is_abandoned.any():
        return records, None
    is_abandoned &= _would_close(records, is_abandoned)[records.row_series]
    has_value = ~np.isnan(records.values[:, 0])
    aside = records.where(is_abandoned & has_value)
    if not len(aside.codes):
        return records, None

    series = np.flatnonzero(aside.counts)
    dates = aside.dates_of(series[0])
    problem = (
        f"has had no value since {dates[-1]} on some weekdays or at some hours, which "
        f"now count as closed. Its {len(dates):,} earlier values at those times are "
        "not used. If an absent date means 0, give it such rows, or pass fill=0."
    )
    warn(records.names.warning(series, "abandoned_times", problem))

    # A series that marks its closed times by rows of NaN gets such rows throughout.
    has_blanks = np.zeros(len(records.names), dtype=bool)
    is_late_blank = is_abandoned & ~has_value & _is_after_last(records, aside)
    has_blanks[records.row_series[is_late_blank]] = True
    is_kept = ~is_abandoned | has_blanks[records.row_series]
    return _with_blanks(records, is_abandoned).where(is_kept), aside


def set_aside_again(
    records: Records, aside: Records, before: Records
) -> tuple[Records, Records]:
    """Set aside the dates that were set aside `before`, if an update repeats them."""
    is_aside = _has_row_in(records, aside)
    revised = aside.merged(records.where(is_aside), "y")
    is_kept = ~is_aside | _has_row_in(records, before)
    return _with_blanks(records, is_aside).where(is_kept), revised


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

    valued = records.where(~np.isnan(records.values[:, 0]))
    valued = valued.where(
        _may_have_abandoned(valued, clock, n_slots)[valued.row_series]
    )
    if not len(valued.codes):
        return is_abandoned
    keys = _abandoned_keys(valued, clock[valued.codes], n_slots)
    return np.isin(records.row_series * n_slots + slots[records.codes], keys)


def _may_have_abandoned(valued: Records, clock: Ints, n_slots: int) -> Bools:
    """Flag the series that lack some slots in their last week, yet have recent rows.

    This spares most series the search, such as those without gaps, and monthly ones.
    """
    n_series, series = len(valued.names), valued.row_series
    ticks = clock[valued.codes]
    weeks_ago = (ticks[valued.bounds[series + 1] - 1] - ticks) // n_slots
    n_in_last_week = np.bincount(series[weeks_ago == 0], minlength=n_series)
    n_recent = np.bincount(series[weeks_ago < _EMPTY_WEEKS], minlength=n_series)
    return (n_in_last_week < n_slots) & (n_recent >= ROWS_TO_RECUR)


def _abandoned_keys(valued: Records, ticks: Ints, n_slots: int) -> Ints:
    """List the abandoned slots of all series, as ``series * n_slots + slot``.

    A slot must have been empty for longer than chance allows. The chance of an empty
    week is the slot's own while it had values, or that of the open slots since then,
    whichever is greater. So rare sales close nothing, and neither does a long gap.
    """
    row_keys = valued.row_series * n_slots + ticks % n_slots
    keys, key_of_row, n_rows = np.unique(
        row_keys, return_inverse=True, return_counts=True
    )
    last_row = np.zeros_like(keys)
    np.maximum.at(last_row, key_of_row, np.arange(len(row_keys)))
    series = keys // n_slots
    first_of_series, last_of_series = (
        valued.bounds[series],
        valued.bounds[series + 1] - 1,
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
    """Flag the series whose other values show a calendar without the abandoned slots.

    Those values must also reach back to about the series' start. Otherwise its times
    have moved, as from Sundays to Mondays, and all of its old values would go.
    """
    n_series, series = len(records.names), records.row_series
    # Only series that have keys can be taken, and the columns of a wide y have none.
    numbers = Names(pd.MultiIndex.from_arrays([np.arange(n_series)]))
    records = replace(records, names=numbers)
    has_value = ~np.isnan(records.values[:, 0])
    would_close = np.bincount(series[is_abandoned], minlength=n_series) > 0
    concerned = np.flatnonzero(would_close)
    valued = records.where(has_value).take(concerned)
    kept = records.where(has_value & ~is_abandoned).take(concerned)
    aside = records.where(has_value & is_abandoned).take(concerned)

    days, _ = wall_clock(records.dates)
    first, first_kept = (days[each.codes[each.bounds[:-1]]] for each in (valued, kept))
    calendar = own_calendars(kept)
    closes = (calendar.stride > 0) & (first_kept - first < 7 * _EMPTY_WEEKS)
    aside = aside.where(closes[aside.row_series])
    if len(aside.codes):
        _, is_open, _ = calendar.steps(aside.row_series, aside.dates, aside.codes)
        closes[aside.row_series[is_open]] = False
    would_close[concerned] = closes
    return would_close


def _is_after_last(records: Records, others: Records) -> Bools:
    """Flag the rows after their series' last one in `others`, of the same dates."""
    last = np.full(len(others.names), -1)
    np.maximum.at(last, others.row_series, others.codes)
    return records.codes > last[records.row_series]


def _has_row_in(records: Records, others: Records) -> Bools:
    """Flag the rows whose series and date have a row in `others` too."""
    n_dates = len(others.dates)
    codes = others.dates.get_indexer(records.dates)[records.codes]
    keys = others.row_series * n_dates + others.codes
    return (codes >= 0) & np.isin(records.row_series * n_dates + codes, keys)


def _with_blanks(records: Records, rows: Bools) -> Records:
    """Return the records with a target of NaN in the flagged rows."""
    values = records.values.copy()
    values[rows, 0] = np.nan
    return replace(records, values=values)
