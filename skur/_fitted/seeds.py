"""The seeds of simulated paths, which a fit keeps for each of its series."""

import datetime
import hashlib
from collections import Counter
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, Self

import numpy as np
import pandas as pd

from skur._algebra.arrays import Ints
from skur._series.rows.names import Names

# Pooled series are correlated by their errors at this many last dates. It is a
# judgment: about a year of trading days, and the time of a draw grows with it.
_JOINT_DATES = 250


@dataclass(frozen=True)
class PathSeeds:
    """Each series' own seed, and how many last dates' errors correlate the series."""

    by_series: Ints
    n_joint_dates: int = 0

    @classmethod
    def of(cls, names: Names, is_pooled: bool) -> Self:
        """Derive each seed from the series' id, so that its place does not matter."""
        ids = _ids_as_text(names)
        seen: Counter = Counter()
        seeds = np.empty(len(ids), np.int64)
        for place, parts in enumerate(ids):
            seen[parts] += 1  # 7 and "7" may both be ids, and must not share a seed
            text = "\0".join([*parts, str(seen[parts])]).encode(errors="surrogatepass")
            # Seven bytes always fit a signed 64-bit integer.
            seeds[place] = int.from_bytes(hashlib.blake2b(text, digest_size=7).digest())
        are_correlated = is_pooled and len(ids) > 1
        return cls(seeds, _JOINT_DATES if are_correlated else 0)


def _ids_as_text(names: Names) -> list[tuple[str, ...]]:
    """Write out each series' key, after its column if y has several, or its name."""
    keys = names.by_series.keys
    if keys is None:
        (name,) = names.variables
        return [(_label_as_text(0 if name is None else name),)]  # sktime's default is 0
    columns = []
    for level, codes in zip(keys.levels, keys.codes, strict=True):
        texts = np.array([_label_as_text(label) for label in level.tolist()], object)
        columns.append(texts[codes])
    return list(zip(*columns, strict=True))


def _label_as_text(label: Any) -> str:
    """Write a label in one way, whichever type a reader has given it."""
    if isinstance(label, float | np.floating | Decimal):
        return str(label).removesuffix(".0")
    if isinstance(label, datetime.date):
        return str(pd.Timestamp(label)).removesuffix(" 00:00:00")
    return str(label)
