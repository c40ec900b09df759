"""The `holidays` parameter: codes, calendars and the user's own dates, as plain data.

Every source is read into `NamedDays`, and `read_holidays` merges those.
"""

import copy
import datetime
import difflib
import re
import reprlib
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from skur._algebra.arrays import Ints
from skur._extras import require
from skur._warnings import warn

# More names would slow the regression down, so the rarer ones share one, "other".
_MAX_NAMES = 60
_YEARS_TO_READ = range(1950, 2101)  # the package's calendars end in 2100
# Some countries have changed their weekend. This year is after all those changes.
_YEAR_OF_WEEKEND = 2030
_NAME_SEPARATOR = "; "  # between the names of one date, in the package's calendars
_ANY_BRACKETS = re.compile(r"\s*\(.*\)")
_REMARK = re.compile(r"\s*\([^()]*(observed|estimated|substituted|in lieu)[^()]*\)")
_SAVED_CALENDAR = "saved calendar"  # the key that marks one in a saved model

NamesByDate = dict[datetime.date, list[str]]


@dataclass(frozen=True)
class Holidays:
    """Named days. A day with two names is listed twice."""

    days: Ints  # ascending
    codes: Ints  # each day's place in `names`
    names: tuple[str, ...]
    weekend: tuple[int, ...] = (5, 6)  # weekdays, where Monday is 0
    known_years: tuple[int, int] | None = None  # the first and last that are covered


@dataclass(frozen=True)
class NamedDays:
    """One source of holidays, as plain data. A date with two names is listed twice."""

    days: tuple[tuple[datetime.date, str], ...]
    weekend: tuple[int, ...] | None = None  # Monday is 0
    known_years: tuple[int, int] | None = None  # the first and the last


class GuardedCalendar:
    """A calendar of the `holidays` package, hidden from sktime's `clone`.

    A calendar is a dict that fills itself on demand, and `clone` would rebuild it as a
    plain, empty dict. A clone of this wrapper holds the calendar's days instead.
    """

    def __init__(self, source: Any, label: str) -> None:
        self._source = source  # the user's calendar, or in a clone its `NamedDays`
        self.label = label
        self._last_read: tuple[tuple, NamedDays] | None = None

    def read(self) -> NamedDays:
        """Return the calendar's days. It is read again only if its user changed it."""
        if isinstance(self._source, NamedDays):
            return self._source
        calendar = self._source
        options = calendar.observed, set(calendar.categories), set(calendar.weekend)
        contents = dict(calendar.items()), options
        if self._last_read is None or self._last_read[0] != contents:
            self._last_read = contents, _read_calendar(calendar)
        return self._last_read[1]

    def __repr__(self) -> str:
        """Name the calendar without listing its days."""
        return f"<calendar {self.label}>"

    def __deepcopy__(self, memo: dict) -> "GuardedCalendar":
        """Copy the calendar's days as they stand, and not the user's object."""
        return GuardedCalendar(self.read(), self.label)

    def __eq__(self, other: object) -> bool:
        """Compare with another calendar by the days that both hold."""
        if isinstance(other, GuardedCalendar) or is_calendar(other):
            return self.read() == _read_source(other)
        return NotImplemented


# The parameter


def guarded_holidays(holidays: Any) -> Any:
    """Return the parameter in a form that survives `clone`.

    Without a calendar in it, the result is the very object given, as `clone` demands.
    """
    sources = _as_list(holidays)
    guarded = [_guarded_source(source) for source in sources]
    if all(new is old for new, old in zip(guarded, sources, strict=True)):
        return holidays
    return guarded if isinstance(holidays, list | tuple) else guarded[0]


def plain_holidays(holidays: Any, is_checked: bool = True) -> Any:
    """Rewrite the parameter in Python's own types, which load without any package.

    `guarded_holidays` reads the result. Unless a fit has checked the parameter, only
    its calendars are rewritten.
    """
    plain = []
    for source in _as_list(holidays):
        if isinstance(source, GuardedCalendar):
            fields = dict(vars(source.read()))
            plain.append({_SAVED_CALENDAR: fields, "label": source.label})
        elif is_checked and not _is_plain(source):
            plain += _one_mapping_per_name(_read_source(source))
        else:
            plain.append(source)
    if isinstance(holidays, list | tuple):
        return tuple(plain) if isinstance(holidays, tuple) else plain
    return plain[0] if len(plain) == 1 else plain


