"""The `holidays` parameter as named days."""

import datetime
import re
import reprlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from skur._core.averager.inputs.drivers import Holidays
from skur._series.time.countries import Named, is_calendar, of_calendar, of_code

_MOST_NAMES = 60  # the rarest of any more share one


def read_holidays(holidays: Any) -> Holidays | None:
    """Merge codes of the `holidays` package and the user's own dates."""
    if holidays is None:
        return None
    sources = [_read(source) for source in _listed(holidays)]
    if not (named := sorted({day for days, _ in sources for day in days})):
        return None
    dates, names = zip(*named, strict=True)
    given = pd.Series(names)
    common = given.value_counts().sort_index().nlargest(_MOST_NAMES).index
    codes, kept = given.where(given.isin(common), "other").factorize(sort=True)
    days = np.array(dates, "M8[D]").view(np.int64)
    weekends = [weekend for _, weekend in sources if weekend]
    return Holidays(days, codes.astype(np.int64), tuple(kept), *weekends[:1])


def plain_holidays(holidays: Any) -> Any:
    """Rewrite the parameter in Python's own types, which load without any package."""
    sources = _listed(holidays)
    if all(map(_is_plain, sources)):
        return holidays
    plain: list = []
    for source in sources:
        plain += [source] if _is_plain(source) else _by_name(_read(source)[0])
    return plain


def _listed(holidays: Any) -> list:
    return list(holidays) if isinstance(holidays, list | tuple) else [holidays]


def _is_plain(source: Any) -> bool:
    if type(source) is dict:
        return all(type(date) in (str, datetime.date) for date in source)
    return not isinstance(source, Mapping | pd.Series)


def _by_name(named: Named) -> list[dict]:
    """Give each name a mapping, since a date may have two."""
    mappings: dict[str, dict] = {}
    for date, name in named:
        mappings.setdefault(name, {})[date] = name
    return list(mappings.values())


def _read(source: Any) -> tuple[Named, tuple[int, ...]]:
    """Return its days, and its weekend if it has one."""
    if isinstance(source, str):
        return of_code(source.strip())
    if is_calendar(source):
        return of_calendar(source)
    if isinstance(source, Mapping | pd.Series):
        return [(_day(date), _name(name)) for date, name in source.items()], ()
    raise TypeError(
        'holidays must be a code such as "DE" or "US-IL", a mapping from date to name, '
        f"or a list of these, not {reprlib.repr(source)}."
    )


def _day(date: Any) -> datetime.date:
    try:
        if isinstance(date, int | float):
            raise ValueError
        if isinstance(date, str) and not re.match(r"\d{4}", date.strip()):
            raise ValueError  # 03/04/2024 is March or April
        stamp = date.start_time if isinstance(date, pd.Period) else pd.Timestamp(date)
        return datetime.date.fromordinal(stamp.toordinal())
    except (ValueError, TypeError):
        raise ValueError(
            f"holidays has the key {date!r}, which is not a clear date. Map each date "
            'to its name, as in {"2024-11-29": "Black Friday"}.'
        ) from None


def _name(name: Any) -> str:
    if not isinstance(name, str):
        raise TypeError(
            f"holidays has the name {name!r}, which is not text. Map each date to its "
            'name, as in {"2024-11-29": "Black Friday"}.'
        )
    return name
