"""The days of the `holidays` package."""

import datetime
import difflib
import re
import warnings
from functools import cache
from typing import Any

from skur._extras import require

_YEARS = range(1950, 2101)
_REMARK = re.compile(r"\s*\(.*\)")  # such as "(observed)" or "(estimated)"

Named = list[tuple[datetime.date, str]]


def is_calendar(source: Any) -> bool:
    """Tell if it is one of the package's objects, without importing that."""
    return hasattr(source, "supported_languages")


@cache
def of_code(code: str) -> tuple[Named, tuple[int, ...]]:
    """Return the days and the weekend of a country or a market, in any case."""
    package = require("holidays", "holidays")
    known = package.list_supported_countries() | package.list_supported_financial()
    codes = [*known, *(f"{c}-{part}" for c, parts in known.items() for part in parts)]
    by_capitals = {each.upper(): each for each in codes}
    if code.upper() not in by_capitals:
        raise ValueError(
            f"holidays has the code {code!r}, which the holidays package lacks. "
            f"Did you mean {_nearest(code, by_capitals)}? Give dates of your own as a "
            "mapping from date to name."
        )
    entity, _, part = by_capitals[code.upper()].partition("-")
    return of_calendar(getattr(package, entity)(subdiv=part or None))


def of_calendar(calendar: Any) -> tuple[Named, tuple[int, ...]]:
    """Read all years of an object, with the dates that its user added or removed."""
    parts = getattr(calendar, "holidays", [calendar])  # a sum of calendars has several
    usual = [item for part in parts for item in _all_years(part).items()]
    own, dates = dict(calendar.items()), {date for date, _ in usual}
    days = [(d, name) for d, name in usual if d in own or d.year not in calendar.years]
    days += [(date, name) for date, name in own.items() if date not in dates]
    named = [(d, _REMARK.sub("", n)) for d, names in days for n in names.split("; ")]
    return named, tuple(sorted(parts[0].weekend))


def _all_years(calendar: Any) -> Any:
    """Names are in English, whatever the locale, so that pooled sums match."""
    languages = calendar.supported_languages
    with warnings.catch_warnings(action="ignore"):  # of years that it does not cover
        return type(calendar)(
            years=_YEARS,
            subdiv=calendar.subdiv,
            observed=calendar.observed,
            categories=calendar.categories,
            language="en_US" if "en_US" in languages else calendar.default_language,
        )


def _nearest(code: str, by_capitals: dict[str, str]) -> str:
    """Suggest codes that are spelled alike, or whose country's name is."""
    countries = require("holidays.registry", "holidays").COUNTRIES.values()
    options = by_capitals | {name.upper(): short for name, short, *_ in countries}
    wanted = code.upper().replace("_", "-").replace(" ", "")
    close = difflib.get_close_matches(wanted, options, cutoff=0.0)
    close = [wanted] if wanted in options else close
    return " or ".join(map(repr, dict.fromkeys(options[each] for each in close)))
