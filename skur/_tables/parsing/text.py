"""Single cells: text as people type it, empty cells, and Arrow's packed columns."""

import re
import unicodedata
from decimal import Decimal
from typing import Any

import pandas as pd

from skur._extras import require

# A zero-width space, a word joiner and a byte order mark, for `str.translate` to drop.
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u2060\ufeff"))
# The ways in which spreadsheets, databases, R and Stata write a missing number.
_MISSING = {"", ".", "na", "n/a", "#n/a", "nan", "<na>", "null", "none"}

# The replacements that `fold_spellings` makes, in order, in a text with an id on each
# line. Each pattern begins with a literal or a set, which `re` finds fast.
_FOLDS = {
    # Drop colour codes, HTML and Markdown.
    r"\x1b\[[\d;]*m|</?[a-z]+>|&[a-z]+;|\*\*": "",
    # Drop accents, invisible marks and quotes.
    r"[\u0300-\u036f\u00ad\u200c-\u200f'\"`\u2018-\u201f]": "",
    # Drop punctuation, unless a digit follows.
    r"[.,;:](?!\d)": "",
    # Write 7.0 as 7, and then 007 as 7.
    r"\.(?<=\d\.)0+(?=\n)": "",
    r"\n0+(?=\d+\n)": "\n",
    # Make dashes and underscores spaces, except at either end, where a dash is a sign.
    r"[-_ \u2010-\u2015\u2212](?<!\n.)(?!\n)": " ",
    # Drop spaces, except between digits: 1_11 and 11_1 are different ids.
    r" (?:(?<!\d )|(?!\d))": "",
}
_BETWEEN_TEXTS = "\n\0\n"
_PLAIN_ARROW_TYPES = {"string_view": "large_string", "binary_view": "large_binary"}


def tidy(text: str) -> str:
    """Trim blanks of any kind from a text, and make each run of them one space."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    return " ".join(text.split())


def as_text(cell: Any) -> str:
    """Write a cell as text, so that 7, 7.0 and " 7" agree. An empty cell gives ""."""
    if isinstance(cell, str):
        return tidy(cell)
    if cell is None or pd.isna(cell) is True:
        return ""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    if isinstance(cell, Decimal):
        text = f"{cell:f}"
        return text.rstrip("0").removesuffix(".") if "." in text else text
    return str(cell)


def all_as_text(cells: list) -> list[str]:
    """Apply `as_text` to many cells, quickly if all are integers or single words."""
    types = set(map(type, cells))
    if types == {int}:
        return list(map(str, cells))
    if types == {str}:
        joined = "".join(cells)
        has_no_blanks = len(joined.split(maxsplit=1)) == 1 and joined == joined.strip()
        if joined.isascii() and has_no_blanks:
            return cells
    return [as_text(cell) for cell in cells]


def fold_spellings(texts: list[str]) -> list[str]:
    """Drop case, accents, punctuation, markup and padding zeros from each text.

    Texts that a reader would take for the same id then become equal.
    """
    # One pass of each pattern over all texts is far faster than a pass over each.
    lines = [text.replace("\0", "") for text in texts]
    joined = _BETWEEN_TEXTS.join(["", *lines, ""])
    joined = unicodedata.normalize("NFKD", joined).casefold()
    for pattern, replacement in _FOLDS.items():
        joined = re.sub(pattern, replacement, joined)
    return joined.split(_BETWEEN_TEXTS)[1:-1]


def means_missing(text: str) -> bool:
    """Tell whether a tidy text, such as "n/a", stands for a missing number."""
    return text.lower() in _MISSING


def refuse_unless_empty(rows: pd.DataFrame, lacking: Any) -> None:
    """Refuse rows that have no cell in the column `lacking`, unless wholly empty."""
    rows = rows.drop_duplicates()
    columns = [rows[name].tolist() for name in rows]
    for cells in zip(*columns, strict=True):
        if not all(means_missing(as_text(cell)) for cell in cells):
            raise ValueError(
                f"The row {dict(zip(rows, cells, strict=True))} has no {lacking!r}. "
                "Complete the row or drop it."
            )


def decoded_dtype(dtype: Any) -> Any:
    """Return the type that `decoded` gives a column of the type `dtype`."""
    arrow_type: Any = getattr(dtype, "pyarrow_dtype", None)
    is_dictionary = hasattr(arrow_type, "index_type")
    if is_dictionary:
        return pd.ArrowDtype(arrow_type.value_type)
    return dtype


def decoded(column: pd.Series) -> pd.Series:
    """Unpack an Arrow dictionary, which `factorize` numbers in an order of its own."""
    dtype = decoded_dtype(column.dtype)
    if dtype == column.dtype:
        return column
    return column.astype(dtype)


def encoded(column: pd.Series, dtype: Any) -> pd.Series:
    """Undo `decoded` for a column that had the type `dtype`."""
    if column.dtype == dtype or not isinstance(dtype, pd.ArrowDtype):
        return column
    packed = column.array.__arrow_array__().dictionary_encode()
    return pd.Series(packed.cast(dtype.pyarrow_dtype), column.index, dtype)


def without_arrow_views(table: pd.DataFrame) -> pd.DataFrame:
    """Convert any columns of Arrow's view types, which pandas cannot even sort."""
    columns = {}
    for name, column in table.items():
        arrow_type = getattr(decoded_dtype(column.dtype), "pyarrow_dtype", None)
        if plain_name := _PLAIN_ARROW_TYPES.get(str(arrow_type)):
            column = _cast_in_arrow(column, plain_name)
        columns[name] = column
    return pd.DataFrame(columns, copy=False)


def _cast_in_arrow(column: pd.Series, type_name: str) -> pd.Series:
    """Cast an Arrow column, or its dictionary's values, to the named Arrow type."""
    arrow = require("pyarrow", "polars")
    cells, new_type = column.array.__arrow_array__(), arrow.type_for_alias(type_name)
    if arrow.types.is_dictionary(cells.type):
        new_type = arrow.dictionary(cells.type.index_type, new_type)
    return pd.Series(pd.arrays.ArrowExtensionArray(cells.cast(new_type)), column.index)
