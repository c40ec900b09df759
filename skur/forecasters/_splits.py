"""The folds of a search: rolling origins by default, or those of an sktime splitter."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from sktime.split.base import BaseSplitter

from skur._core.algebra.arrays import Ints
from skur._fitted.folds import Folds
from skur._series.rows.records import Records

_N_ORIGINS = 10
_FEWEST_ROWS = 12  # to train on: fewer leave a single order to choose from

# A fold's number, its first and last rows to train on, and its rows to test on.
Split = tuple[int, int, int, Ints]
Splitter = Callable[[pd.Index], list[Split]]


def checked_splitter(cv: Any, steps: Ints) -> Splitter:
    """Return the function that splits one series' dates."""
    if cv is None:
        return lambda dates: _rolling_origins(len(dates), steps)
    if not isinstance(cv, BaseSplitter):
        raise TypeError(
            "cv must be None or an sktime splitter, such as ExpandingWindowSplitter("
            f"fh=[1, 2, 3], initial_window=60, step_length=6), not {cv!r:.60}."
        )
    return lambda dates: _splits_of(cv, dates)


def folds_of(y: Records, series: Ints, split: Splitter) -> tuple[Folds, float]:
    """Split each series. Also return the number of folds that all have, if any."""
    known: dict[bytes, list[Split]] = {}
    rows: list[tuple[int, int, int]] = []
    tests, n_folds = [np.empty(0, np.int64)], np.inf
    for start, stop in zip(y.bounds[series], y.bounds[series + 1], strict=True):
        codes = y.codes[start:stop]
        if (key := codes.tobytes()) not in known:
            known[key] = split(y.dates.take(codes))
        for number, first, last, test in known[key]:
            rows.append((number, start + first, start + last))
            tests.append(start + test)
        if known[key]:
            n_folds = min(n_folds, known[key][-1][0] + 1)
    fold = np.arange(len(rows)).repeat([len(test) for test in tests[1:]])
    columns = np.array(rows, np.int64).reshape(-1, 3).T
    return Folds(
        columns[0], columns[1], columns[2], fold, np.concatenate(tests)
    ), n_folds


def _rolling_origins(n_rows: int, steps: Ints) -> list[Split]:
    """Spread origins over the second half, for steps of up to a quarter of the rows.

    They are all numbered 0, so that a short series takes none from a long one.
    """
    steps = np.unique(np.minimum(steps, max(n_rows // 4, 1)))
    shortest, longest = max(n_rows // 2, _FEWEST_ROWS), n_rows - int(steps[-1])
    if longest < shortest:
        return []
    lengths = np.unique(np.linspace(shortest, longest, _N_ORIGINS).round().astype(int))
    return [(0, 0, n - 1, n - 1 + steps) for n in lengths.tolist()]


def _splits_of(cv: BaseSplitter, dates: pd.Index) -> list[Split]:
    try:
        found = list(cv.split(dates))
    except ValueError:  # a splitter's way to say that its windows do not fit
        return []
    splits = []
    for number, (train, test) in enumerate(found):
        if not len(train):
            continue
        if (np.diff(train) != 1).any() or (test <= train[-1]).any():
            raise ValueError(
                "cv must train on consecutive rows and test on later ones. Use a "
                "splitter of time, with an fh of steps from 1 on."
            )
        splits.append(
            (number, int(train[0]), int(train[-1]), np.asarray(test, np.int64))
        )
    return splits
