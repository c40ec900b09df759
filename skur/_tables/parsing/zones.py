"""Find the time zone of dates that have lost it, and so seem to move with the clocks.

A file keeps only each row's UTC offset, and many libraries keep only UTC. Daily rows
then come 23 or 25 hours apart twice a year, and are regular only in their own zone.
"""

import datetime
import zoneinfo
from collections import Counter
from collections.abc import Hashable

import numpy as np
import pandas as pd

from skur._algebra.arrays import Ints
from skur._series.time.clock import (
    DAY_NS,
    HOUR_NS,
    utc_offsets,
    wall_clock,
    week_and_slot,
)

# The UTC offset after a time of day in text, such as "Z", "+02" or "-05:00".
UTC_OFFSET = r":\d\d(?:\.\d+)? ?(Z|[+-]\d\d(?::?\d\d)?)$"
_WESTERNMOST_OFFSET = -11 * HOUR_NS  # that of American Samoa

# The share of dates that must fall at one of two times of day, for winter and summer.
# A higher share would let a few mistyped times hide the zone. A lower one would find a
# zone for dates that have several times of day.
_MIN_SHARE_AT_USUAL_TIMES = 0.85
# All zones are first tried on only the latest clock changes, four years' worth, since
# that is quick and leaves few.
_CHANGES_TO_SCREEN_BY = 8
# Zones that fit the past may differ ahead. They are compared over the next year.
_WEEKS_AHEAD = 53


def stated_offsets(cells: pd.Index) -> Ints | None:
    """Return the UTC offset that each cell states, in nanoseconds, if all state one."""
    if cells.dtype.kind == "M" and cells.tz and _has_fixed_offset(cells):
        return utc_offsets(cells)
    if cells.inferred_type == "string":
        written = cells.str.strip().str.extract(UTC_OFFSET, expand=False)
        codes, distinct = written.factorize()
        times = [pd.Timestamp(f"2000-01-01T00:00{offset}") for offset in distinct]
    elif cells.inferred_type == "datetime":
        codes, times = np.arange(len(cells)), list(cells)
    else:
        return None
    offsets = pd.to_timedelta([time.utcoffset() for time in times]).as_unit("ns")
    if offsets.hasnans or codes.min() < 0:
        return None
    return offsets.asi8[codes]


def find_local_zone(dates: pd.Index, offsets: Ints | None) -> datetime.tzinfo | None:
    """Find a zone that explains changing `offsets`, or else a changing time of day.

    Return None if the dates have a zone of their own, or need none.
    """
    if not isinstance(dates, pd.DatetimeIndex) or not _has_fixed_offset(dates):
        return None
    if offsets is not None and np.ptp(offsets):
        return _zone_from_stated_offsets(dates, offsets)
    return _zone_from_time_of_day(dates)


def as_utc(dates: pd.Index) -> pd.Index:
    """Convert dates to UTC. Dates without a zone are taken to be in UTC already."""
    return dates.tz_convert("UTC") if dates.tz else dates.tz_localize("UTC")


def localize_rows(
    rows: pd.DataFrame, time: Hashable, ids: list[Hashable], zone: str
) -> pd.DataFrame:
    """Give the local times in the column `time` a zone, across any change of clocks.

    Where an hour comes twice, a series' one row for it serves both, and two rows serve
    one each. A row in an hour that is skipped moves to the end of that hour, unless
    the series has a row there.
    """
    rows = rows.reset_index(drop=True)
    local_times, keys = rows[time], [*ids, time]
    is_summer_time = np.ones(len(rows), dtype=bool)
    earlier, later = (
        local_times.dt.tz_localize(zone, ambiguous=flags, nonexistent="shift_forward")
        for flags in (is_summer_time, ~is_summer_time)
    )
    comes_twice = local_times.notna() & (earlier != later)
    is_skipped = local_times.notna() & (earlier.dt.tz_localize(None) != local_times)

    in_first_hour, in_second_hour = rows.copy(), rows.copy()
    in_first_hour[time], in_second_hour[time] = earlier, later
    is_repeat = comes_twice & rows.duplicated(keys, keep="first")
    is_last = comes_twice & ~rows.duplicated(keys, keep="last")
    is_displaced = is_skipped & in_first_hour.duplicated(keys, keep=False)
    kept = [in_first_hour[~is_repeat & ~is_displaced], in_second_hour[is_last]]
    return pd.concat(kept, ignore_index=True)


