"""Read a column of text as numbers in any locale, or as the levels of a regressor."""

import re
import unicodedata
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from skur._algebra.arrays import Bools, Floats
from skur._series.rows.dummies import MAX_LEVELS, blank_means_zero, levels_of
from skur._tables.parsing.text import as_text, decoded, means_missing

_NO_UNIT = ""
_BOOLEANS = {"false": 0.0, "true": 1.0}  # in lower case
# A currency is a dollar of some country, any lone symbol, or one of the common codes.
_CURRENCY = r"[A-Z]{0,2}\$|[^\w\s.,+()%'-]|USD|EUR|GBP|CHF|JPY|INR|SEK|NOK|DKK|kr\.?|zł"
# An amount such as "-$1,200.50", "(£30)", "1.200,50 €", "12%" or "30-".
_AMOUNT = re.compile(
    r"(?P<outer_sign>[-+(]?) ?"
    rf"(?P<prefix>{_CURRENCY})? ?"
    r"(?P<inner_sign>[-+(]?)"
    r"(?P<digits>[\d.,' ]*\d[.,]?(?:[eE][-+]?\d+)?) ?"
    rf"(?P<suffix>{_CURRENCY}|%)?"
    r"(?P<closing_sign>[-)]?)"
)
_SIGNS = {"": 1, "+": 1, "-": -1, "()": -1}  # accountants put a loss in brackets
# A typographic minus and apostrophe, as their plain forms.
_PLAIN_PUNCTUATION = str.maketrans("\u2212\u2019", "-'")


def _digits_pattern(decimal_mark: str, thousands_mark: str) -> re.Pattern:
    """Compile a pattern for digits in groups of three, or of two as in India."""
    grouped = (
        rf"[1-9]\d{{0,2}}(?P<separator>[{thousands_mark}' ])"
        r"(?:\d\d(?P=separator))*\d{3}(?:(?P=separator)\d{3})*"
    )
    fraction = rf"(?:[{decimal_mark}]\d*)?(?:[eE][-+]?\d+)?"
    return re.compile(rf"(?P<whole>\d*|{grouped})(?P<fraction>{fraction})")


# By decimal mark. The point is first, and so it is chosen where both read all cells.
_DIGITS = {".": _digits_pattern(".", ","), ",": _digits_pattern(",", ".")}


