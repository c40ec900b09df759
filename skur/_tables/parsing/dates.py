"""A table's time column, from the ways that CSV files spell it."""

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
from skur._tables.parsing.zones import OFFSET

FROM_TEXT = pd.to_datetime(["2000-01-01"]).dtype  # pandas 2 and 3 differ in the unit
_CONVERT = "Convert the column with pd.to_datetime(..., format=...)."
_QUARTER = r"^(?:(\d{4})[-/ ]?Q([1-4])|Q([1-4])[-/ ]?(\d{4}))$"
_WEEK = r"^(\d{4})-?W(\d\d)$"
_SPAN = r"^(\d{4}-\d\d-\d\d)/\d{4}-\d\d-\d\d$"  # as pandas writes a weekly period
_MONTH_FORMATS = ["%b %Y", "%b-%Y", "%m/%Y", "%m.%Y", "%m-%Y", "%YM%m"]
_PACKED_FORMATS = {"%Y%m": (180001, 220012), "%Y%m%d": (18000101, 22001231)}
_TIMES_FULLER = 4


def unwrapped(cells: pd.Index) -> pd.Index:
    """Leave categorical, nullable and Arrow types."""
    if isinstance(cells, pd.DatetimeIndex | pd.PeriodIndex) or (
        isinstance(cells.dtype, np.dtype) and cells.dtype != object
    ):
        return cells
    return pd.Index(cells.tolist())


def read_dates(
    distinct: pd.Index, name: Hashable, evidence: Sequence[pd.Index]
) -> pd.Index:
    """Read cells as integers, periods or timestamps.

    `evidence` holds cells from elsewhere in the same data, which may show what these
    alone cannot: whether the day or the month comes first.
    """
    distinct = _plain(distinct)
    kind = distinct.inferred_type
    if kind in ("date", "datetime"):
        zones = {cell.utcoffset() for cell in distinct if hasattr(cell, "utcoffset")}
        return _in_usual_unit(pd.to_datetime(distinct, utc=len(zones) > 1))
    if kind not in ("string", "integer"):
        if distinct.dtype.kind in "Mm" or isinstance(distinct, pd.PeriodIndex):
            return distinct
        excel = f" If they are Excel's serial days, use {FROM_EXCEL}."
        raise ValueError(
            f"Column {name!r} must hold dates or whole numbers, but its values are "
            f"{kind}, such as {distinct.tolist()[0]!r}. {_CONVERT}"
            + excel
            * (kind == "floating")
        )
    alike = [other for other in map(_plain, evidence) if other.inferred_type == kind]
    values = distinct.append(alike)
    times = _from_text(values, name) if kind == "string" else _from_integers(values)
    refuse_packed(times.unique().sort_values(), f"column {name!r}")
    return _in_usual_unit(times[: len(distinct)])


def _in_usual_unit(times: pd.Index) -> pd.Index:
    """Give dates the unit that a lazy table declares, if that loses nothing."""
    if isinstance(times, pd.DatetimeIndex) and times.unit != "ns":
        return times.as_unit(np.datetime_data(FROM_TEXT)[0])
    return times


def _plain(values: pd.Index) -> pd.Index:
    """Leave blanks, and text or floats that are whole numbers."""
    values = unwrapped(values)
    if values.inferred_type == "string":
        values = pd.Index([as_text(value) for value in values])
        if values.str.fullmatch(r"-?\d+(\.0*)?").all():
            values = pd.to_numeric(values)
    if values.dtype.kind == "f" and (values % 1 == 0).all():
        return values.astype(np.int64)
    return values


def _from_integers(values: pd.Index) -> pd.Index:
    """Read 20200131 and 202001 as dates: counting on from them gives none."""
    for pattern, (low, high) in _PACKED_FORMATS.items():
        if low <= values.min() and values.max() <= high:
            dates = pd.to_datetime(values.astype(str), format=pattern, errors="coerce")
            if not (dates.hasnans or are_quarters(np.unique(values))):
                return dates
    return values


