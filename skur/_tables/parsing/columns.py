"""Which columns of a table are in use, and what to advise if the table lacks one."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from skur._tables.parsing.text import tidy

# The separators of CSV files, each with its spelling as the argument `sep`.
_SEPARATORS = {";": '";"', "\t": r'"\t"', "|": '"|"', ",": '","'}
# The names that pandas and Polars give to a CSV column without a header.
_NAMELESS = re.compile(r"(Unnamed: \d+|_duplicated_\d+)?")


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
    """Check the three arguments, and map each column to the advice if it is absent."""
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


def is_nameless(name: Hashable) -> bool:
    """Tell whether a CSV column had no header, as a saved index has none."""
    return isinstance(name, str) and bool(_NAMELESS.fullmatch(tidy(name)))


def respellings(found: Sequence[Hashable], wanted: Sequence[Hashable]) -> dict:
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
    if len(found) == 1 or any(is_nameless(header) for header in found):
        return (
            "If its file has a title above the header, read it with skiprows=, and if "
            "commas do not part its fields, with sep=. "
        )
    return ""