@dataclass(frozen=True)
class ColumnProfile:
    """The kinds of cell in some rows of a column.

    The profiles of the parts of a table add up to the profile of the whole.
    """

    n_rows: int = 0
    n_blank: int = 0
    # The range of the numbers, with "false" as 0 and "true" as 1.
    lowest: float = np.inf
    highest: float = -np.inf
    # For each decimal mark, the number of rows that only the other mark can read.
    n_unreadable: Counter[str] = field(default_factory=Counter)
    units: frozenset[str] = frozenset()  # currencies, "%" and `_NO_UNIT`
    # Distinct cells of each kind, as text. Only the alphabetically first are kept.
    ambiguous: tuple[str, ...] = ()  # numbers that each decimal mark reads differently
    numbers: tuple[str, ...] = ()
    words: tuple[str, ...] = ()
    missing: tuple[str, ...] = ()  # such as "n/a"

    @classmethod
    def of(cls, column: pd.Series) -> "ColumnProfile":
        """Profile the target or a regressor, or refuse a column of dates."""
        column = decoded(column)
        if column.dtype.kind in "Mmc":
            raise TypeError(
                f"Column {column.name!r} has dtype {column.dtype}, but must hold "
                "numbers or text. Convert it, or leave it out."
            )
        if column.dtype.kind in "biuf":
            return cls._of_numbers(column)
        return cls._of_text(column)

    @classmethod
    def _of_numbers(cls, column: pd.Series) -> "ColumnProfile":
        """Profile a column whose type is numeric or Boolean."""
        numbers = column.to_numpy(dtype=np.float64, na_value=np.nan)
        return cls(
            n_rows=len(numbers),
            n_blank=int(np.isnan(numbers).sum()),
            lowest=np.fmin.reduce(numbers, initial=np.inf),
            highest=np.fmax.reduce(numbers, initial=-np.inf),
            units=frozenset([_NO_UNIT] if column.any() else []),
        )

    @classmethod
    def _of_text(cls, column: pd.Series) -> "ColumnProfile":
        """Profile a column of text or objects, by reading each distinct cell."""
        n_unreadable, units = Counter[str](), set()
        ambiguous, numbers, words, missing = [], [], [], []
        n_filled = 0
        values = []
        for cell, n_rows in _count_cells(column):
            text = as_text(cell)
            if text:
                n_filled += n_rows
            if means_missing(text):
                missing.append(text)
                continue
            with_point, unit = _parse_amount(cell, ".")
            with_comma, _ = _parse_amount(cell, ",")
            if with_point is None and with_comma is None:
                words.append(text)
                if text.lower() in _BOOLEANS:
                    values.append(_BOOLEANS[text.lower()])
                continue
            numbers.append(text)
            values += [each for each in (with_point, with_comma) if each is not None]
            if with_point or with_comma:  # a zero is the same in any unit
                units.add(unit)
            if with_point is None:
                n_unreadable["."] += n_rows
            elif with_comma is None:
                n_unreadable[","] += n_rows
            elif with_point != with_comma and _parse_float(text) is None:
                ambiguous.append(text)
        return cls(
            n_rows=len(column),
            n_blank=len(column) - n_filled,
            lowest=min(values, default=np.inf),
            highest=max(values, default=-np.inf),
            n_unreadable=n_unreadable,
            units=frozenset(units),
            ambiguous=_first_few(ambiguous),
            numbers=_first_few(numbers),
            words=_first_few(words),
            missing=_first_few(missing),
        )

    def __add__(self, other: "ColumnProfile") -> "ColumnProfile":
        """Combine the results of two parts of a table."""
        return ColumnProfile(
            n_rows=self.n_rows + other.n_rows,
            n_blank=self.n_blank + other.n_blank,
            lowest=min(self.lowest, other.lowest),
            highest=max(self.highest, other.highest),
            n_unreadable=self.n_unreadable + other.n_unreadable,
            units=self.units | other.units,
            ambiguous=_first_few(self.ambiguous + other.ambiguous),
            numbers=_first_few(self.numbers + other.numbers),
            words=_first_few(self.words + other.words),
            missing=_first_few(self.missing + other.missing),
        )

    @property
    def is_flag(self) -> bool:
        """Whether the cells are only true, false, and numbers from 0 to 1."""
        has_only_booleans = all(word.lower() in _BOOLEANS for word in self.words)
        return has_only_booleans and self.lowest >= 0 and self.highest <= 1

    @property
    def is_one_or_blank(self) -> bool:
        """Whether the column is a flag that is left blank where it is off."""
        return self.is_flag and blank_means_zero(
            self.lowest, self.highest, self.n_blank
        )

    def levels(self, name: Hashable) -> list[str] | None:
        """Return the levels of the regressor `name`, or None if it holds numbers.

        Among words, a cell such as "none" is a level, and not a missing value.
        """
        if not self.words or self.is_flag or len(self.numbers) > len(self.words):
            return None
        values = {*self.words, *self.numbers, *self.missing} - {""}
        if len(values) > MAX_LEVELS:
            raise ValueError(
                f"Regressor {name!r} is text with over {MAX_LEVELS} different values, "
                f"such as {self.words[0]!r}. If they are numbers, convert them; "
                "otherwise group them or leave the column out."
            )
        return levels_of(values, self.n_blank, self.n_rows - self.n_blank)

    def decimal_mark(self, name: Hashable) -> str:
        """Return the mark that reads the most rows, or refuse an ambiguous column."""
        has_several_units = len(self.units - {_NO_UNIT}) > 1
        # A bare 12 beside $12 is dollars, but beside 12% it may be 12 or 1,200%.
        has_some_percentages = self.units >= {_NO_UNIT, "%"}
        if has_several_units or has_some_percentages:
            units = " and ".join(repr(u) if u else "none" for u in sorted(self.units))
            raise ValueError(
                f"Column {name!r} has numbers in different units: {units}. Convert "
                "them to one."
            )
        if self.ambiguous and not self.n_unreadable:
            raise ValueError(
                f"Column {name!r} has numbers such as {self.ambiguous[0]!r}, whose "
                "mark could be for thousands or for decimals. Read the file with the "
                "right thousands= or decimal= option."
            )
        return min(_DIGITS, key=lambda mark: self.n_unreadable[mark])


