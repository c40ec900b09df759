"""What ties a series' simulated paths to its id, and to the other series."""

import datetime
import hashlib
from collections import Counter
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, Self

import numpy as np
import pandas as pd

from skur._core.algebra.arrays import Ints
from skur._series.rows.names import Names

_JOINT_DATES = 250


@dataclass(frozen=True)
class PathSeeds:
    """Each series' own seed, and the last dates whose errors correlate the series."""

    by_series: Ints
    n_joint_dates: int = 0

    @classmethod
    def of(cls, names: Names, is_pooled: bool) -> Self:
        """Hash each id: a key, after its column if y has several, or a lone name."""
        if (keys := names.by_series.keys) is None:
            # sktime calls a series without a name 0.
            ids = [(_text(0 if names.variables[0] is None else names.variables[0]),)]
        else:
            levels = [
                np.array([*map(_text, level.tolist())], object) for level in keys.levels
            ]
            ids = list(zip(*map(np.take, levels, keys.codes), strict=True))
        seen: Counter = Counter()
        seeds = np.empty(len(ids), np.int64)
        for place, parts in enumerate(ids):
            seen[parts] += 1  # 7 and "7" may both be ids
            text = "\0".join([*parts, str(seen[parts])]).encode(errors="surrogatepass")
            seeds[place] = int.from_bytes(hashlib.blake2b(text, digest_size=7).digest())
        return cls(seeds, _JOINT_DATES * (is_pooled and len(ids) > 1))


def _text(label: Any) -> str:
    """Write a label in one way, whichever type a reader has given it."""
    if isinstance(label, float | np.floating | Decimal):
        return str(label).removesuffix(".0")
    if isinstance(label, datetime.date):
        return str(pd.Timestamp(label)).removesuffix(" 00:00:00")
    return str(label)
