"""The time zone behind dates that have lost it, and so seem to move with the clocks.

A file keeps only each row's UTC offset, and many libraries keep only UTC. Daily rows
then come 23 or 25 hours apart twice a year, and are regular only in their own zone.
"""

import datetime
import zoneinfo
from collections import Counter

import numpy as np
import pandas as pd

from skur._core.algebra.arrays import Ints
from skur._series.time.clock import (
    DAY_NS,
    HOUR_NS,
    utc_offsets,
    wall_clock,
    week_and_slot,
)

OFFSET = r":\d\d(?:\.\d+)? ?(Z|[+-]\d\d(?::?\d\d)?)$"
_USUAL_SHARE = 0.85  # of the dates; the rest may be strays
_CHANGES_TO_SCREEN_BY = 8
_WEEKS_TO_AGREE_ON = 53


def stated_offsets(cells: pd.Index) -> Ints | None:
    """Return the UTC offset that each cell states, if all do."""
    if cells.dtype.kind == "M" and cells.tz and _is_fixed(cells):
        return utc_offsets(cells)
    if cells.inferred_type == "string":
        codes, written = cells.str.strip().str.extract(OFFSET, expand=False).factorize()
        cells = [pd.Timestamp(f"2000-01-01T00:00{offset}") for offset in written]
    elif cells.inferred_type == "datetime":
        codes = np.arange(len(cells))
    else:
        return None
    offsets = pd.to_timedelta([cell.utcoffset() for cell in cells]).as_unit("ns")
    return None if offsets.hasnans or codes.min() < 0 else offsets.asi8[codes]


def local_zone(dates: pd.Index, offsets: Ints | None) -> datetime.tzinfo | None:
    """Find a zone that explains changing `offsets`, or else a changing time of day."""
    if not isinstance(dates, pd.DatetimeIndex) or not _is_fixed(dates):
        return None
    utc, order = as_utc(dates), dates.argsort()
    if offsets is not None and np.ptp(offsets):
        zone = _zone_with(utc[order], offsets[order], is_exact=True)
        is_kept_in_utc = zone and (_n_slots(utc) < _n_slots(utc.tz_convert(zone))).any()
        return None if is_kept_in_utc else zone
    utc = utc.unique().sort_values()
    times = wall_clock(utc)[1]
    usual, counts = np.unique(times, return_counts=True)
    usual = usual[counts.argsort()[-2:]]
    is_usual = np.isin(times, usual)
    if len(usual) < 2 or is_usual.mean() < _USUAL_SHARE:
        return None
    if dates.tz is None and np.sort(counts)[-2] == 1:  # likelier a stray
        return None
    offsets = (
        11 * HOUR_NS - times[is_usual]
    ) % DAY_NS - 11 * HOUR_NS  # that give midnight
    if np.ptp(offsets) > HOUR_NS:
        return None
    return _zone_with(utc[is_usual], offsets, is_exact=dates.tz is None)


def as_utc(dates: pd.Index) -> pd.Index:
    """Convert to UTC, and take dates without a zone to be in it."""
    return dates.tz_convert("UTC") if dates.tz else dates.tz_localize("UTC")


def _n_slots(dates: pd.Index) -> Ints:
    """Count the distinct times of the day, and of the week."""
    slots = week_and_slot(*wall_clock(dates))[1]
    return np.array([len(np.unique(slots % DAY_NS)), len(np.unique(slots))])


def _is_fixed(dates: pd.Index) -> bool:
    return dates.tz is None or dates.tz.utcoffset(None) is not None


def _zone_with(utc: pd.Index, offsets: Ints, is_exact: bool) -> datetime.tzinfo | None:
    """Match the offsets at ascending dates, or unless `is_exact` only their changes.

    Of the zones that match, take one whose next changes are those of the most.
    """
    changes = np.flatnonzero(np.diff(offsets))[-_CHANGES_TO_SCREEN_BY:]
    places = np.r_[0, changes, changes + 1]
    probes = [utc[place].to_pydatetime(warn=False) for place in places]
    matches: dict[bool, list] = {True: [], False: []}  # by whether they are exact
    for zone in map(zoneinfo.ZoneInfo, sorted(zoneinfo.available_timezones())):
        misses = np.array(_offsets_at(probes, zone)) - offsets[places]
        if not np.ptp(misses):
            matches[bool(misses[0] == 0)].append(zone)
    last = utc[-1].to_pydatetime(warn=False)
    ahead = [last + datetime.timedelta(7 * week) for week in range(_WEEKS_TO_AGREE_ON)]
    zones = matches[is_exact or bool(matches[True])]
    futures = {zone: tuple(np.diff(_offsets_at(ahead, zone))) for zone in zones}
    votes = Counter(futures.values())
    for zone in sorted(zones, key=lambda zone: -votes[futures[zone]]):
        if not np.ptp(utc_offsets(utc.tz_convert(zone)) - offsets):
            return zone
    return None


def _offsets_at(times: list[datetime.datetime], zone: datetime.tzinfo) -> list[int]:
    offsets = (time.astimezone(zone).utcoffset() for time in times)
    return [int(offset.total_seconds()) * 10**9 if offset else 0 for offset in offsets]
