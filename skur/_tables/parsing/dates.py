"""Parse the cells of a time column, in the many ways that CSV files spell dates."""

import re
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from skur._series.frequency.inference import rule_through
from skur._series.rows.packed import FROM_EXCEL, are_quarters, refuse_packed
from skur._series.time.axes import Days, MonthDays
from skur._series.time.clock import inferred_freq
from skur._tables.parsing.text import as_text
from skur._tables.parsing.zones import UTC_OFFSET

# The type of dates parsed from text. pandas 2 and 3 differ in its unit.
PARSED_DTYPE = pd.to_datetime(["2000-01-01"]).dtype

_HOW_TO_CONVERT = "Convert the column with pd.to_datetime(..., format=...)."
_QUARTER = r"^(?:(\d{4})[-/ ]?Q([1-4])|Q([1-4])[-/ ]?(\d{4}))$"  # 2020Q1 or Q1 2020
_ISO_WEEK = r"^(\d{4})-?W(\d\d)$"
_WEEKLY_PERIOD = r"^(\d{4}-\d\d-\d\d)/\d{4}-\d\d-\d\d$"  # as pandas writes one
_MONTH_FORMATS = ["%b %Y", "%b-%Y", "%m/%Y", "%m.%Y", "%m-%Y", "%YM%m"]
# Integers are read in these formats if they all fall in the years 1800 to 2200.
_INTEGER_FORMATS = {"%Y%m": (180001, 220012), "%Y%m%d": (18000101, 22001231)}

# If neither order of day and month spaces the dates evenly, one is chosen only if its
# dates fill this share of their calendar, and this many times the other's share. Lower
# values would swap day and month in sparse tables. Higher ones would refuse tables that
# only lack some dates.
_MIN_SHARE_PRESENT = 0.5
_MIN_LEAD = 4


def read_dates(
    cells: pd.Index, name: Hashable, evidence: Sequence[pd.Index]
) -> pd.Index:
    """Read the distinct cells of the column `name` as integers, periods or timestamps.

    `evidence` holds cells from elsewhere in the same data, which may show what `cells`
    alone cannot: whether the day or the month comes first.
    """
    cells = _simplify_cells(cells)
    kind = cells.inferred_type
    if kind in ("date", "datetime"):
        offsets = {cell.utcoffset() for cell in cells if hasattr(cell, "utcoffset")}
        return _in_parsed_unit(pd.to_datetime(cells, utc=len(offsets) > 1))
    if cells.dtype.kind in "Mm" or isinstance(cells, pd.PeriodIndex):
        return cells
    if kind not in ("string", "integer"):
        message = (
            f"Column {name!r} must hold dates or whole numbers, but its values are "
            f"{kind}, such as {cells.tolist()[0]!r}. {_HOW_TO_CONVERT}"
        )
        if kind == "floating":
            message += f" If they are Excel's serial days, use {FROM_EXCEL}."
        raise ValueError(message)

    others = [_simplify_cells(other) for other in evidence]
    all_cells = cells.append([other for other in others if other.inferred_type == kind])
    if kind == "string":
        times = _parse_text(all_cells, name)
    else:
        times = _parse_integers(all_cells)
    refuse_packed(times.unique().sort_values(), f"column {name!r}")
    return _in_parsed_unit(times[: len(cells)])


def as_plain_index(cells: pd.Index) -> pd.Index:
    """Convert an index of categorical, nullable or Arrow type to a plain one."""
    if isinstance(cells, pd.DatetimeIndex | pd.PeriodIndex):
        return cells
    if isinstance(cells.dtype, np.dtype) and cells.dtype != object:
        return cells
    return pd.Index(cells.tolist())


def _in_parsed_unit(times: pd.Index) -> pd.Index:
    """Give dates the unit of `PARSED_DTYPE`, which a lazy result declares ahead.

    Dates in nanoseconds keep that unit, so that they lose nothing.
    """
    if isinstance(times, pd.DatetimeIndex) and times.unit != "ns":
        unit, _ = np.datetime_data(PARSED_DTYPE)
        return times.as_unit(unit)
    return times


def _simplify_cells(cells: pd.Index) -> pd.Index:
    """Trim cells of text, and convert whole numbers in text or floats to integers."""
    cells = as_plain_index(cells)
    if cells.inferred_type == "string":
        cells = pd.Index([as_text(cell) for cell in cells])
        if cells.str.fullmatch(r"-?\d+(\.0*)?").all():
            cells = pd.to_numeric(cells)
    if cells.dtype.kind == "f" and (cells % 1 == 0).all():
        return cells.astype(np.int64)
    return cells


def _parse_integers(integers: pd.Index) -> pd.Index:
    """Read integers such as 20200131 and 202001 as dates, and leave others as they are.

    Counting on from such integers would give times like 20200132.
    """
    for date_format, (lowest, highest) in _INTEGER_FORMATS.items():
        if lowest <= integers.min() and integers.max() <= highest:
            texts = integers.astype(str)
            dates = pd.to_datetime(texts, format=date_format, errors="coerce")
            if not dates.hasnans and not are_quarters(np.unique(integers)):
                return dates
    return integers


