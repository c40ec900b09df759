"""Dataclasses and pandas labels as Python's own types and NumPy arrays, and back.

A value that needs it becomes a tuple that opens with the name of its kind. Saved models
hold those names and the dataclasses' field names, so neither may change unnoticed.
"""

import datetime
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas import offsets
from pandas.tseries.frequencies import to_offset

_OFFSET_ARGUMENTS_TO_SKIP = ("calendar",)  # rebuilt from the week mask and the holidays


def to_plain(value: Any, classes: dict[str, type], done: dict[int, Any]) -> Any:
    """Flatten a value. `classes` names the dataclasses that may occur in it.

    One that occurs twice gives the same tuple twice, through `done`.
    """

    def plain(part: Any) -> Any:
        return to_plain(part, classes, done)

    if id(value) in done:
        return done[id(value)]
    if isinstance(value, type) and value in classes.values():
        return "class", next(name for name, kind in classes.items() if kind is value)
    if is_dataclass(value) and type(value) in classes.values():
        name = next(name for name, kind in classes.items() if kind is type(value))
        saved = _saved_fields(value).items()
        done[id(value)] = name, {k: plain(getattr(value, field)) for k, field in saved}
        return done[id(value)]
    if isinstance(value, dict):
        return "dict", [plain(item) for item in value.items()]
    if isinstance(value, list):
        return list(map(plain, value))
    if isinstance(value, tuple):
        return "tuple", list(map(plain, value))
    if isinstance(value, pd.Index):
        kind, *parts = _index_parts(value)
        return kind, *map(plain, parts)
    if isinstance(value, pd.Timestamp | pd.Timedelta | pd.Period | pd.Interval):
        return "label", plain(pd.Index([value]))
    if isinstance(value, offsets.BaseOffset):
        arguments = {
            key: argument
            for key, argument in value.kwds.items()
            if key not in _OFFSET_ARGUMENTS_TO_SKIP
        }
        return (
            "offset",
            type(value).__name__,
            value.n,
            value.normalize,
            plain(arguments),
        )
    return value


def from_plain(value: Any, classes: dict[str, type], done: dict[int, Any]) -> Any:
    """Undo `to_plain`."""
    if isinstance(value, list):
        return [from_plain(part, classes, done) for part in value]
    if not isinstance(value, tuple):
        return value
    kind, *parts = value
    if kind == "class":
        return classes[parts[0]]
    if kind not in classes:
        return _BUILDERS[kind](*from_plain(parts, classes, done))
    if id(value) not in done:
        names, saved = _saved_fields(classes[kind]), parts[0].items()
        arguments = {names.get(k, k): from_plain(v, classes, done) for k, v in saved}
        done[id(value)] = classes[kind](**arguments)
    return done[id(value)]


def _saved_fields(kind: Any) -> dict[str, str]:
    """Name the field behind each saved key. A renamed field keeps its old "key"."""
    saved = (f for f in fields(kind) if f.metadata.get("saved", True))
    return {f.metadata.get("key", f.name): f.name for f in saved}


def _index_parts(index: pd.Index) -> tuple:
    name = index.name
    if isinstance(index, pd.MultiIndex):
        return "levels", list(index.levels), list(index.codes), list(index.names)
    if isinstance(index, pd.RangeIndex):
        return "range", index.start, index.stop, index.step, name
    if isinstance(index, pd.PeriodIndex):
        return "periods", index.asi8, index.freq, name
    if isinstance(index, pd.DatetimeIndex):
        utc = index.tz_convert(None) if index.tz else index
        return "dates", utc.to_numpy(), _zone_name(index.tz), name
    if isinstance(index, pd.CategoricalIndex):
        return "categories", index.codes, index.categories, index.ordered, name
    if isinstance(index, pd.IntervalIndex):
        return "intervals", index.left, index.right, index.closed, name
    if isinstance(index.dtype, np.dtype) and index.dtype != object:
        return "array", index.to_numpy(), name
    return "values", index.tolist(), _type_name(index.dtype), name


def _type_name(dtype: Any) -> str:
    """Name a type so that it reads back. `str` confuses pandas' kinds of text."""
    if str(dtype) == "string":
        return f"string[{dtype.storage}]"
    return "utf8[pyarrow]" if str(dtype) == "string[pyarrow]" else str(dtype)


def _zone_name(zone: datetime.tzinfo | None) -> str | datetime.timedelta | None:
    """Name a zone of zoneinfo, pytz or dateutil. One without rules is its offset."""
    if zone is None:
        return None
    if path := getattr(zone, "_filename", None):
        return "dateutil/" + str(path).rpartition("zoneinfo/")[2]
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):
        return str(name)
    return zone.utcoffset(None) or "UTC"


def _dates(utc: np.ndarray, zone: Any, name: Any) -> pd.Index:
    dates = pd.DatetimeIndex(utc, name=name)
    if isinstance(zone, datetime.timedelta):
        zone = datetime.timezone(zone)
    return dates if zone is None else dates.tz_localize("UTC").tz_convert(zone)


def _values(values: list, dtype: str, name: Any) -> pd.Index:
    index = pd.Index(values, dtype=object, name=name, tupleize_cols=False)
    try:
        return index.astype(dtype)
    except (TypeError, ImportError):  # a type that this installation lacks
        return index


def _offset(kind: str, n: int, normalize: bool, arguments: dict) -> Any:
    return to_offset(getattr(offsets, kind)(n, normalize=normalize, **arguments))


_BUILDERS: dict[str, Any] = {
    "dict": dict,
    "tuple": tuple,
    "label": lambda index: index[0],
    "offset": _offset,
    "levels": lambda levels, codes, names: pd.MultiIndex(levels, codes, names=names),
    "range": lambda start, stop, step, name: pd.RangeIndex(
        start, stop, step, name=name
    ),
    "periods": lambda ordinals, freq, name: pd.PeriodIndex.from_ordinals(
        ordinals, freq=freq, name=name
    ),
    "dates": _dates,
    "categories": lambda codes, categories, ordered, name: pd.CategoricalIndex(
        pd.Categorical.from_codes(codes, categories, ordered), name=name
    ),
    "intervals": lambda left, right, closed, name: pd.IntervalIndex.from_arrays(
        left, right, closed, name
    ),
    "array": lambda values, name: pd.Index(values, name=name),
    "values": _values,
}