def read_numbers(
    column: pd.Series, decimal_mark: str, is_flag: bool
) -> tuple[Floats, int | None]:
    """Return a column's numbers, and the first row that cannot be read, or None.

    In a flag, the words "true" and "false" count as 1 and 0, in any letter case.
    """
    column = decoded(column)
    if column.dtype.kind in "biuf":
        return column.to_numpy(dtype=np.float64, na_value=np.nan), None
    codes, cells = column.factorize()  # in order of appearance
    # An empty cell has the code -1, and so takes the extra NaN at the end.
    numbers = np.full(len(cells) + 1, np.nan)
    for code, cell in enumerate(cells.tolist()):
        text = as_text(cell)
        if means_missing(text):
            continue
        number, _ = _parse_amount(cell, decimal_mark)
        if number is None and is_flag:
            number = _BOOLEANS.get(text.lower())
        if number is None:
            return numbers[codes], int((codes == code).argmax())
        numbers[code] = number
    return numbers[codes], None


def has_number(column: pd.Series) -> Bools:
    """Flag the rows of a numeric column, in any type, whose number is not missing."""
    column = decoded(column)
    if column.dtype.kind in "biuf":
        return column.notna().to_numpy()
    codes, cells = column.factorize()
    is_given = [not means_missing(as_text(cell)) for cell in cells.tolist()]
    return np.array([*is_given, False])[codes]  # an empty cell has the code -1


def _count_cells(column: pd.Series) -> Iterator[tuple[Any, int]]:
    """Pair each distinct cell of a column, other than NaN, with its number of rows."""
    codes, cells = column.factorize()
    counts = np.bincount(codes[codes >= 0], minlength=len(cells))
    return zip(cells.tolist(), counts.tolist(), strict=True)


def _first_few(texts: Iterable[str]) -> tuple[str, ...]:
    """Keep the first distinct texts in sorted order: enough to show too many levels."""
    return tuple(sorted(set(texts))[: MAX_LEVELS + 1])


def _parse_float(cell: Any) -> float | None:
    """Convert a cell with Python's `float`, or return None if that fails."""
    if "_" in str(cell):  # Python would read the code "1_2" as 12
        return None
    try:
        return float(cell)
    except (TypeError, ValueError):
        return None


def _parse_amount(cell: object, decimal_mark: str) -> tuple[float | None, str]:
    """Return a cell's number under a decimal mark, or None, and the cell's unit."""
    plain_number = _parse_float(cell)
    if plain_number is not None and decimal_mark == ".":
        return plain_number, _NO_UNIT
    text = unicodedata.normalize("NFKC", as_text(cell)).translate(_PLAIN_PUNCTUATION)
    amount = _AMOUNT.fullmatch(text)
    if amount is None:
        return plain_number, _NO_UNIT

    parts = amount.groupdict("")
    sign = _SIGNS.get(parts["outer_sign"] + parts["inner_sign"] + parts["closing_sign"])
    digits = _DIGITS[decimal_mark].fullmatch(parts["digits"])
    unit = parts["prefix"] + parts["suffix"]
    has_two_units = parts["prefix"] and parts["suffix"]
    if sign is None or digits is None or has_two_units or _is_other_symbol(unit):
        return None, unit
    whole = re.sub(r"\D", "", digits["whole"])
    fraction = digits["fraction"].replace(",", ".")
    return sign * float(whole + fraction), unit


def _is_other_symbol(unit: str) -> bool:
    """Tell whether a unit is a lone symbol, such as "#", that is no currency or "%"."""
    return len(unit) == 1 and unit != "%" and unicodedata.category(unit) != "Sc"
