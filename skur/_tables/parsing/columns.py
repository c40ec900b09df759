"""Find the columns in use among a table's headers, or advise on one that it lacks."""

import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from skur._series.rows.libraries import column_names, library_of
from skur._tables.parsing.text import tidy

# The separators of CSV files, each with its spelling as the argument `sep`.
_SEPARATORS = {";": '";"', "\t": r'"\t"', "|": '"|"', ",": '","'}
# The names that pandas and Polars give to a CSV column without a header.
_NAMELESS = re.compile(r"(Unnamed: \d+|_duplicated_\d+)?")
# What to do, by the way in which a regressor was named, if the table lacks it.
_IN_REGRESSORS = "Name only its own columns in regressors."
_IN_FUTURE = "Every further column of future is a regressor."
_IN_PAST_EXOG = "past_exog names it, so it is taken from the table."


@dataclass(frozen=True)
class TableColumns:
    """The names of the columns in use, in the table and in future."""

    ids: tuple[Hashable, ...]
    time: Hashable
    target: Hashable
    known: tuple[Hashable, ...] = ()  # regressors that are known ahead
    past: tuple[Hashable, ...] = ()  # regressors that are known only up to the origin
    of_future: tuple[Hashable, ...] = ()  # the columns taken from future, if given
    only_in_future: tuple[Hashable, ...] = ()  # regressors that the table lacks

    @property
    def regressors(self) -> list[Hashable]:
        """The names of all regressors, each once."""
        return list(dict.fromkeys([*self.known, *self.past]))

    @property
    def of_table(self) -> list[Hashable]:
        """The names of the columns that are taken from the table."""
        regressors = [n for n in self.regressors if n not in self.only_in_future]
        return [*self.ids, self.time, self.target, *regressors]

    @property
    def future_ids(self) -> list[Hashable]:
        """The id columns of future. Its rows serve all series that agree in them."""
        return [name for name in self.ids if name in self.of_future]


def as_names(names: Any) -> list[Hashable]:
    """Convert an argument that is None, one name or several names to a list."""
    if names is None:
        return []
    if pd.api.types.is_list_like(names):
        return list(names)
    return [names]


def key_remedies(id_col: Any, time_col: Any, target_col: Any) -> dict[Hashable, str]:
    """Check the three arguments, and map each column to the advice if it is absent.

    The ids come first, then the time, and then the target.
    """
    ids = as_names(id_col)
    keys = [*ids, time_col, target_col]
    if not all(isinstance(key, Hashable) and key is not None for key in keys):
        raise TypeError(
            "time_col and target_col must each name one column, and id_col one, a list "
            f"or None, not {time_col!r}, {target_col!r} and {id_col!r}."
        )
    if len(set(keys)) < len(keys):
        raise ValueError(f"id_col, time_col and target_col must differ: {keys}.")
    remedies = dict.fromkeys(
        ids, "Name the right one with id_col, or None for one series."
    )
    remedies[time_col] = "Name the right one with time_col."
    remedies[target_col] = "Name the right one with target_col."
    return remedies


def find_columns(
    table: Any,
    future: Any,
    keys: dict[Hashable, str],
    known: list[Hashable],
    past: list[Hashable],
    named: Sequence[Hashable] = (),
) -> tuple[Any, TableColumns]:
    """Return the table with its headers respelled, and the columns to read.

    `keys` comes from `key_remedies`. Of the regressors that are `known` ahead, the
    argument ``regressors`` has `named` some, and future has the others.
    """
    *ids, time_col, target_col = keys
    table = with_headers(table, "table", [*keys, *known, *past])
    in_table = column_names(table, "table")
    check_present("table", in_table, keys)
    of_future, only_in_future = _future_columns(future, in_table, keys, ids, time_col)
    remedies = dict.fromkeys(past, _IN_PAST_EXOG)
    for name in known:
        if name not in only_in_future:
            remedies[name] = _IN_REGRESSORS if name in named else _IN_FUTURE
    _check_regressors(in_table, keys, remedies)
    return table, TableColumns(
        ids=tuple(ids),
        time=time_col,
        target=target_col,
        known=tuple(known),
        past=tuple(past),
        of_future=of_future,
        only_in_future=only_in_future,
    )


def with_headers(table: Any, role: str, wanted: Sequence[Hashable]) -> Any:
    """Rename the columns that differ from wanted ones only in blanks or letter case."""
    new_names = _respellings(column_names(table, role), wanted)
    if not new_names:
        return table
    library = library_of(table, role)
    if library == "pyspark":
        return table.toDF(*(new_names.get(name, name) for name in table.columns))
    if library == "polars":
        return table.rename(new_names)
    return table.rename(columns=new_names)


