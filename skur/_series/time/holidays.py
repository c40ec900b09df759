"""The `holidays` parameter as named days."""

import difflib
import re
import warnings
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from skur._core.averager.inputs.drivers import Holidays
from skur._extras import require

_YEARS = range(1950, 2101)
_MOST_NAMES = 60  # the rarest of any more share one
_REMARK = re.compile(r"\s*\(.*\)")  # such as "(observed)" or "(estimated)"
_USAGE = (
    'a code such as "DE" or "US-IL", a mapping from date to name, or a list of these'
)

Named = list[tuple[int, str]]  # days since 1970, each with a name


def read_holidays(holidays: Any) -> Holidays | None:
    """Merge codes of the `holidays` package and the user's own dates."""
    if holidays is None:
        return None
    named: Named = []
    weekends = []
    for source in holidays if isinstance(holidays, list | tuple) else [holidays]:
        if isinstance(source, str):
            days, weekend = _of_code(source.strip())
            named += days
            weekends.append(weekend)
        elif hasattr(source, "supported_languages"):
            days, weekend = _of_calendar(source)
            named += days
            weekends.append(weekend)
        elif isinstance(source, Mapping | pd.Series):
            named += [(_day(date), _name(name)) for date, name in source.items()]
        else:
            raise TypeError(f"holidays must be {_USAGE}, not {source!r}.")
    if not named:
        return None
    table = pd.DataFrame(sorted(set(named)), columns=["day", "name"])
    common = table["name"].value_counts().sort_index().nlargest(_MOST_NAMES).index
    codes, names = (
        table["name"].where(table["name"].isin(common), "other").factorize(True)
    )
    days = table["day"].to_numpy(np.int64, copy=True)
    return Holidays(days, codes.astype(np.int64), tuple(names), *weekends[:1])


@cache
def _of_code(code: str) -> tuple[Named, tuple[int, ...]]:
    package = require("holidays", "holidays")
    known = package.list_supported_countries() | package.list_supported_financial()
    codes = [*known, *(f"{c}-{part}" for c, parts in known.items() for part in parts)]
    by_capitals = {each.upper(): each for each in codes}
    if code.upper() not in by_capitals:
        raise ValueError(
            f"holidays has the code {code!r}, which the holidays package lacks. "
            f"Did you mean {_nearest(code, by_capitals)}? It takes {_USAGE}."
        )
    entity, _, part = by_capitals[code.upper()].partition("-")
    return _of_calendar(getattr(package, entity)(subdiv=part or None))


def _of_calendar(calendar: Any) -> tuple[Named, tuple[int, ...]]:
    """Read all years of one of the package's objects, which fill in as they are asked.

    Names are in English, whatever the locale, so that pooled sums match.
    """
    languages = calendar.supported_languages
    language = "en_US" if "en_US" in languages else calendar.default_language
    with warnings.catch_warnings(action="ignore"):  # of years that it does not cover
        whole = type(calendar)(
            years=_YEARS,
            subdiv=calendar.subdiv,
            observed=calendar.observed,
            categories=calendar.categories,
            language=language,
        )
    days = np.array(list(whole), "M8[D]").view(np.int64).tolist()
    named = [
        (day, _REMARK.sub("", name))
        for day, names in zip(days, whole.values(), strict=True)
        for name in names.split("; ")
    ]
    return named, tuple(sorted(whole.weekend))


def _nearest(code: str, by_capitals: dict[str, str]) -> str:
    """Suggest codes that are spelled alike, or whose country's name is."""
    countries = require("holidays.registry", "holidays").COUNTRIES.values()
    options = by_capitals | {name.upper(): short for name, short, *_ in countries}
    wanted = code.upper().replace("_", "-").replace(" ", "")
    close = difflib.get_close_matches(wanted, options, cutoff=0.0)
    return " or ".join(map(repr, dict.fromkeys(options[each] for each in close)))


def _day(date: Any) -> int:
    try:
        if isinstance(date, int | float):
            raise ValueError
        if isinstance(date, str) and not re.match(r"\d{4}", date.strip()):
            raise ValueError  # 03/04/2024 is March or April
        stamp = date.start_time if isinstance(date, pd.Period) else pd.Timestamp(date)
        return stamp.toordinal() - pd.Timestamp(0).toordinal()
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
