"""Forecast a long pandas table, a chunk of whole series at a time."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from joblib import Parallel, delayed, effective_n_jobs
from sktime.forecasting.base import BaseForecaster

from skur._extras import require
from skur._series.names import Names, SeriesError
from skur._tables.cleaning import CleanTable, Columns

_ROWS_IN_CHUNK = 2**18


@dataclass(frozen=True)
class Outcome:
    """Forecasts, and what the caller should be warned of."""

    table: pd.DataFrame
    warnings: list[Warning]


@dataclass(frozen=True)
class Job:
    """What to compute for each series."""

    forecaster: BaseForecaster
    horizon: int
    columns: Columns
    coverage: list[float]
    skip_errors: bool

    def run(
        self,
        table: pd.DataFrame,
        future: pd.DataFrame | None,
        evidence: Sequence[pd.Index] = (),
        n_jobs: int | None = 1,
        progress: bool = False,
    ) -> Outcome:
        """Forecast every series of `table`. See `read_times` for `evidence`."""
        ahead = None
        if future is not None:
            times = [pd.Index(t[self.columns.time].unique()) for t in (table, future)]
            evidence = [*evidence, *times]
            ahead = CleanTable.of(future[self.columns.of_future], evidence)
        past = CleanTable.of(table[self.columns.of_table], evidence)

        n_workers = effective_n_jobs(n_jobs)
        groups = _chunk_ids(past, n_workers)
        forecast = self._forecast_chunk if n_workers == 1 else self._forecast_elsewhere
        outcomes = Parallel(n_workers, return_as="generator", max_nbytes=None)(
            delayed(forecast)(past.frame(ids), ahead and ahead.frame(ids))
            for ids in groups
        )
        parts = list(_with_bar(outcomes, groups) if progress else outcomes)
        raised = [warning for part in parts for warning in part.warnings]
        tables = [part.table for part in parts if len(part.table)]
        if not tables:
            return Outcome(self.blank(past.ids, past.dates), raised)
        result, name = pd.concat(tables).reset_index(), self.columns.id
        # sktime was given the ids as objects. Restore their type.
        result[name] = past.ids.take(past.ids.get_indexer(result[name]))
        return Outcome(result, raised)

    def blank(self, ids: pd.Index, dates: pd.Index) -> pd.DataFrame:
        """Return a result without rows, with ids and dates of the given types."""
        labels = {self.columns.id: ids[:0], self.columns.time: dates[:0]}
        return pd.DataFrame(labels | dict.fromkeys(self.result_names, np.empty(0)))

    @property
    def result_names(self) -> list[str]:
        """The columns of numbers in the result."""
        sides = ("lower", "upper")
        return ["forecast", *(f"{s}_{level}" for level in self.coverage for s in sides)]

    def _forecast_elsewhere(
        self, past: pd.DataFrame, ahead: pd.DataFrame | None
    ) -> Outcome:
        """Carry a worker's warnings back, where the caller's filters apply."""
        with warnings.catch_warnings(record=True, action="always") as caught:
            outcome = self._forecast_chunk(past, ahead)
        raised = [w.category(str(w.message)) for w in caught or ()]
        return Outcome(outcome.table, outcome.warnings + raised)

    def _forecast_chunk(
        self, past: pd.DataFrame, ahead: pd.DataFrame | None
    ) -> Outcome:
        skipped: list[Warning] = []
        while len(past):
            try:
                return Outcome(self._forecast(past, ahead), skipped)
            except SeriesError as error:
                rest = past[~past.index.isin(error.keys, level=0)]
                if not self.skip_errors or len(rest) == len(past):
                    raise
                skipped.append(
                    UserWarning(f"Skipped {len(error.keys)} series. {error}")
                )
                past = rest
                if ahead is not None:
                    ahead = ahead[~ahead.index.isin(error.keys, level=0)]
        return Outcome(pd.DataFrame(), skipped)

    def _forecast(self, past: pd.DataFrame, ahead: pd.DataFrame | None) -> pd.DataFrame:
        X = None
        if ahead is not None:
            _check_covered(past, ahead)
            X = past[list(self.columns.regressors)]
        fitted = self.forecaster.clone().fit(
            past[[self.columns.target]], X, self.horizon
        )
        parts = [fitted.predict(X=ahead)]
        if self.coverage:
            parts.append(fitted.predict_interval(X=ahead, coverage=self.coverage))
        index = parts[0].index.set_names(past.index.names)
        return pd.DataFrame(np.hstack(parts), index, self.result_names)


def _chunk_ids(table: CleanTable, n_workers: int) -> list[pd.Index]:
    """Cut the series into runs of about equal rows, the same number for each worker."""
    n_rows = len(table.series)
    n_chunks = n_workers * -(-n_rows // (_ROWS_IN_CHUNK * n_workers))
    starts = np.unique(table.series[np.arange(n_chunks) * n_rows // max(n_chunks, 1)])
    stops = [*starts[1:], len(table.ids)]
    return [table.ids[start:stop] for start, stop in zip(starts, stops, strict=False)]


def _check_covered(past: pd.DataFrame, ahead: pd.DataFrame) -> None:
    ids = past.index.unique(level=0)
    absent = np.flatnonzero(~ids.isin(ahead.index.unique(level=0)))
    if len(absent):
        problem = "has no rows in future. Add its regressors for the dates ahead."
        raise Names(pd.MultiIndex.from_arrays([ids])).error(absent, problem)


def _with_bar(outcomes: Iterable[Outcome], groups: list[pd.Index]) -> Iterator[Outcome]:
    tqdm = require("tqdm.auto", "progress").tqdm
    with tqdm(total=sum(map(len, groups)), unit=" series") as bar:
        for outcome, ids in zip(outcomes, groups, strict=True):
            bar.update(len(ids))
            yield outcome