def _has_fixed_offset(dates: pd.Index) -> bool:
    """Tell whether dates have no zone, or one whose clocks never change."""
    return dates.tz is None or dates.tz.utcoffset(None) is not None


def _zone_from_stated_offsets(dates: pd.Index, offsets: Ints) -> datetime.tzinfo | None:
    """Find the zone with each date's UTC offset, unless UTC is the more regular."""
    utc, order = as_utc(dates), dates.argsort()
    zone = _best_zone(utc[order], offsets[order], must_be_exact=True)
    if zone is None:
        return None
    n_in_utc = _count_times_of_day_and_week(utc)
    n_in_zone = _count_times_of_day_and_week(utc.tz_convert(zone))
    return None if (n_in_utc < n_in_zone).any() else zone


def _zone_from_time_of_day(dates: pd.Index) -> datetime.tzinfo | None:
    """Find the zone in which dates at two times of day, an hour apart, fall at one."""
    utc = as_utc(dates).unique().sort_values()
    _, time_of_day = wall_clock(utc)
    distinct_times, counts = np.unique(time_of_day, return_counts=True)
    if len(distinct_times) < 2:
        return None
    second_commonest, commonest = counts.argsort()[-2:]
    is_usual = np.isin(time_of_day, distinct_times[[second_commonest, commonest]])
    if is_usual.mean() < _MIN_SHARE_AT_USUAL_TIMES:
        return None
    has_no_zone = dates.tz is None
    if has_no_zone and counts[second_commonest] == 1:  # more likely a typing error
        return None

    # Take the UTC offsets that would put each date at local midnight.
    offsets = -time_of_day[is_usual]
    offsets = np.where(offsets < _WESTERNMOST_OFFSET, offsets + DAY_NS, offsets)
    if np.ptp(offsets) > HOUR_NS:
        return None
    return _best_zone(utc[is_usual], offsets, must_be_exact=has_no_zone)


def _count_times_of_day_and_week(dates: pd.Index) -> Ints:
    """Count the distinct times of the day among dates, and those of the week."""
    _, time_of_week = week_and_slot(*wall_clock(dates))
    time_of_day = time_of_week % DAY_NS
    return np.array([len(np.unique(time_of_day)), len(np.unique(time_of_week))])


def _best_zone(
    utc: pd.Index, offsets: Ints, must_be_exact: bool
) -> datetime.tzinfo | None:
    """Find a zone that has the given UTC offsets at ascending dates.

    Unless `must_be_exact`, a zone whose clocks merely change at the same times will do.
    Of several zones, take one whose clock changes in the next year are the commonest.
    """
    exact_zones, shifted_zones = _screen_zones(utc, offsets)
    zones = exact_zones if must_be_exact or exact_zones else shifted_zones

    last = utc[-1].to_pydatetime(warn=False)
    ahead = [last + datetime.timedelta(weeks=week) for week in range(_WEEKS_AHEAD)]
    changes_ahead = {zone: tuple(np.diff(_offsets_in(zone, ahead))) for zone in zones}
    n_zones_with = Counter(changes_ahead.values())
    for zone in sorted(zones, key=lambda zone: -n_zones_with[changes_ahead[zone]]):
        differences = utc_offsets(utc.tz_convert(zone)) - offsets
        if not np.ptp(differences):
            return zone
    return None


def _screen_zones(utc: pd.Index, offsets: Ints) -> tuple[list, list]:
    """List the zones that have the `offsets` around the latest clock changes.

    The second list holds the zones that differ from them by a constant.
    """
    changes = np.flatnonzero(np.diff(offsets))[-_CHANGES_TO_SCREEN_BY:]
    places = np.r_[0, changes, changes + 1]
    times = [utc[place].to_pydatetime(warn=False) for place in places]
    exact_zones, shifted_zones = [], []
    for name in sorted(zoneinfo.available_timezones()):
        zone = zoneinfo.ZoneInfo(name)
        differences = _offsets_in(zone, times) - offsets[places]
        if not differences.any():
            exact_zones.append(zone)
        elif not np.ptp(differences):
            shifted_zones.append(zone)
    return exact_zones, shifted_zones


def _offsets_in(zone: datetime.tzinfo, times: list[datetime.datetime]) -> Ints:
    """Return a zone's UTC offset at each of some times, in nanoseconds."""
    offsets = [time.astimezone(zone).utcoffset() for time in times]
    seconds = [int(offset.total_seconds()) if offset else 0 for offset in offsets]
    return np.array(seconds, dtype=np.int64) * 10**9