def read_holidays(holidays: Any) -> Holidays | None:
    """Merge all sources of the parameter. The first that has a weekend gives it."""
    if holidays is None:
        return None
    sources = [_read_source(source) for source in _as_list(holidays)]
    if not all(source.days for source in sources):
        _warn_of_empty_source()
    named_days = sorted({day for source in sources for day in source.days})
    if not named_days:
        return None

    dates, names = zip(*named_days, strict=True)
    given = pd.Series(names)
    commonest = given.value_counts().sort_index().nlargest(_MAX_NAMES).index
    codes, kept = given.where(given.isin(commonest), "other").factorize(sort=True)
    weekends = [source.weekend for source in sources if source.weekend is not None]
    return Holidays(
        days=np.array(dates, "M8[D]").view(np.int64),
        codes=codes.astype(np.int64),
        names=tuple(kept),
        weekend=weekends[0] if weekends else Holidays.weekend,
        known_years=_years_known_to_all(sources),
    )


def _as_list(holidays: Any) -> list:
    """List the sources of the parameter, which may be a single one."""
    return list(holidays) if isinstance(holidays, list | tuple) else [holidays]


def _guarded_source(source: Any) -> Any:
    """Wrap a calendar, or rebuild a saved one. Any other source stays as it is."""
    if is_calendar(source):
        return GuardedCalendar(source, _label(source))
    if type(source) is dict and _SAVED_CALENDAR in source:
        return GuardedCalendar(NamedDays(**source[_SAVED_CALENDAR]), source["label"])
    return source


def _is_plain(source: Any) -> bool:
    """Tell whether a source that is no calendar holds only Python's own types."""
    if type(source) is dict:
        return all(type(date) in (str, datetime.date) for date in source)
    return not isinstance(source, Mapping | pd.Series)


def _one_mapping_per_name(source: NamedDays) -> list[dict]:
    """Write days as mappings from date to name. One could not give a date two names."""
    mappings: dict[str, dict] = {}
    for date, name in source.days:
        mappings.setdefault(name, {})[date] = name
    return list(mappings.values())


def _years_known_to_all(sources: list[NamedDays]) -> tuple[int, int] | None:
    """Return the first and last year that every calendar covers, if there is any."""
    spans = [source.known_years for source in sources if source.known_years]
    if not spans:
        return None
    return max(first for first, _ in spans), min(last for _, last in spans)


def _warn_of_empty_source() -> None:
    """Warn of a source without dates, which a clone leaves of a calendar in a grid."""
    message = (
        "holidays has a source without any date, which has no effect. If that was a "
        "calendar in a tuner's grid, cloning the tuner has emptied it: put codes such "
        'as "DE" in the grid, or tune over forecasters that each hold their calendar.'
    )
    warn(UserWarning(message))


def _read_source(source: Any) -> NamedDays:
    """Read one code, calendar or mapping from date to name."""
    if isinstance(source, GuardedCalendar):
        return source.read()
    if isinstance(source, str):
        return _read_code(source.strip())
    if is_calendar(source):
        return _read_calendar(source)
    if isinstance(source, Mapping | pd.Series):
        days = [(_checked_date(key), _checked_name(n)) for key, n in source.items()]
        return NamedDays(tuple(days))
    raise TypeError(
        'holidays must be a code such as "DE" or "US-IL", a mapping from date to name, '
        f"or a list of these, not {reprlib.repr(source)}."
    )


# The user's own dates


