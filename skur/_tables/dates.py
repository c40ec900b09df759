"""A table's time column, from the ways that CSV files spell it."""

import re
import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from skur._series.clock import inferred_freq

_CONVERT = "Convert the column with pd.to_datetime(..., format=...)."
_QUARTER = r"^(?:(\d{4})[-/ ]?Q([1-4])|Q([1-4])[-/ ]?(\d{4}))$"
_MONTH_FORMATS = ["%b %Y", "%b-%Y", "%m/%Y", "%m.%Y", "%m-%Y", "%YM%m"]
_PACKED_FORMATS = {"%Y%m": (180001, 220012), "%Y%m%d": (18000101, 22001231)}


def read_times(distinct: pd.Index, name: str, evidence: Sequence[pd.Index]) -> pd.Index:
    """Turn a column's distinct values into integers, periods or timestamps.

    `evidence` holds values from elsewhere in the same data, which may show what these
    alone cannot: whether the day or the month comes first.
    """
    distinct = _plain(distinct)
    kind = distinct.inferred_type
    if kind in ("date", "datetime"):
        return pd.to_datetime(distinct)
    if kind not in ("string", "integer"):
        if distinct.dtype.kind in "Mm" or isinstance(distinct, pd.PeriodIndex):
            return distinct
        raise ValueError(
            f"Column {name!r} must hold dates or whole numbers, but its values are "
            f"{kind}, such as {distinct.tolist()[0]!r}. {_CONVERT}"
        )
    alike = [other for other in map(_plain, evidence) if other.inferred_type == kind]
    values = distinct.append(alike)
    times = _from_text(values, name) if kind == "string" else _from_integers(values)
    return times[: len(distinct)]


def _plain(values: pd.Index) -> pd.Index:
    """Leave categorical, nullable and Arrow types, and floats that are whole."""
    values = values.dropna()
    if not (isinstance(values, pd.DatetimeIndex | pd.PeriodIndex) or values.empty):
        values = pd.Index(values.tolist())
    if values.inferred_type == "string":
        values = values.str.strip()
        values = values[values != ""]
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
            if not dates.hasnans:
                return dates
    return values


def _from_text(text: pd.Index, name: str) -> pd.Index:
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
        readings = [
            dates for dates in readings if inferred_freq(dates.unique().sort_values())
        ]
    if len(readings) != 1:
        raise ValueError(
            f"In column {name!r}, day and month cannot be told apart in dates such as "
            f"{text[-1]!r}. {_CONVERT}"
        )
    return readings[0]


def _formats(example: str) -> list[str]:
    """List the formats that a date may have, with the day first and with it second."""
    formats = ["ISO8601", *_MONTH_FORMATS]
    # pandas guesses no format for some times of day, so give it one that it knows.
    example = re.sub(
        r"\b\d\d?(:\d\d(?::\d\d)?) ?[AP]M$", r"01\1 AM", example, flags=re.I
    )
    with warnings.catch_warnings(action="ignore"):  # about the order that it settles on
        guess = guess_datetime_format(example) or guess_datetime_format(example.title())
    if guess and "%Y" in guess:
        formats.append(guess)
        if not guess.startswith("%Y"):
            swapped = {"%d": "%m", "%m": "%d"} if "%m" in guess else {}
            formats.append(re.sub("%[dm]", lambda f: swapped.get(f[0], f[0]), guess))
    # "May" is both a short name and a full one.
    return [
        f.replace(*names) for f in formats for names in (("%b", "%B"), ("%B", "%b"))
    ]


def _parse(text: pd.Index, pattern: str) -> pd.Index:
    """Parse by one format, with NaT for misfits. Several UTC offsets become UTC."""
    zones = text.str.extract(r":\d\d(?:\.\d+)? ?(Z|[+-]\d\d:?\d\d)$", expand=False)
    utc = zones.nunique(dropna=False) > 1
    return pd.to_datetime(text, format=pattern, errors="coerce", utc=utc)