def _parse_text(texts: pd.Index, name: Hashable) -> pd.Index:
    """Read texts as weeks, quarters or dates, all in one format."""
    texts = texts.str.replace(_WEEKLY_PERIOD, r"\1", regex=True)
    if texts.str.fullmatch(_ISO_WEEK).all():
        first_days = texts.str.replace(_ISO_WEEK, r"\1 \2 1", regex=True)
        mondays = _parse_in_format(first_days, "%G %V %u")
        if not mondays.hasnans:
            return mondays
    quarters = texts.str.upper().str.replace(_QUARTER, r"\1\4Q\2\3", regex=True)
    if quarters.str.fullmatch(r"\d{4}Q[1-4]").all():
        return pd.PeriodIndex(quarters, freq="Q").to_timestamp()

    readings = _complete_readings(texts, name)
    if len(readings) > 1:
        readings = _most_regular_readings(readings)
    if len(readings) != 1:
        raise ValueError(
            f"In column {name!r}, day and month cannot be told apart in dates such as "
            f"{texts[-1]!r}. {_HOW_TO_CONVERT}"
        )
    return readings[0]


def _complete_readings(texts: pd.Index, name: Hashable) -> list[pd.Index]:
    """List the different ways to read all texts as dates, or refuse if none does."""
    attempts = [_parse_in_format(texts, each) for each in _possible_formats(texts[0])]
    readings: list[pd.Index] = []
    for dates in attempts:
        is_new = not any(dates.equals(reading) for reading in readings)
        if is_new and not dates.hasnans:
            readings.append(dates)
    if not readings:
        best_attempt = min(attempts, key=lambda dates: dates.isna().sum())
        unread = texts[best_attempt.isna()]
        raise ValueError(
            f"Column {name!r} has {unread[0]!r}, which cannot be read as a date "
            f"in one format with the others, with a four-digit year. "
            f"{_HOW_TO_CONVERT} If that row is only a note, drop it."
        )
    return readings


def _most_regular_readings(readings: list[pd.Index]) -> list[pd.Index]:
    """Keep the readings that space the dates evenly, or else one that nearly does."""
    evenly_spaced, shares = [], []
    for reading in readings:
        dates = reading.unique().sort_values()
        shares.append(_share_of_calendar_present(dates))
        if inferred_freq(dates):
            evenly_spaced.append(reading)
    if evenly_spaced:
        return evenly_spaced
    second_best, best = sorted(shares)[-2:]
    if best >= _MIN_SHARE_PRESENT and best > _MIN_LEAD * second_best:
        return [readings[shares.index(best)]]
    return []


def _share_of_calendar_present(dates: pd.Index) -> float:
    """Return the share of their calendar's steps that ascending dates cover."""
    rule = rule_through(dates)
    if rule is None or len(dates) < 3:
        return 0.0
    # Month starts read the wrong way round are days 1 to 12 of each January, which
    # would fit a calendar of those days of the month far too well.
    axis = Days() if isinstance(rule.axis, MonthDays) else rule.axis
    (first, last), _ = axis.read(dates[[0, -1]], dates[:1])
    n_steps = (last - first) // (rule.stride or 1) + 1
    return len(dates) / n_steps


def _possible_formats(example: str) -> list[str]:
    """List the formats that a date may have, with the day first and with it second."""
    formats = ["ISO8601", *_MONTH_FORMATS]
    # pandas guesses no format for some times of day, so give it one that it knows.
    example = re.sub(
        r"\b\d\d?(:\d\d(?::\d\d)?) ?[AP]M$", r"01\1 AM", example, flags=re.IGNORECASE
    )
    guess = _guess_format(example) or _guess_format(example.title())
    if guess and "%Y" in guess:
        formats.append(guess)
        if "%m" in guess and not guess.startswith("%Y"):
            formats.append(_swap_day_and_month(guess))
    # "May" is both a short name and a full one, so an example may not show which.
    with_both_names = []
    for each in formats:
        with_both_names += [each.replace("%b", "%B"), each.replace("%B", "%b")]
    return list(dict.fromkeys(with_both_names))


def _swap_day_and_month(date_format: str) -> str:
    """Exchange %d and %m in a format."""
    swapped = {"%d": "%m", "%m": "%d"}
    return re.sub("%[dm]", lambda match: swapped[match[0]], date_format)


def _guess_format(example: str) -> str | None:
    """Ask pandas for a date's format, saying whether the day clearly comes first.

    pandas warns if it finds the day and the month in another order than it was told.
    """
    start = re.match(r"(?:[A-Za-z]+,? )?(\d\d?)(?!\d)\W*([A-Za-z]?)", example)
    day_is_first = False
    if start:
        number, letter_after = start.groups()
        day_is_first = int(number) > 12 or bool(letter_after)
    return guess_datetime_format(example, dayfirst=day_is_first)


def _parse_in_format(texts: pd.Index, date_format: str) -> pd.Index:
    """Parse texts in one format, with NaT for those that do not fit it.

    The result is in UTC if the texts state several UTC offsets.
    """
    offsets = texts.str.extract(UTC_OFFSET, expand=False)
    has_several_offsets = offsets.nunique(dropna=False) > 1
    return pd.to_datetime(
        texts, format=date_format, errors="coerce", utc=has_several_offsets
    )