def _checked_date(key: Any) -> datetime.date:
    """Convert the key of a mapping to a date, or refuse one that could be misread."""
    unclear = ValueError(
        f"holidays has the key {key!r}, which is not a clear date. Map each date "
        'to its name, as in {"2024-11-29": "Black Friday"}.'
    )
    if isinstance(key, Number):  # pandas would read 20241129 as nanoseconds
        raise unclear
    if isinstance(key, str) and not re.match(r"\d{4}", key.strip()):
        raise unclear  # 03/04/2024 is in March or in April
    try:
        stamp = key.start_time if isinstance(key, pd.Period) else pd.Timestamp(key)
        return datetime.date.fromordinal(stamp.toordinal())
    except (ValueError, TypeError):
        raise unclear from None


def _checked_name(name: Any) -> str:
    """Refuse a holiday's name that is not text."""
    if not isinstance(name, str):
        raise TypeError(
            f"holidays has the name {name!r}, which is not text. Map each date to its "
            'name, as in {"2024-11-29": "Black Friday"}.'
        )
    return name


# Codes of the `holidays` package


@cache
def _read_code(code: str) -> NamedDays:
    """Read the calendar of a country, a region or a market. Case does not matter."""
    package = require("holidays", "holidays")
    regions = package.list_supported_countries() | package.list_supported_financial()
    codes = list(regions)
    for country, own_regions in regions.items():
        codes += [f"{country}-{region}" for region in own_regions]
    by_capitals = {each.upper(): each for each in codes}
    if code.upper() not in by_capitals:
        raise ValueError(
            f"holidays has the code {code!r}, which the holidays package lacks. "
            f"Did you mean {_similar_codes(code, by_capitals)}? Give dates of your own "
            "as a mapping from date to name."
        )
    country, _, region = by_capitals[code.upper()].partition("-")
    return _read_calendar(getattr(package, country)(subdiv=region or None))


def _similar_codes(code: str, by_capitals: dict[str, str]) -> str:
    """Suggest codes that are spelled like an unknown one, or whose country is."""
    countries = require("holidays.registry", "holidays").COUNTRIES.values()
    options = by_capitals | {name.upper(): short for name, short, *_ in countries}
    wanted = code.upper().replace("_", "-").replace(" ", "")
    if wanted in options:
        return repr(options[wanted])
    closest = difflib.get_close_matches(wanted, options, cutoff=0.0)
    return " or ".join(map(repr, dict.fromkeys(options[each] for each in closest)))


# Calendars of the `holidays` package


def is_calendar(source: Any) -> bool:
    """Tell whether a source is a calendar of the package, without importing that."""
    return isinstance(source, dict) and hasattr(source, "supported_languages")


def _read_calendar(calendar: Any) -> NamedDays:
    """Read every year of a calendar, with its user's changes, and leave it as it is."""
    if hasattr(calendar, "holidays"):  # a sum of calendars lists its terms there
        terms = [_read_calendar(term) for term in calendar.holidays]
        by_rule = _grouped(day for term in terms for day in term.days)
        unchanged = _grouped(day for term in calendar.holidays for day in _held(term))
        known_years, weekend = _years_known_to_all(terms), terms[0].weekend
    else:
        by_rule, known_years = _holidays_by_rule(calendar)
        unchanged = _grouped(_held(_filled_copy(calendar, calendar.years)))
        weekend = _weekend_by_rule(calendar)
    if "weekend" in vars(calendar):  # set by the user
        weekend = tuple(sorted(calendar.weekend))

    by_date = _with_changes(calendar, by_rule, unchanged)
    days = {(date, name) for date, names in by_date.items() for name in names}
    return NamedDays(tuple(sorted(days)), weekend, known_years)


def _holidays_by_rule(calendar: Any) -> tuple[NamesByDate, tuple[int, int] | None]:
    """Return the holidays that a calendar's rules give, and the years that they cover.

    Names are in English, whatever the locale, so that pooled sums match by name.
    """
    has_english = "en_US" in calendar.supported_languages
    language = "en_US" if has_english else calendar.default_language
    english = _empty_copy(calendar, language)
    known_years = []
    for year in sorted({*_YEARS_TO_READ, *calendar.years}):
        is_complete = _fill_year(english, year)
        if is_complete and calendar.start_year <= year <= calendar.end_year:
            known_years.append(year)

    # "Christmas Day (observed)" is Christmas Day. But the brackets of a user's own
    # subclass may tell two events apart.
    is_of_package = type(calendar).__module__.startswith("holidays.")
    remark = _ANY_BRACKETS if is_of_package else _REMARK
    by_date = _grouped((date, remark.sub("", name)) for date, name in _held(english))
    if not (by_date and known_years):  # as in a calendar of the user's dates alone
        return by_date, None
    return by_date, (known_years[0], known_years[-1])


