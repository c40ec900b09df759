"""Pools in a backtest. A series learns only from rows up to its own cutoff's date."""

from bisect import bisect_right
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skur._core.algebra.arrays import Ints
from skur._series.frequency.inference import TableContext
from skur._series.frequency.rules import Rule
from skur._tables.jobs.sums import total
from skur._tables.jobs.windows import Windows
from skur._tables.runners.forecaster import TableForecaster

_FURTHER_DATES = 8  # each costs a pass over the rows


@dataclass(frozen=True)
class Pools:
    """The sums of all series up to each of a few dates."""

    dates: list  # ascending
    reach: int  # the steps that the sums are for
    sums: dict[int, Any]  # by place in `dates`

    def places(self, cutoffs: pd.Index) -> Ints:
        """Round each cutoff down to one of the dates."""
        codes, distinct = cutoffs.factorize()
        return np.array([bisect_right(self.dates, d) - 1 for d in distinct], int)[codes]


def pool_dates(counts: dict[Any, int], n_usual: int) -> list:
    """Choose the commonest cutoffs, and a few more spread from the earliest on."""
    ascending = sorted(counts)
    if len(ascending) <= n_usual + _FURTHER_DATES:
        return ascending
    usual = set(sorted(ascending, key=lambda date: -counts[date])[:n_usual])
    others = [date for date in ascending if date not in usual]
    spread = np.arange(_FURTHER_DATES) * len(others) // _FURTHER_DATES
    return sorted({ascending[0], *usual, *(others[place] for place in spread)})


def pool_sums(
    model: TableForecaster, windows: Windows, dates: list, reach: int
) -> dict[int, Any]:
    """Return a chunk's part in the sums up to each date."""
    rows, sums = model.own_columns(windows.rows), {}
    kinds = list(windows.grid.kinds(np.arange(len(rows.names))))
    for place, date in enumerate(dates):
        known = rows.where(rows.codes < rows.dates.searchsorted(date, side="right"))
        sums[place] = total(
            model.sums(
                known.take(series[known.counts[series] > 0]),
                TableContext(Rule(axis, stride, adjacent=0.0)),
                reach,
            )
            for axis, stride, series in kinds
        )
    return sums