def _from_text(text: pd.Index, name: Hashable) -> pd.Index:
    text = text.str.replace(_SPAN, r"\1", regex=True)
    if text.str.fullmatch(_WEEK).all():
        mondays = text.str.replace(_WEEK, r"\1 \2 1", regex=True)
        if not (dates := _parse(mondays, "%G %V %u")).hasnans:
            return dates
    quarters = text.str.upper().str.replace(_QUARTER, r"\1\4Q\2\3", regex=True)
    if quarters.str.fullmatch(r"\d{4}Q[1-4]").all():
        return pd.PeriodIndex(quarters, freq="Q").to_timestamp()

    attempts = [_parse(text, pattern) for pattern in _formats(text[0])]
    readings: list[pd.Index] = []
    for dates in attempts:
        if not dates.hasnans and not any(map(dates.equals, readings)):
            readings.append(dates)
    if not readings:
        unread = min((dates.isna() for dates in attempts), key=np.sum)
        raise ValueError(
            f"Column {name!r} has {text[unread][0]!r}, which cannot be read as a date "
            f"in one format with the others, with a four-digit year. {_CONVERT}"
        )
    if len(readings) > 1:
        readings = _likeliest(readings)
    if len(readings) != 1:
        raise ValueError(
            f"In column {name!r}, day and month cannot be told apart in dates such as "
            f"{text[-1]!r}. {_CONVERT}"
        )
    return readings[0]


def _likeliest(readings: list[pd.Index]) -> list[pd.Index]:
    """Keep the readings that space the dates evenly, or else one that nearly does."""
    ascending = [dates.unique().sort_values() for dates in readings]
    even = [
        r for r, dates in zip(readings, ascending, strict=True) if inferred_freq(dates)
    ]
    shares = np.array([_share_present(dates) for dates in ascending])
    rival, best = np.sort(shares)[-2:]
    is_clear = best >= 0.5 and best > _TIMES_FULLER * rival
    return even or [readings[shares.argmax()]] * bool(is_clear)


def _share_present(dates: pd.Index) -> float:
    """Return the share of their calendar that dates fill, where days are its unit."""
    rule = rule_through(dates)
    if rule is None or len(dates) < 3:
        return 0.0
    axis = Days() if isinstance(rule.axis, MonthDays) else rule.axis
    ticks, _ = axis.read(dates[[0, -1]], dates[:1])
    return len(dates) / ((ticks[1] - ticks[0]) // (rule.stride or 1) + 1)


def _formats(example: str) -> list[str]:
    """List the formats that a date may have, with the day first and with it second."""
    formats = ["ISO8601", *_MONTH_FORMATS]
    # pandas guesses no format for some times of day, so give it one that it knows.
    example = re.sub(
        r"\b\d\d?(:\d\d(?::\d\d)?) ?[AP]M$", r"01\1 AM", example, flags=re.I
    )
    guess = _guess(example) or _guess(example.title())
    if guess and "%Y" in guess:
        formats.append(guess)
        if not guess.startswith("%Y"):
            swapped = {"%d": "%m", "%m": "%d"} if "%m" in guess else {}
            formats.append(re.sub("%[dm]", lambda f: swapped.get(f[0], f[0]), guess))
    # "May" is both a short name and a full one.
    return [
        f.replace(*names) for f in formats for names in (("%b", "%B"), ("%B", "%b"))
    ]


def _guess(example: str) -> str | None:
    """Ask pandas in the order that it will settle on, since otherwise it warns."""
    opening = re.match(r"(?:[A-Za-z]+,? )?(\d\d?)(?!\d)\W*([A-Za-z]?)", example)
    day_first = bool(opening and (int(opening[1]) > 12 or opening[2]))
    return guess_datetime_format(example, dayfirst=day_first)


def _parse(text: pd.Index, pattern: str) -> pd.Index:
    """Parse by one format, with NaT for misfits. Several UTC offsets become UTC."""
    zones = text.str.extract(OFFSET, expand=False)
    utc = zones.nunique(dropna=False) > 1
    return pd.to_datetime(text, format=pattern, errors="coerce", utc=utc)
