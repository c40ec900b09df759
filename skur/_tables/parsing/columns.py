"""The columns in use, and why a table may lack one."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from skur._tables.parsing.text import tidy

_SEPARATORS = {";": '";"', "\t": r'"\t"', "|": '"|"', ",": '","'}
_NAMELESS = re.compile(r"(Unnamed: \d+|_duplicated_\d+)?")  # as CSV readers call them


@dataclass(frozen=True)
class Columns:
    """The names of the columns in use."""

    ids: tuple[Hashable, ...]
    time: Hashable
    target: Hashable
    known: tuple[Hashable, ...] = ()  # regressors that are known ahead
    past: tuple[Hashable, ...] = ()  # those known only up to the origin
    of_future: tuple[Hashable, ...] = ()  # empty without that table
    borrowed: tuple[Hashable, ...] = ()  # regressors that only future has

    @property
    def regressors(self) -> list[Hashable]:
        """All columns of X."""
        return list(dict.fromkeys([*self.known, *self.past]))

    @property
    def of_table(self) -> list[Hashable]:
        """Those taken from the table."""
        own = [name for name in self.regressors if name not in self.borrowed]
        return [*self.ids, self.time, self.target, *own]

    @property
    def future_ids(self) -> list[Hashable]:
        """The ids that future has. Its rows apply to all series that agree in them."""
        return [name for name in self.ids if name in self.of_future]


def as_names(names: Any) -> list[Hashable]:
    """Return None, one name or a list of names, as a list."""
    if names is None:
        return []
    return list(names) if pd.api.types.is_list_like(names) else [names]


def key_remedies(id_col: Any, time_col: Any, target_col: Any) -> dict[Hashable, str]:
    """Check the three arguments, and say what to do if a table lacks their columns."""
    keys = [*as_names(id_col), time_col, target_col]
    if not all(isinstance(key, Hashable) and key is not None for key in keys):
        raise TypeError(
            "time_col and target_col must each name one column, and id_col one, a list "
            f"or None, not {time_col!r}, {target_col!r} and {id_col!r}."
        )
    if len(set(keys)) < len(keys):
        raise ValueError(f"id_col, time_col and target_col must differ: {keys}.")
    return {
        **dict.fromkeys(
            keys, "Name the right one with id_col, or None for one series."
        ),
        time_col: "Name the right one with time_col.",
        target_col: "Name the right one with target_col.",
    }


def is_nameless(name: Hashable) -> bool:
    """Tell a saved index, or the empty column after a trailing separator."""
    return isinstance(name, str) and bool(_NAMELESS.fullmatch(tidy(name)))


def respellings(found: Sequence[Hashable], wanted: Sequence[Hashable]) -> dict:
    """Map headers to the wanted names that they differ from in blanks or in case."""
    renamed: dict[str, str] = {}
    for key in (tidy, _caseless):
        taken = [*found, *renamed.values()]
        absent = {key(n): n for n in wanted if isinstance(n, str) and n not in taken}
        free = [h for h in found if isinstance(h, str) and h not in (*wanted, *renamed)]
        renamed |= {h: absent[key(h)] for h in free if key(h) in absent}
    return renamed


def _caseless(header: str) -> str:
    return tidy(header).casefold().replace(" ", "_")


def check_present(role: str, found: list, remedies: dict[Hashable, str]) -> None:
    """Refuse a table that does not have each column exactly once."""
    for name, remedy in remedies.items():
        if found.count(name) > 1:
            raise ValueError(f"{role} has several columns {name!r}. Keep one.")
        if name not in found:
            raise ValueError(
                f"{role} needs one column {name!r}, but its columns are {found}. "
                f"{_misread(found, list(remedies))}{remedy}"
            )


def _misread(found: list, wanted: list) -> str:
    """Guess how a file came to lack its header."""
    if any(name in found for name in wanted):
        return ""
    for separator, spelled in _SEPARATORS.items():
        parts = [f for name in found for f in str(name).split(separator)]
        fields = {_caseless(part).strip('"') for part in parts}
        has_names = any(_caseless(str(name)) in fields for name in wanted)
        if has_names or (len(found) == 1 < len(parts) and separator != ","):
            return f"Its file was not split: read it with sep={spelled}. "
    if len(found) == 1 or any(map(is_nameless, found)):
        return (
            "If its file has a title above the header, read it with skiprows=, and if "
            "commas do not part its fields, with sep=. "
        )
    return ""
