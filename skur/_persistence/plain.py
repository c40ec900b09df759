"""Dataclasses and pandas labels as Python's own types and NumPy arrays, and back.

A value that needs it becomes a tuple that opens with the name of its kind. Saved models
hold those names and the dataclasses' field names, so neither may change unnoticed.
"""

import datetime
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas import offsets
from pandas.tseries.frequencies import to_offset

_OFFSET_ARGUMENTS_TO_SKIP = ("calendar",)  # rebuilt from the week mask and the holidays


def to_plain(
    value: Any, name_of: Callable[[type], str | None], done: dict[int, Any]
) -> Any:
    """Flatten a value. `name_of` gives a class its saved name, or None if it has none.

    `done` holds the dataclasses flattened so far, by their id, so that an object which
    occurs twice gives the same tuple twice.
    """

    def plain(part: Any) -> Any:
        """Flatten one part of the value."""
        return to_plain(part, name_of, done)

    if id(value) in done:
        return done[id(value)]
    if isinstance(value, type):
        name = name_of(value)
        return value if name is None else ("class", name)
    if is_dataclass(value) and (name := name_of(type(value))):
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


def from_plain(
    value: Any, class_named: Callable[[str], type], done: dict[int, Any]
) -> Any:
    """Rebuild what `to_plain` flattened. `class_named` finds a class by saved name."""

    def rebuilt(part: Any) -> Any:
        """Rebuild one part of the value."""
        return from_plain(part, class_named, done)

    if isinstance(value, list):
        return list(map(rebuilt, value))
    if not isinstance(value, tuple):
        return value
    kind, *parts = value
    if kind == "class":
        return class_named(parts[0])
    if kind in _BUILDERS:
        return _BUILDERS[kind](*rebuilt(parts))
    if id(value) not in done:
        dataclass = class_named(kind)
        field_names = _saved_fields(dataclass)
        arguments = {
            field_names.get(key, key): rebuilt(part) for key, part in parts[0].items()
        }
        done[id(value)] = dataclass(**arguments)
    return done[id(value)]


def _saved_fields(kind: Any) -> dict[str, str]:
    """Name the field behind each saved key. A renamed field keeps its old "key"."""
    saved = (f for f in fields(kind) if f.metadata.get("saved", True))
    return {f.metadata.get("key", f.name): f.name for f in saved}


def _index_parts(index: pd.Index) -> tuple:
    """Return the name of an index's kind, and the arguments of that kind's builder."""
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
    """Rebuild a DatetimeIndex from its times in UTC and the name of its zone."""
    dates = pd.DatetimeIndex(utc, name=name)
    if isinstance(zone, datetime.timedelta):
        zone = datetime.timezone(zone)
    return dates if zone is None else dates.tz_localize("UTC").tz_convert(zone)


def _values(values: list, dtype: str, name: Any) -> pd.Index:
    """Rebuild an index from a list of labels and the name of their type."""
    index = pd.Index(values, dtype=object, name=name, tupleize_cols=False)
    try:
        return index.astype(dtype)
    except (TypeError, ImportError):  # a type that this installation lacks
        return index


def _offset(kind: str, n: int, normalize: bool, arguments: dict) -> Any:
    """Rebuild a pandas frequency from the name of its class and its arguments."""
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
