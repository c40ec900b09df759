"""What goes wrong with some series, told the same however the work was cut."""

import re
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from skur._core.algebra.arrays import Ints
from skur._series.rows.names import SeriesError, SeriesMessage
from skur._warnings import collected, warn

T = TypeVar("T")
OnFault = Callable[[SeriesMessage], None]  # it may raise
SKIPPED = "Skipped {count} series. "
FAILED = "forecaster_failed"  # the code of any error of another library
_FIGURES = re.compile(r"[-+]?\d[\d.,]*(e[-+]\d+)?")


@dataclass(frozen=True)
class Note:
    """A warning about the series with some `ids`, which are held by their rank."""

    category: type[Warning]
    preface: str  # it may hold {count}
    problem: str  # that of the first series, or all the text if there are no ids
    ids: dict[tuple, Hashable]
    code: str = ""

    @property
    def kind(self) -> tuple[str, ...]:
        """What notes must share to be joined. Other libraries' errors have no codes."""
        text = _FIGURES.sub("", self.problem) if self.code == FAILED else ""
        text = text if self.ids else self.problem
        return self.preface, self.code, text, self.category.__name__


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
            text = SeriesMessage.of(
                [ids[rank] for rank in sorted(ids)], first.code, text
            )
        preface = first.preface.replace("{count}", str(len(ids) or 1))
        found.append(first.category(preface + text))
    return found


class Log:
    """The notes on one chunk, whose series go by their numbers until they get here."""

    def __init__(self, labels: pd.DataFrame, target: Hashable, skips: bool) -> None:
        self.labels, self.target, self.skips = labels, target, skips
        self.notes: list[Note] = []

    def fault(self, message: SeriesMessage, preface: str = SKIPPED) -> None:
        """Note that series are left out, or raise if none may be."""
        if not self.skips:
            named = self._named(message)
            raise SeriesError(str(named), named.keys, named.code) from None
        self.note(UserWarning(message), preface)

    def note(self, warning: Warning, preface: str = "") -> None:
        """Keep a warning for the caller."""
        note = Note(type(warning), preface, str(warning), {})
        message = warning.args[0] if warning.args else None
        if isinstance(message, SeriesMessage) and message.keys:
            named = self._named(message)
            ranks = [self._ranks[number] for number in message.keys if named.keys]
            ids = dict(zip(ranks, named.keys, strict=True))
            problem = message.problem if ids else str(named)
            note = Note(type(warning), preface, problem, ids, message.code)
        self.notes.append(note)

    def _named(self, message: SeriesMessage) -> SeriesMessage:
        keys = [self._ids[number] for number in message.keys] if self._ids else []
        return SeriesMessage.of(keys, message.code, message.problem, self.target)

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


def skipping_faults(
    attempt: Callable[[Ints], T], keys: Ints, on_fault: OnFault
) -> T | None:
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


def ignore_fault(_: SeriesMessage) -> None:
    """Pass over a fault, which a later pass over the table will meet again."""