def _with_changes(
    calendar: Any, by_rule: NamesByDate, unchanged: NamesByDate
) -> NamesByDate:
    """Apply to the holidays `by_rule` what the user has added, renamed or removed.

    `unchanged` is what the calendar would hold without the user, in its own language.
    """
    held = _grouped(_held(calendar))
    in_english = {
        names[0]: by_rule[date][0]
        for date, names in unchanged.items()
        if len(names) == len(by_rule.get(date, ())) == 1
    }
    result = {
        date: names
        for date, names in by_rule.items()
        if date in held or date.year not in calendar.years
    }
    for date, names in held.items():
        if set(names) == set(unchanged.get(date, ())):
            continue
        translated = [in_english.get(name, name) for name in names]
        is_year_filled = date.year in calendar.years
        result[date] = translated + ([] if is_year_filled else result.get(date, []))
    return result


def _weekend_by_rule(calendar: Any) -> tuple[int, ...]:
    """Return the days of a calendar's present weekend, where Monday is 0."""
    if not hasattr(calendar, "is_weekend") or _overrides_weekend(calendar):
        return tuple(sorted(calendar.weekend))
    # The attribute `weekend` does not know of regions with a weekend of their own.
    unfilled = _empty_copy(calendar, calendar.language)
    unfilled.expand = False
    week = [datetime.date(_YEAR_OF_WEEKEND, 6, day) for day in range(1, 8)]
    return tuple(sorted(day.weekday() for day in week if unfilled.is_weekend(day)))


def _overrides_weekend(calendar: Any) -> bool:
    """Tell whether a subclass that the user wrote states its own weekend."""
    return any(
        "weekend" in vars(parent) and not parent.__module__.startswith("holidays.")
        for parent in type(calendar).__mro__
    )


def _empty_copy(calendar: Any, language: str | None) -> Any:
    """Copy a calendar with all of its options, but with no year filled in.

    The constructor is not called, since a subclass may have any.
    """
    empty = copy.deepcopy(calendar)
    empty.clear()
    empty.years.clear()
    empty.expand, empty.language = True, language
    return copy.copy(empty)  # a copy loads the translations of its language


def _filled_copy(calendar: Any, years: Iterable[int]) -> Any:
    """Copy a calendar with what its rules give for some years, and nothing else."""
    filled = _empty_copy(calendar, calendar.language)
    for year in years:
        _fill_year(filled, year)
    return filled


def _fill_year(calendar: Any, year: int) -> bool:
    """Have a calendar work out a year. Return False if it warns that it cannot."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        calendar.get(datetime.date(year, 1, 1))
    return not any(each.category in (UserWarning, Warning) for each in caught)


def _held(calendar: Any) -> list[tuple[datetime.date, str]]:
    """List the dates and names that a calendar holds now, without filling it."""
    return [
        (date, name)
        for date, names in calendar.items()
        for name in _checked_name(names).split(_NAME_SEPARATOR)
    ]


def _grouped(days: Iterable[tuple[datetime.date, str]]) -> NamesByDate:
    """Collect the distinct names of each date."""
    by_date: NamesByDate = {}
    for date, name in days:
        if name not in by_date.setdefault(date, []):
            by_date[date].append(name)
    return by_date


def _label(calendar: Any) -> str:
    """Name a calendar for a forecaster's repr, as in "DE-BY" or "DE + FR"."""
    if hasattr(calendar, "holidays"):
        return " + ".join(_label(term) for term in calendar.holidays)
    name = type(calendar).__name__
    return f"{name}-{calendar.subdiv}" if calendar.subdiv else name
