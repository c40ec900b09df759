"""What forecasts and backtests share: passes over a table, a chunk at a time.

A few passes *measure* each chunk, and their sums tell every chunk what the whole
table shows. The last pass *answers*. So no result depends on where the table is cut.
"""

from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from skur._core.algebra.arrays import Ints
from skur._series.frequency.inference import TableContext, may_borrow, survey
from skur._series.rows.records import Records
from skur._tables.chunks.cut import Chunk
from skur._tables.chunks.filling import has_hours
from skur._tables.chunks.lookup import FutureRows, numbers_of
from skur._tables.chunks.notes import Log, OnFault, ignore_fault, skipping_faults
from skur._tables.chunks.reading import Reader
from skur._tables.jobs.timeline import Timeline
from skur._tables.parsing.columns import Columns
from skur._tables.parsing.schema import Schema, TableProfile
from skur._tables.parsing.times import as_given
from skur._tables.runners.forecaster import TableForecaster
from skur._warnings import collected


@dataclass(frozen=True, kw_only=True)
class Job:
    """What to compute for each series."""

    other_times: ClassVar[tuple[str, ...]] = ()  # further columns of times

    models: list[TableForecaster]
    columns: Columns
    horizon: int
    coverage: list[float]
    skips_faults: bool
    freq: Any
    fill: float | None
    groupings: tuple[tuple, ...]  # the ids that each kind of total keeps
    cumulative: bool = False  # whether the result holds running totals
    effect_names: tuple[str, ...] = ()  # the columns that sum to the forecast, if asked
    # Learned from the whole table:
    time_dtype: Any = None
    _reader: Reader | None = None
    _timeline: Timeline | None = None
    measured: dict[str, Any] = field(default_factory=dict)

    @property
    def reader(self) -> Reader:
        """The way to read the table, once `with_schema` has settled it."""
        assert self._reader is not None
        return self._reader

    @property
    def timeline(self) -> Timeline:
        """The dates that all series share, in a job with totals."""
        assert self._timeline is not None
        return self._timeline

    @property
    def cutoffs(self) -> Ints:
        """The origins of the forecasts, in steps from the last date."""
        return np.zeros(1, dtype=np.int64)

    @property
    def context(self) -> TableContext:
        """What the whole table shows of each series' calendar."""
        return TableContext(self.reader.rule, self.measured.get("survey"))

    @property
    def is_whole(self) -> bool:
        """Whether the table must be one chunk: sums cannot get inside a composite."""
        return any(model.pools and not model.is_ours for model in self.models)

    @property
    def forecast_names(self) -> list[str]:
        """The forecast's column and those of its bounds."""
        sides = ("lower", "upper")
        return ["forecast", *(f"{s}_{level}" for level in self.coverage for s in sides)]

    @property
    def result_names(self) -> list[str]:
        """The columns of the result, after the ids and the time."""
        return self.forecast_names

    @property
    def least_rows(self) -> int:
        """The least rows that a series counts for when chunks are cut."""
        n_dates = len(self.reader.schema.times.dates) if self.groupings else 0
        return max(self.reader.n_filled, n_dates, self.horizon)

    def typed(self, time_dtype: Any) -> Self:
        """Learn the type in which the times came."""
        return replace(self, time_dtype=time_dtype)

    def with_schema(self, *seen: TableProfile) -> Self:
        """Learn how to read the table, from what it and its future show."""
        schema = Schema.of(self.columns, *seen)
        models, has_totals = self.models, bool(self.groupings)
        if any(schema.encoding.levels.values()):
            models = [model.with_schema(schema) for model in models]
        reader, timeline = Reader.of(schema, self.freq, self.fill, has_totals), None
        if has_totals and reader.rule:
            timeline = Timeline.of(reader, self.cutoffs, self.horizon)
        return replace(self, models=models, _reader=reader, _timeline=timeline)

    def knowing(self, found: Any, name: str) -> Self:
        """Learn the sum of one pass."""
        return replace(self, measured=self.measured | {name: found})

    def passes(self, fewest_rows: int | None = None) -> list[str]:
        """Name the passes that measure. `fewest_rows` of any series may spare one."""
        needs_survey = not self._has_one_calendar
        if needs_survey and fewest_rows is not None:
            needs_survey = may_borrow(self.reader.schema.times.dates, fewest_rows)
        return ["survey"] * needs_survey

    def measure(self, name: str, chunk: Chunk) -> Any:
        """Return a chunk's part in the sum of a pass, or None."""
        with collected():  # the last pass warns
            rows = self.aligned(*self.reader.read(chunk, ignore_fault), ignore_fault)
        if rows is None:
            return None
        return survey(rows) if name == "survey" else self._measure(name, rows)

    def aligned(
        self, rows: Records | None, future: FutureRows | None, on_fault: OnFault
    ) -> Records | None:
        """Put series on the `timeline`, if there is one, less those that do not fit."""
        if rows is None or not self.groupings:
            return rows
        return skipping_faults(
            lambda series: self.timeline.aligned(rows.take(series), future),
            numbers_of(rows),
            on_fault,
        )

    def answer(
        self, rows: Records, future: FutureRows | None, log: Log
    ) -> pd.DataFrame | None:
        """Return rows of the result, indexed by the number of their series."""
        raise NotImplementedError

    def with_running_totals(self, table: pd.DataFrame) -> pd.DataFrame:
        """Sum the values of each forecast from step 1 on, if the job is cumulative.

        Each forecast is a block of `horizon` rows. Its bounds are left as they are,
        because the forecaster has already given those of the running totals.
        """
        if not self.cumulative:
            return table
        sums = {}
        for name in ("actual", "forecast", *self.effect_names):
            if name in self.result_names:
                by_step = table[name].to_numpy().reshape(-1, self.horizon)
                sums[name] = by_step.cumsum(axis=1).ravel()
        return table.assign(**sums)

    def as_given(self, dates: pd.Index) -> pd.Series:
        """Return dates in the type of the table's."""
        times = self._reader.schema.times if self._reader else None
        return as_given(dates, self.time_dtype, times, has_hours(self.freq))

    def blank(self, labels: pd.DataFrame, dates: pd.Index) -> pd.DataFrame:
        """Return a result without rows, for ids and dates of the given types."""
        raise NotImplementedError

    def check_result(self, n_rows: int) -> None:
        """Refuse a result of no use."""

    def _measure(self, name: str, rows: Records) -> Any:
        raise NotImplementedError

    @property
    def _has_one_calendar(self) -> bool:
        return self.freq is not None or self.fill is not None or bool(self.groupings)

    def _table(
        self, labels: pd.DataFrame, numbers: Ints, columns: dict[Any, Any]
    ) -> pd.DataFrame:
        """Put ids in front of the columns, and give times their own type."""
        ids = {n: labels[n].take(numbers).reset_index(drop=True) for n in labels}
        for name, column in ids.items():
            is_summed = any(name not in kept for kept in self.groupings)
            if is_summed and column.dtype.kind in "biu":  # so that it can hold a null
                ids[name] = column.convert_dtypes()
        columns = {
            name: self.as_given(values) if isinstance(values, pd.Index) else values
            for name, values in columns.items()
        }
        return pd.DataFrame(ids | columns).set_axis(numbers)