def future_with_regressors(
    future: Any, table: Any, keys: list[Hashable]
) -> tuple[Any, list[Hashable]]:
    """Respell the ids and the time in `future`, and list its regressors."""
    if future is None:
        return None, []
    # A header that the table has too stays as it is. So a regressor "Y" keeps its name
    # beside the target "y".
    in_table = column_names(with_headers(table, "table", keys), "table")
    in_both = [name for name in column_names(future, "future") if name in in_table]
    future = with_headers(future, "future", [*keys, *in_both])
    return future, [name for name in _named_columns(future) if name not in keys]


def _future_columns(
    future: Any,
    in_table: list,
    keys: Mapping[Hashable, str],
    ids: list,
    time_col: Hashable,
) -> tuple[tuple, tuple]:
    """Check the headers of `future`, and return two sets of its columns.

    The first holds all that are to be read, and the second the regressors whose past
    values come from `future` too, because the table lacks them.
    """
    if future is None:
        return (), ()
    in_future = _named_columns(future)
    check_present("future", in_future, {time_col: keys[time_col]})
    check_present("future", in_future, dict.fromkeys(in_future, ""))  # no repeats
    regressors = [name for name in in_future if name not in keys]
    if not regressors:
        return (), ()
    own_ids = [name for name in ids if name in in_future]
    to_read = (*own_ids, time_col, *regressors)
    if own_ids:
        return to_read, ()
    # A future without ids applies to all series, and may supply their past regressors.
    return to_read, tuple(name for name in regressors if name not in in_table)


def _named_columns(future: Any) -> list[Hashable]:
    """List the columns of `future`, less nameless ones such as a saved index."""
    return [name for name in column_names(future, "future") if not _is_nameless(name)]


def _check_regressors(
    found: list, keys: Mapping[Hashable, str], remedies: Mapping[Hashable, str]
) -> None:
    """Refuse regressors that the table lacks, or that are its id, time or target.

    `remedies` says what to do about each regressor that is not among those `found`.
    """
    for name in remedies:
        if name in keys:
            raise ValueError(
                f"{name!r} is the table's id, time or target, so it cannot be a "
                "regressor too. Leave it out."
            )
    check_present("table", found, dict(remedies))


def _is_nameless(name: Hashable) -> bool:
    """Tell whether a CSV column had no header, as a saved index has none."""
    return isinstance(name, str) and bool(_NAMELESS.fullmatch(tidy(name)))


def _respellings(found: Sequence[Hashable], wanted: Sequence[Hashable]) -> dict:
    """Map each header to the wanted name that it differs from in blanks or in case."""
    renamed: dict[str, str] = {}
    # A header that differs only in blanks is the closer match, so it goes first.
    for normalize in (tidy, _normalize_header):
        present = [*found, *renamed.values()]
        absent = {
            normalize(name): name
            for name in wanted
            if isinstance(name, str) and name not in present
        }
        in_use = [*wanted, *renamed]
        for header in found:
            is_free = isinstance(header, str) and header not in in_use
            if is_free and normalize(str(header)) in absent:
                renamed[str(header)] = absent[normalize(str(header))]
    return renamed


def check_present(role: str, found: list, remedies: dict[Hashable, str]) -> None:
    """Refuse a table that does not have each column of `remedies` exactly once.

    `role` names the table in messages, and `found` lists its columns.
    """
    for name, remedy in remedies.items():
        if found.count(name) > 1:
            raise ValueError(f"{role} has several columns {name!r}. Keep one.")
        if name not in found:
            raise ValueError(
                f"{role} needs one column {name!r}, but its columns are {found}. "
                f"{_advice_on_reading(found, list(remedies))}{remedy}"
            )


def _normalize_header(header: str) -> str:
    """Write a header in lower case, with underscores for its spaces."""
    return tidy(header).casefold().replace(" ", "_")


def _advice_on_reading(found: list, wanted: list) -> str:
    """Return advice on reading a CSV file again, if its headers look misread, or ""."""
    if any(name in found for name in wanted):
        return ""
    for separator, spelled in _SEPARATORS.items():
        parts = [part for header in found for part in str(header).split(separator)]
        fields = {_normalize_header(part).strip('"') for part in parts}
        holds_wanted_name = any(_normalize_header(str(n)) in fields for n in wanted)
        # A title may well hold a comma, so that separator needs a wanted name too.
        splits_lone_header = len(found) == 1 and len(parts) > 1 and separator != ","
        if holds_wanted_name or splits_lone_header:
            return f"Its file was not split: read it with sep={spelled}. "
    if len(found) == 1 or any(_is_nameless(header) for header in found):
        return (
            "If its file has a title above the header, read it with skiprows=, and if "
            "commas do not part its fields, with sep=. "
        )
    return ""
