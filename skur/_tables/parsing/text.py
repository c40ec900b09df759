"""Cells of text, as people type them."""

import re
import unicodedata
from typing import Any

import pandas as pd

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u2060\ufeff"))
_MISSING = {"", ".", "na", "n/a", "#n/a", "nan", "<na>", "null", "none"}
# Each begins with a literal or a set, which `re` finds fast. Ids are a line each.
_FOLDS = {
    r"\x1b\[[\d;]*m|</?[a-z]+>|&[a-z]+;|\*\*": "",  # colour codes, HTML and Markdown
    r"[\u0300-\u036f\u00ad\u200c-\u200f'\"`\u2018-\u201f]": "",  # accents and quotes
    r"[.,;:](?!\d)": "",
    r"\.(?<=\d\.)0+(?=\n)": "",
    r"\n0+(?=\d+\n)": "\n",
    r"[-_ \u2010-\u2015\u2212](?<!\n.)(?!\n)": " ",  # a sign at either end counts
    r" (?:(?<!\d )|(?!\d))": "",  # 1_11 and 11_1 do differ
}


def value_dtype(dtype: Any) -> Any:
    """Return the type of an Arrow dictionary's values, and any other as it is."""
    kind: Any = getattr(dtype, "pyarrow_dtype", None)
    return pd.ArrowDtype(kind.value_type) if hasattr(kind, "index_type") else dtype


def decoded(column: pd.Series) -> pd.Series:
    """Unpack an Arrow dictionary, which `factorize` numbers in an order of its own."""
    dtype = value_dtype(column.dtype)
    return column if dtype == column.dtype else column.astype(dtype)


def encoded(column: pd.Series, dtype: Any) -> pd.Series:
    """Undo `decoded` for a column that had this type."""
    if column.dtype == dtype or not isinstance(dtype, pd.ArrowDtype):
        return column
    packed = column.array.__arrow_array__().dictionary_encode()
    return pd.Series(packed.cast(dtype.pyarrow_dtype), column.index, dtype)


def folded(texts: list[str]) -> list[str]:
    """Drop case, width, accents, punctuation, markup and the zeros around a number."""
    whole = "\n\0\n".join(["", *(text.replace("\0", "") for text in texts), ""])
    whole = unicodedata.normalize("NFKD", whole).casefold()
    for pattern, replacement in _FOLDS.items():
        whole = re.sub(pattern, replacement, whole)
    return whole.split("\n\0\n")[1:-1]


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
