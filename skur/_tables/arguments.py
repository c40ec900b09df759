"""Check what forecasts and backtests both take."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from skur._checks import MAX_STEP, one_of, whole_number
from skur._series.rows.libraries import column_names, library_of
from skur._tables.chunks.filling import checked_fill, checked_freq
from skur._tables.parsing.columns import respellings


def checked_options(
    horizon: Any, coverage: Any, on_error: Any, freq: Any, fill: Any
) -> dict[str, Any]:
    """Return those fields of a `Job`."""
    levels = [] if coverage is None else np.atleast_1d(coverage).tolist()
    if not all(isinstance(level, float) and 0 < level < 1 for level in levels):
        raise ValueError(
            f"coverage must hold fractions between 0 and 1, not {coverage!r}. Write "
            "0.95 for 95%."
        )
    return {
        "horizon": whole_number("horizon", horizon, MAX_STEP),
        "coverage": list(dict.fromkeys(levels)),
        "skips_faults": one_of("on_error", on_error, ("raise", "skip")) == "skip",
        "freq": checked_freq(freq),
        "fill": checked_fill(fill),
    }


def with_headers(table: Any, role: str, wanted: Sequence[Hashable]) -> Any:
    """Rename the columns that differ from wanted ones only in blanks or case."""
    if not (renamed := respellings(column_names(table, role), wanted)):
        return table
    library = library_of(table, role)
    if library == "pyspark":
        return table.toDF(*(renamed.get(name, name) for name in table.columns))
    return (
        table.rename(renamed) if library == "polars" else table.rename(columns=renamed)
    )
