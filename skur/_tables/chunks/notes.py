"""Collect the faults and warnings of single series, and report them for a whole table.

Each chunk keeps a `Log` of `Note` objects. The notes of all chunks are then merged, so
that the user gets the same warnings however the work was cut.
"""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from skur._series.rows.names import SeriesError, SeriesMessage, SeriesWarning
from skur._tables.chunks.faults import FAILED, final, without_numbers

SKIPPED = "Skipped {count} series. "


@dataclass(frozen=True)
class Note:
    """A warning about some series of one chunk, or about none in particular."""

    category: type[Warning]
    preface: str  # it opens the warning, and may hold {count} for the number of series
    problem: str  # the problem of the first series, or the whole text if there are none
    ids: dict[tuple, Hashable]  # each series' id, under a key that sorts as the table
    code: str = ""

    @property
    def kind(self) -> tuple[str, ...]:
        """The key that notes must share to be merged into one warning."""
        text = ""
        if not self.ids:
            text = self.problem
        elif self.code == FAILED:
            # Errors of many kinds share one code, so their words tell them apart.
            text = without_numbers(self.problem)
        return self.preface, self.code, text, self.category.__name__


def merge_notes(notes: Iterable[Note]) -> list[Warning]:
    """Make one warning for each kind of note, in an order fixed by the kinds."""
    by_kind: dict[tuple[str, ...], list[Note]] = {}
    for note in notes:
        by_kind.setdefault(note.kind, []).append(note)
    return [_as_one_warning(by_kind[kind]) for kind in sorted(by_kind)]


def _as_one_warning(notes: list[Note]) -> Warning:
    """Merge notes of one kind: state the first series' problem, and list the others."""
    first = min(notes, key=lambda note: min(note.ids, default=()))
    ids: dict[tuple, Hashable] = {}
    for note in notes:
        ids.update(note.ids)
    text, sorted_ids = first.problem, [ids[sort_key] for sort_key in sorted(ids)]
    if ids:
        text = SeriesMessage.of(sorted_ids, first.code, first.problem)
    preface = first.preface.replace("{count}", str(len(ids) or 1))
    if first.category is SeriesWarning:
        return SeriesWarning(preface + text, sorted_ids, first.code)
    return first.category(preface + text)


class Log:
    """The notes on one chunk. It replaces the numbers of series by their real ids."""

    def __init__(
        self, labels: pd.DataFrame, target: Hashable, skips_faults: bool
    ) -> None:
        self.labels = labels
        self.target = target  # it names a lone series, which has no ids
        self.skips_faults = skips_faults
        self.notes: list[Note] = []

    def fault(self, message: SeriesMessage, preface: str = SKIPPED) -> None:
        """Note that some series are left out, or raise if none may be."""
        if not self.skips_faults:
            named = self._with_real_ids(message)
            raise final(SeriesError(str(named), named.keys, named.code)) from None
        self.note(message.as_warning(), preface)

    def note(self, warning: Warning, preface: str = "") -> None:
        """Keep a warning, to be issued when the whole table is done."""
        category = type(warning)
        message = warning.args[0] if warning.args else None
        if not isinstance(message, SeriesMessage) or not message.keys:
            code = warning.code if isinstance(warning, SeriesWarning) else ""
            self.notes.append(Note(category, preface, str(warning), {}, code))
        elif not self._ids:
            text = str(self._with_real_ids(message))
            self.notes.append(Note(category, preface, text, {}, message.code))
        else:
            numbers: list = message.keys
            ids = {self._sort_keys[number]: self._ids[number] for number in numbers}
            note = Note(category, preface, message.problem, ids, message.code)
            self.notes.append(note)

    def _with_real_ids(self, message: SeriesMessage) -> SeriesMessage:
        """Rewrite a message about numbered series so that it names their ids."""
        numbers: list = message.keys
        ids = [self._ids[number] for number in numbers] if self._ids else []
        return SeriesMessage.of(ids, message.code, message.problem, self.target)

    @cached_property
    def _ids(self) -> list:
        """The id of each series, as a tuple if it has several. Empty without ids."""
        columns = [self.labels[name].tolist() for name in self.labels]
        if len(columns) == 1:
            return columns[0]
        return list(zip(*columns, strict=True))

    @cached_property
    def _sort_keys(self) -> list[tuple]:
        """A key for each series that puts those of all chunks in the table's order."""
        columns = []
        for _, column in self.labels.items():
            if isinstance(column.dtype, pd.CategoricalDtype):
                column = column.cat.codes
            # Numbers go before text, so that the two are never compared.
            columns.append([(isinstance(cell, str), cell) for cell in column.tolist()])
        return list(zip(*columns, strict=True))
