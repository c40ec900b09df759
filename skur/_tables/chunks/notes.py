"""What goes wrong with some series, told the same however the work was cut."""

import re
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from skur._core.algebra.arrays import Ints
from skur._series.rows.names import Remark, SeriesError
from skur._warnings import collected, warn

T = TypeVar("T")
OnFault = Callable[[Remark], None]  # it may raise
SKIPPED = "Skipped {count} series. "
_WORDS_OF_A_KIND = 3


@dataclass(frozen=True)
class Note:
    """A warning about the series with some `ids`, which are held by their rank."""

    category: type[Warning]
    preface: str  # it may hold {count}
    problem: str  # that of the first series, or all the text if there are no ids
    ids: dict[tuple, Hashable]

    @property
    def kind(self) -> tuple[str, ...]:
        """What notes must share to be joined: their problems differ in the figures."""
        words = re.sub(r"\d", "", self.problem).split()[:_WORDS_OF_A_KIND]
        problem = " ".join(words) if self.ids else self.problem
        return self.preface, problem, self.category.__name__


def joined(notes: Iterable[Note]) -> list[Warning]:
    """Give one warning of each kind, which names its first series."""
    kinds: dict[tuple[str, ...], list[Note]] = {}
    for note in notes:
        kinds.setdefault(note.kind, []).append(note)
    found = []
    for _, alike in sorted(kinds.items()):
        first = min(alike, key=lambda note: min(note.ids, default=()))
        ids = {rank: key for note in alike for rank, key in note.ids.items()}
        text = first.problem
        if ids:
            text = Remark.of([ids[rank] for rank in sorted(ids)], text)
        found.append(
            first.category(first.preface.replace("{count}", str(len(ids))) + text)
        )
    return found


class Log:
    """The notes on one chunk, whose series go by their numbers until they get here."""

    def __init__(self, labels: pd.DataFrame, target: Hashable, skips: bool) -> None:
        self.labels, self.target, self.skips = labels, target, skips
        self.notes: list[Note] = []

    def fault(self, remark: Remark, preface: str = SKIPPED) -> None:
        """Note that series are left out, or raise if none may be."""
        if not self.skips:
            named = self._named(remark)
            raise SeriesError(str(named), named.keys) from None
        self.note(UserWarning(remark), preface)

    def note(self, warning: Warning, preface: str = "") -> None:
        """Keep a warning for the caller."""
        note = Note(type(warning), preface, str(warning), {})
        remark = warning.args[0] if warning.args else None
        if isinstance(remark, Remark) and remark.keys:
            named = self._named(remark)
            ranks = (
                [self._ranks[number] for number in remark.keys] if named.keys else []
            )
            ids = dict(zip(ranks, named.keys, strict=True))
            problem = remark.problem if ids else str(named)
            preface = preface if ids else preface.replace("{count}", "1")
            note = replace(note, preface=preface, problem=problem, ids=ids)
        self.notes.append(note)

    def _named(self, remark: Remark) -> Remark:
        keys = [self._ids[number] for number in remark.keys] if self._ids else []
        return Remark.of(keys, remark.problem, self.target)

    @cached_property
    def _ids(self) -> Any:
        columns = [self.labels[name].tolist() for name in self.labels]
        return columns[0] if len(columns) == 1 else list(zip(*columns, strict=True))

    @cached_property
    def _ranks(self) -> Any:
        """Sort keys that put the series of any chunks in the table's order."""
        columns = []
        for _, column in self.labels.items():
            if isinstance(column.dtype, pd.CategoricalDtype):
                column = column.cat.codes
            columns.append([(isinstance(v, str), v) for v in column.tolist()])
        return list(zip(*columns, strict=True))


def surviving(attempt: Callable[[Ints], T], keys: Ints, on_fault: OnFault) -> T | None:
    """Repeat an attempt on the places in `keys`, less those that it refuses."""
    places = np.arange(len(keys))
    while len(places):
        try:
            with collected() as found:
                result = attempt(places)
        except SeriesError as error:
            at_fault = np.isin(keys[places], np.array(error.keys))
            if not at_fault.any():
                raise
            on_fault(error.args[0])
            places = places[~at_fault]
        else:
            for warning in found:
                warn(warning)
            return result
    return None


def unheeded(_: Remark) -> None:
    """Pass over a fault, which a later pass over the table will meet again."""
