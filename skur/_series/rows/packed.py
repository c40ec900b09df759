"""Integers that pack a date, such as 202452: counting on from them gives no date."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from skur._core.algebra.arrays import Bools, Ints
from skur._series.rows.names import Names
from skur._series.time.axes import month_and_day
from skur._warnings import warn

_YEARS = (1900, 2100)
_SERIALS = (18_264, 73_051)  # Excel's days from 1950 to 2100
_SERIAL_OF_1970 = 25_569
_SERIALS_THAT_SHOW_MONTHS = 4
_SERIALS_THAT_SHOW_CLOSED_DAYS = 20
FROM_EXCEL = 'pd.to_datetime(times, unit="D", origin="1899-12-30")'
_RECENT_DAYS = range(7_305, 29_220)  # from 1990 to 2050, counted from 1970
_COUNTS = [  # each with its value at the start of 1970, and its ticks in a day
    ("Excel's serial days", FROM_EXCEL, _SERIAL_OF_1970, 1),
    *(
        ("Unix time", f'pd.to_datetime(times, unit="{unit}")', 0, 86_400 * 1000**power)
        for power, unit in enumerate(("s", "ms", "us", "ns"))
    ),
]


@dataclass(frozen=True)
class Packing:
    """One way to write a date as digits, the year first."""

    name: str
    digits: int
    recipe: str
    is_possible: Callable[[Ints], Bools]
    last_field: int = 100  # counting on changes this part, until it must carry
    tolerated: tuple[int, ...] = ()  # last fields that only some conventions have

    def holds(self, codes: Ints) -> bool:
        """Tell whether all of some ascending integers are such codes."""
        first, last = codes[[0, -1]] // 10 ** (self.digits - 4)
        if first < _YEARS[0] or last > _YEARS[1]:
            return False
        tail = codes % self.last_field
        usual = np.where(np.isin(tail, self.tolerated), codes - tail + 1, codes)
        return bool(self.is_possible(usual).all())

    def carries(self, codes: Ints) -> bool:
        """Tell whether the codes jump where their last field starts again."""
        uneven = len(np.unique(np.diff(codes))) > 1
        return uneven and codes[0] // self.last_field < codes[-1] // self.last_field


def _ends_up_to(most: int, field: int, codes: Ints) -> Bools:
    return (codes % field >= 1) & (codes % field <= most)


def _parses(pattern: str, codes: Ints) -> Bools:
    return pd.to_datetime(codes.astype(str), format=pattern, errors="coerce").notna()


def _is_week(codes: Ints) -> Bools:
    last_weeks = pd.to_datetime(
        (codes // 100 * 10_000 + 1228).astype(str), format="%Y%m%d", errors="coerce"
    ).isocalendar()["week"]
    return (codes % 100 >= 1) & (codes % 100 <= last_weeks.to_numpy(int, na_value=0))


def _is_day_of_year(codes: Ints) -> Bools:
    return (codes % 1000 >= 1) & (codes % 1000 <= 365 + (codes // 1000 % 4 == 0))


def _recipe(pattern: str, suffix: str = "") -> str:
    return f'pd.to_datetime(times.astype(str){suffix}, format="{pattern}")'


def _quarters(field: int) -> Packing:
    months = f"(times // {field} * 100 + times % {field} * 3 - 2)"
    recipe = f'pd.to_datetime({months}.astype(str), format="%Y%m")'
    possible = partial(_ends_up_to, 4, field)
    return Packing("year and quarter", 3 + len(str(field)), recipe, possible, field)


def _by_format(name: str, digits: int, pattern: str, *tolerated: int) -> Packing:
    possible = partial(_parses, pattern)
    return Packing(name, digits, _recipe(pattern), possible, tolerated=tolerated)


QUARTERS = _quarters(100)
_PACKINGS = [
    _quarters(10),
    _by_format("year and month", 6, "%Y%m"),
    Packing("year and week", 6, _recipe("%G%V%u", ' + "1"'), _is_week, 100, (0, 53)),
    Packing("year and day", 7, _recipe("%Y%j"), _is_day_of_year, 1000),
    _by_format("year, month and day", 8, "%Y%m%d"),
    _by_format("date and hour", 10, "%Y%m%d%H", 24),
    _by_format("date and time", 12, "%Y%m%d%H%M"),
    _by_format("date and time", 14, "%Y%m%d%H%M%S"),
]


def refuse_packed(times: pd.Index, role: str) -> None:
    """Refuse distinct, ascending times whose spacing shows that they pack dates."""
    if times.dtype.kind not in "iu" or len(times) < 3:
        return
    codes = times.to_numpy(np.int64)
    packing = QUARTERS if are_quarters(codes) else _packing_of(codes)
    if packing and packing.carries(codes):
        name, recipe = f"a {packing.name} in one number", packing.recipe
    elif _are_serials(codes):
        name, recipe = "Excel's serial days", FROM_EXCEL
    else:
        return
    raise ValueError(
        f"The times of {role}, from {codes[0]} to {codes[-1]}, look like {name}. "
        f"Convert them to dates with {recipe}, or number the periods 1, 2, 3, ..."
    )


def warn_of_counted_dates(times: pd.Index) -> None:
    """Warn of recent dates as a count of days or seconds, which hides their seasons."""
    if times.dtype.kind not in "iu" or len(times) < 3:
        return
    codes = times.to_numpy(np.int64)
    for name, recipe, epoch, per_day in _COUNTS:
        first, last = (codes[[0, -1]] - epoch) // per_day
        is_round = not (codes % max(per_day // 1440, 1)).any()  # whole minutes
        if is_round and first in _RECENT_DAYS and last in _RECENT_DAYS:
            message = (
                f"The table's times look like {name}. As whole numbers they show no "
                f"week or year. If they are dates, convert them with {recipe}."
            )
            warn(UserWarning(message))


def are_quarters(codes: Ints) -> bool:
    """Tell 201904, 202001 as quarters from months: no year gets past its fourth."""
    return QUARTERS.holds(codes) and bool((np.diff(codes) == 97).any())


def refuse_counting_on(
    times: pd.Index, names: Names, series: Ints, ahead: pd.Index
) -> None:
    """Refuse the `series` whose time `ahead` is no code of the kind of all `times`."""
    if times.dtype.kind not in "iu":
        return
    codes = times.to_numpy(np.int64)
    packing = _packing_of(codes)
    if packing is None or not packing.is_possible(codes[:1])[0]:
        return  # a count may well start at 200000
    later = np.flatnonzero(ahead > codes[-1])
    wrong = later[~packing.is_possible(ahead[later].to_numpy(np.int64))]
    if len(wrong):
        raise names.error(
            series[wrong],
            "packed_dates",
            f"would be counted on to {ahead[wrong[0]]}, but its times look like a "
            f"{packing.name} in one number. Convert them to dates with "
            f"{packing.recipe}, or number the periods 1, 2, 3, ...",
        )


def _packing_of(codes: Ints) -> Packing | None:
    if codes[0] < 10 * _YEARS[0]:  # a plain count, as nearly always
        return None
    return next((packing for packing in _PACKINGS if packing.holds(codes)), None)


def _are_serials(codes: Ints) -> bool:
    """Recognize months, and weeks with closed days. Even spacing counts on well."""
    if codes[0] < _SERIALS[0] or codes[-1] > _SERIALS[1]:
        return False
    gaps = np.diff(codes)
    if len(codes) < _SERIALS_THAT_SHOW_MONTHS or not (gaps != gaps[0]).any():
        return False
    days = codes - _SERIAL_OF_1970
    if len(np.unique(month_and_day(days)[1])) == 1:
        return True
    is_daily = gaps.min() == 1 and len(codes) >= _SERIALS_THAT_SHOW_CLOSED_DAYS
    return bool(is_daily and len(np.unique(days % 7)) < 7 and gaps.max() < 14)
