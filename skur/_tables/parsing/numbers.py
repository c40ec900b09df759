"""Columns of text: numbers as a locale writes them, or the levels of a regressor."""

import re
import unicodedata
from collections import Counter
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from skur._core.algebra.arrays import Floats
from skur._series.rows.dummies import MAX_LEVELS
from skur._tables.parsing.text import as_text, decoded, means_missing

_CURRENCY = r"[A-Z]{0,2}\$|[^\w\s.,+()%'-]|USD|EUR|GBP|CHF|JPY|INR|SEK|NOK|DKK|kr\.?|zł"
_PARTS = re.compile(
    rf"([-+(]?) ?({_CURRENCY})? ?([-+(]?)([\d.,' ]*\d[.,]?(?:[eE][-+]?\d+)?)"
    rf" ?({_CURRENCY}|%)?([-)]?)"
)
_SAME_SIGNS = str.maketrans("\u2212\u2019", "-'")
_DIGITS = {
    mark: re.compile(
        rf"(\d*|[1-9]\d{{0,2}}([{other}' ])(?:\d\d\2)*\d{{3}}(?:\2\d{{3}})*)"
        rf"((?:[{mark}]\d*)?(?:[eE][-+]?\d+)?)"
    )
    for mark, other in (".,", ",.")
}
_BARE = ""


@dataclass(frozen=True)
class ColumnProfile:
    """What some rows of a column show. Profiles add up to that of the whole table."""

    misfits: Counter[str] = field(default_factory=Counter)  # rows, by decimal mark
    units: frozenset[str] = frozenset()
    # Each of these holds only its first few, in alphabetical order.
    ambiguous: tuple[str, ...] = ()  # numbers that each decimal mark reads differently
    numbers: tuple[str, ...] = ()
    words: tuple[str, ...] = ()
    missing: tuple[str, ...] = ()

    @classmethod
    def of(cls, column: pd.Series) -> "ColumnProfile":
        """Look at each distinct cell."""
        column = decoded(column)
        if column.dtype.kind in "biuf":
            return cls(units=frozenset([_BARE] if column.any() else []))
        if column.dtype.kind in "Mmc":
            raise TypeError(
                f"Column {column.name!r} has dtype {column.dtype}, but must hold "
                "numbers or text. Convert it, or leave it out."
            )
        misfits, units = Counter[str](), set()
        ambiguous, numbers, words, missing = [], [], [], []
        codes, distinct = column.factorize()
        counts = np.bincount(codes[codes >= 0], minlength=len(distinct))
        for cell, count in zip(distinct.tolist(), counts.tolist(), strict=True):
            if means_missing(text := as_text(cell)):
                missing.append(text)
                continue
            (point, unit), (comma, _) = _read(cell, "."), _read(cell, ",")
            if point is None and comma is None:
                words.append(text)
                continue
            numbers.append(text)
            if point or comma:  # a zero is the same in any unit
                units.add(unit)
            if point is None or comma is None:
                misfits["." if point is None else ","] += count
            elif point != comma and _plain(text) is None:
                ambiguous.append(text)
        kinds = map(_first_few, (ambiguous, numbers, words, missing))
        return cls(misfits, frozenset(units), *kinds)

    def __add__(self, other: "ColumnProfile") -> "ColumnProfile":
        return ColumnProfile(
            self.misfits + other.misfits,
            self.units | other.units,
            _first_few(self.ambiguous + other.ambiguous),
            _first_few(self.numbers + other.numbers),
            _first_few(self.words + other.words),
            _first_few(self.missing + other.missing),
        )

    @property
    def levels(self) -> list[str] | None:
        """The levels, unless most cells are numbers. Among words, "none" is one."""
        if not self.words or len(self.numbers) > len(self.words):
            return None
        return sorted({*self.words, *self.numbers, *self.missing} - {""})

    def decimal_mark(self, name: Hashable) -> str:
        """Return the mark that reads the most rows, or refuse an ambiguous column."""
        if len(self.units - {_BARE}) > 1 or self.units >= {_BARE, "%"}:
            units = " and ".join(repr(u) if u else "none" for u in sorted(self.units))
            raise ValueError(
                f"Column {name!r} has numbers in different units: {units}. Convert "
                "them to one."
            )
        if self.ambiguous and not self.misfits:
            raise ValueError(
                f"Column {name!r} has numbers such as {self.ambiguous[0]!r}, whose "
                "mark could be for thousands or for decimals. Read the file with the "
                "right thousands= or decimal= option."
            )
        return min(_DIGITS, key=self.misfits.__getitem__)


def read_numbers(column: pd.Series, mark: str) -> tuple[Floats, int | None]:
    """Return a column's numbers, and the first row that holds none, if any."""
    column = decoded(column)
    if column.dtype.kind in "biuf":
        return column.to_numpy(dtype=np.float64, na_value=np.nan), None
    codes, distinct = column.factorize()  # in order of appearance
    numbers = np.full(len(distinct) + 1, np.nan)  # code -1 takes the last
    for code, cell in enumerate(distinct.tolist()):
        if not means_missing(as_text(cell)):
            if (number := _read(cell, mark)[0]) is None:
                return numbers[codes], int((codes == code).argmax())
            numbers[code] = number
    return numbers[codes], None


def _first_few(cells: Iterable[str]) -> tuple[str, ...]:
    return tuple(sorted(set(cells))[: MAX_LEVELS + 1])


def _plain(cell: object) -> float | None:
    try:
        return None if "_" in str(cell) else float(cell)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return None


def _read(cell: object, mark: str) -> tuple[float | None, str]:
    """Return a cell's number under a decimal mark, or None, and its unit."""
    number = _plain(cell)
    if number is not None and mark == ".":
        return number, _BARE
    text = unicodedata.normalize("NFKC", as_text(cell)).translate(_SAME_SIGNS)
    if not (parts := _PARTS.fullmatch(text)):
        return number, _BARE
    opening, before, inner, digits, after, closing = parts.groups(_BARE)
    sign = {"": 1, "+": 1, "-": -1, "()": -1}.get(opening + inner + closing)
    unit = before + after
    is_unit = len(unit) != 1 or unit == "%" or unicodedata.category(unit) == "Sc"
    found = _DIGITS[mark].fullmatch(digits)
    if not (sign and found and is_unit) or (before and after):
        return None, unit
    return sign * float(re.sub(r"\D", "", found[1]) + found[3].replace(",", ".")), unit
