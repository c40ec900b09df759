"""Integer times that really are dates, such as 202452 or Excel's 45292.

Integer times are counted on by their stride, and 202452 plus one is no week. So such
times are refused where their spacing gives them away, or where a forecast would get an
impossible one.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from skur._algebra.arrays import Bools, Ints
from skur._series.rows.names import Names
from skur._series.time.axes import month_and_day
from skur._warnings import warn

# With wider spans or fewer times than these, plain counts would be taken for dates.
# With narrower spans or more times, real dates would pass for counts.
_FIRST_YEAR, _LAST_YEAR = 1900, 2100  # of a packed date
_TIMES_TO_SHOW_SPACING = 3
_RECENT_DAYS = range(7_305, 29_220)  # the day numbers of the years 1990 to 2049

_FIRST_SERIAL, _LAST_SERIAL = 18_264, 73_051  # Excel's days from 1950 to 2100
_SERIAL_OF_1970 = 25_569
_SERIALS_TO_SHOW_MONTHS = 4
_SERIALS_TO_SHOW_CLOSED_DAYS = 20
FROM_EXCEL = 'pd.to_datetime(times, unit="D", origin="1899-12-30")'

_MINUTES_IN_DAY = 1440
# Each count of time has a name, a conversion, a value in 1970, and its ticks in a day.
_COUNTS_OF_TIME = [
    ("Excel's serial days", FROM_EXCEL, _SERIAL_OF_1970, 1),
    ("Unix time", 'pd.to_datetime(times, unit="s")', 0, 86_400),
    ("Unix time", 'pd.to_datetime(times, unit="ms")', 0, 86_400 * 10**3),
    ("Unix time", 'pd.to_datetime(times, unit="us")', 0, 86_400 * 10**6),
    ("Unix time", 'pd.to_datetime(times, unit="ns")', 0, 86_400 * 10**9),
]


@dataclass(frozen=True)
class _Packing:
    """One way to write a date as the digits of an integer, with the year first."""

    name: str
    n_digits: int
    conversion: str  # the code that turns such `times` into dates, for messages
    is_possible: Callable[[Ints], Bools]
    field_size: int = 100  # an integer modulo this is its last field, such as the week
    tolerated: tuple[int, ...] = ()  # last fields that only some conventions have

    def fits(self, times: Ints) -> bool:
        """Tell whether all of some ascending integers can be dates written this way."""
        first_year, last_year = times[[0, -1]] // 10 ** (self.n_digits - 4)
        if first_year < _FIRST_YEAR or last_year > _LAST_YEAR:
            return False
        last_field = times % self.field_size
        is_tolerated = np.isin(last_field, self.tolerated)
        conventional = np.where(is_tolerated, times - last_field + 1, times)
        return bool(self.is_possible(conventional).all())

    def jumps(self, times: Ints) -> bool:
        """Tell whether ascending times are uneven, and their last field restarts."""
        is_uneven = len(np.unique(np.diff(times))) > 1
        return is_uneven and times[0] // self.field_size < times[-1] // self.field_size


def _ends_in_a_quarter(field_size: int, times: Ints) -> Bools:
    """Flag the integers whose last field is 1, 2, 3 or 4."""
    quarter = times % field_size
    return (quarter >= 1) & (quarter <= 4)


def _ends_in_a_week(times: Ints) -> Bools:
    """Flag the integers YYYYWW whose year has that ISO week."""
    year, week = np.divmod(times, 100)
    december_28 = (year * 10_000 + 1228).astype(str)  # always in a year's last week
    dates = pd.to_datetime(december_28, format="%Y%m%d", errors="coerce")
    n_weeks = dates.isocalendar()["week"].to_numpy(int, na_value=0)
    return (week >= 1) & (week <= n_weeks)


def _ends_in_a_day_of_year(times: Ints) -> Bools:
    """Flag the integers YYYYDDD whose year has that day."""
    year, day = np.divmod(times, 1000)
    return (day >= 1) & (day <= np.where(year % 4 == 0, 366, 365))


def _matches_format(date_format: str, times: Ints) -> Bools:
    """Flag the integers whose digits are a date in a format of `strptime`."""
    dates = pd.to_datetime(times.astype(str), format=date_format, errors="coerce")
    return dates.notna()


def _conversion(date_format: str, text: str = "times.astype(str)") -> str:
    """Write the call that a message advises for converting packed times to dates."""
    return f'pd.to_datetime({text}, format="{date_format}")'


def _quarter_packing(n_digits: int) -> _Packing:
    """Describe a year and a quarter in five digits (20241) or six (202401)."""
    size = 10 ** (n_digits - 4)
    months = f"(times // {size} * 100 + times % {size} * 3 - 2).astype(str)"
    is_possible = partial(_ends_in_a_quarter, size)
    conversion = _conversion("%Y%m", months)
    return _Packing("year and quarter", n_digits, conversion, is_possible, size)


def _format_packing(
    name: str, n_digits: int, date_format: str, tolerated: tuple[int, ...] = ()
) -> _Packing:
    """Describe the packing that a format of `strptime` reads."""
    is_possible = partial(_matches_format, date_format)
    conversion = _conversion(date_format)
    return _Packing(name, n_digits, conversion, is_possible, tolerated=tolerated)


_SIX_DIGIT_QUARTERS = _quarter_packing(6)  # these also look like months
_PACKINGS = [
    _quarter_packing(5),
    _format_packing("year and month", 6, "%Y%m"),
    _Packing(
        "year and week",
        6,
        _conversion("%G%V%u", 'times.astype(str) + "1"'),
        _ends_in_a_week,
        tolerated=(0, 53),
    ),
    _Packing("year and day", 7, _conversion("%Y%j"), _ends_in_a_day_of_year, 1000),
    _format_packing("year, month and day", 8, "%Y%m%d"),
    _format_packing("date and hour", 10, "%Y%m%d%H", tolerated=(24,)),
    _format_packing("date and time", 12, "%Y%m%d%H%M"),
    _format_packing("date and time", 14, "%Y%m%d%H%M%S"),
]


def refuse_packed(times: pd.Index, role: str) -> None:
    """Refuse distinct, ascending times whose spacing shows that they are dates."""
    if times.dtype.kind not in "iu" or len(times) < _TIMES_TO_SHOW_SPACING:
        return
    numbers = times.to_numpy(np.int64)
    packing = _SIX_DIGIT_QUARTERS if are_quarters(numbers) else _find_packing(numbers)
    if packing and packing.jumps(numbers):
        name, conversion = f"a {packing.name} in one number", packing.conversion
    elif _are_uneven_serials(numbers):
        name, conversion = "Excel's serial days", FROM_EXCEL
    else:
        return
    raise ValueError(
        f"The times of {role}, from {numbers[0]} to {numbers[-1]}, look like {name}. "
        f"Convert them to dates with {conversion}, or number the periods 1, 2, 3, ..."
    )


def warn_of_counted_dates(times: pd.Index) -> None:
    """Warn of recent dates as a count of days or seconds, which hides their seasons."""
    if times.dtype.kind not in "iu" or len(times) < _TIMES_TO_SHOW_SPACING:
        return
    numbers = times.to_numpy(np.int64)
    for name, conversion, value_in_1970, ticks_in_day in _COUNTS_OF_TIME:
        first_day, last_day = (numbers[[0, -1]] - value_in_1970) // ticks_in_day
        is_recent = first_day in _RECENT_DAYS and last_day in _RECENT_DAYS
        ticks_in_minute = max(ticks_in_day // _MINUTES_IN_DAY, 1)
        if is_recent and (numbers % ticks_in_minute == 0).all():
            message = (
                f"The table's times look like {name}. As whole numbers they show no "
                f"week or year. If they are dates, convert them with {conversion}."
            )
            warn(UserWarning(message))


def are_quarters(times: Ints) -> bool:
    """Tell whether ascending integers YYYYNN are quarters, and not months.

    They are if none gets past 04, and some year's 04 is followed by the next one's 01.
    """
    to_next_year = 202001 - 201904
    if not _SIX_DIGIT_QUARTERS.fits(times):
        return False
    return bool((np.diff(times) == to_next_year).any())


def refuse_counting_on(
    times: pd.Index, names: Names, series: Ints, ahead: pd.Index
) -> None:
    """Refuse forecasts for times like 202413, if all of the data's `times` pack dates.

    Each forecast has its entry in `series` and in `ahead`.
    """
    if times.dtype.kind not in "iu":
        return
    numbers = times.to_numpy(np.int64)
    packing = _find_packing(numbers)
    if packing is None or not packing.is_possible(numbers[:1])[0]:
        return  # a plain count may well start at 200000
    later = np.flatnonzero(ahead > numbers[-1])
    impossible = later[~packing.is_possible(ahead[later].to_numpy(np.int64))]
    if len(impossible):
        raise names.error(
            series[impossible],
            "packed_dates",
            f"would be counted on to {ahead[impossible[0]]}, but its times look like a "
            f"{packing.name} in one number. Convert them to dates with "
            f"{packing.conversion}, or number the periods 1, 2, 3, ...",
        )


def _find_packing(times: Ints) -> _Packing | None:
    """Return the first packing that fits all of some ascending integers, if any."""
    if times[0] < 10 * _FIRST_YEAR:  # under five digits, as times nearly always are
        return None
    return next((packing for packing in _PACKINGS if packing.fits(times)), None)


def _are_uneven_serials(times: Ints) -> bool:
    """Tell whether ascending integers are Excel's days of months, or of open weekdays.

    Evenly spaced serial days do no harm, since counting on from them is right.
    """
    if times[0] < _FIRST_SERIAL or times[-1] > _LAST_SERIAL:
        return False
    gaps = np.diff(times)
    if len(times) < _SERIALS_TO_SHOW_MONTHS or (gaps == gaps[0]).all():
        return False
    days = times - _SERIAL_OF_1970
    _, days_of_month = month_and_day(days)
    if len(np.unique(days_of_month)) == 1:
        return True
    is_daily = gaps.min() == 1 and gaps.max() < 14  # no gap lasts a fortnight
    has_closed_day = len(np.unique(days % 7)) < 7
    is_long_enough = len(times) >= _SERIALS_TO_SHOW_CLOSED_DAYS
    return bool(is_daily and has_closed_day and is_long_enough)
