"""Cells of text, as people type them."""

import unicodedata
from typing import Any

import pandas as pd

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u2060\ufeff"))
_MISSING = {"", ".", "na", "n/a", "#n/a", "nan", "<na>", "null", "none"}


def tidy(text: str) -> str:
    """Trim blanks of any kind, and make each run of them one space."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    return " ".join(text.split())


def as_text(value: Any) -> str:
    """Write a cell so that 7, 7.0 and " 7" agree. An empty one gives no text."""
    if isinstance(value, str):
        return tidy(value)
    if value is None or pd.isna(value) is True:
        return ""
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def all_as_text(values: list) -> list[str]:
    """Spell many cells. Most ids are plain words, which one look at all can tell."""
    if set(map(type, values)) == {str}:
        whole = "".join(values)
        if (
            whole.isascii()
            and len(whole.split(maxsplit=1)) == 1
            and whole == whole.strip()
        ):
            return values
    return list(map(as_text, values))


def means_missing(text: str) -> bool:
    """Tell whether tidy text stands for a number that is not known."""
    return text.lower() in _MISSING


def refuse_unless_empty(rows: pd.DataFrame, lacking: Any) -> None:
    """Refuse rows without the column `lacking`, unless they hold nothing at all."""
    rows = rows.drop_duplicates()
    for cells in zip(*(rows[name].tolist() for name in rows), strict=True):
        if not all(means_missing(as_text(cell)) for cell in cells):
            raise ValueError(
                f"The row {dict(zip(rows, cells, strict=True))} has no {lacking!r}. "
                "Complete the row or drop it."
            )
