"""Pooling in a backtest, where a series may learn only from rows up to its cutoff.

The pooled sums are taken up to a few dates, and each cutoff uses those of the latest
date that does not lie after it.
"""

from bisect import bisect_right
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skur._algebra.arrays import Ints
from skur._series.frequency.abandoned import abandoned_slots
from skur._series.frequency.inference import TableContext
from skur._series.frequency.rules import Rule
from skur._series.rows.records import Records
from skur._tables.jobs.job import add_up
from skur._tables.jobs.windows import Windows
from skur._tables.runners.forecaster import TableForecaster
from skur._warnings import collected

# Dates for series that end earlier or later than most. Each costs one more pass over
# the rows, and with fewer of them such series get older sums.
_FURTHER_DATES = 8


@dataclass(frozen=True)
class PooledSumsByDate:
    """One model's pooled sums over all series, up to each of a few dates."""

    dates: list  # ascending
    horizon: int  # the steps that the sums are for
    sums: dict[int, Any]  # by the place of their date in `dates`

    def places_for(self, cutoffs: pd.Index) -> Ints:
        """Return for each cutoff the place of the last date that is not after it."""
        codes, distinct = cutoffs.factorize()
        places = [bisect_right(self.dates, cutoff) - 1 for cutoff in distinct]
        return np.array(places, dtype=np.int64)[codes]


def pooling_dates(series_by_cutoff: dict[Any, int], n_usual: int) -> list:
    """Choose the `n_usual` commonest cutoffs, and a few spread among the others."""
    ascending = sorted(series_by_cutoff)
    if len(ascending) <= n_usual + _FURTHER_DATES:
        return ascending
    commonest_first = sorted(ascending, key=lambda date: -series_by_cutoff[date])
    usual = set(commonest_first[:n_usual])
    others = [date for date in ascending if date not in usual]
    evenly_spaced = np.arange(_FURTHER_DATES) * len(others) // _FURTHER_DATES
    return sorted({ascending[0], *usual, *(others[place] for place in evenly_spaced)})


def pooled_sums_by_date(
    model: TableForecaster, windows: Windows, dates: list, horizon: int
) -> dict[int, Any]:
    """Return a chunk's part of the pooled sums up to each date, by the date's place."""
    rows = model.own_columns(windows.rows)
    calendars = list(windows.grid.kinds(np.arange(len(rows.names))))
    sums = {}
    for place, date in enumerate(dates):
        known = _up_to(date, rows)
        if windows.given is not None:
            with collected():  # drop the warning, which the last pass will give again
                known = abandoned_slots(_up_to(date, windows.given)).blanked(known)
        by_calendar = []
        for axis, stride, series in calendars:
            begun = known.take(series[known.counts[series] > 0])
            context = TableContext(Rule(axis, stride, adjacent=0.0))
            by_calendar.append(model.pooled_sums(begun, context, horizon))
        sums[place] = add_up(by_calendar)
    return sums


def _up_to(date: Any, rows: Records) -> Records:
    """Keep the rows that are not after a date."""
    return rows.where(rows.codes < rows.dates.searchsorted(date, side="right"))
