"""What forecasts and backtests share: passes over a table, a chunk at a time.

A few passes *measure* each chunk, and their sums tell every chunk what the whole
table shows. The last pass *answers*. So no result depends on where the table is cut.
"""

from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import pandas as pd

from skur._core.algebra.arrays import Ints
from skur._series.frequency.inference import TableContext, may_borrow, survey
from skur._series.rows.records import Records
from skur._tables.chunks.cut import Chunk
from skur._tables.chunks.filling import has_hours
from skur._tables.chunks.lookup import FutureRows
from skur._tables.chunks.notes import Log, unheeded
from skur._tables.chunks.reading import Reader
from skur._tables.parsing.columns import Columns
from skur._tables.parsing.schema import Schema, Sightings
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
    # Learned from the whole table:
    time_dtype: Any = None
    _reader: Reader | None = None
    measured: dict[str, Any] = field(default_factory=dict)

    @property
    def reader(self) -> Reader:
        """The way to read the table, once `with_schema` has settled it."""
        assert self._reader is not None
        return self._reader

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
        return max(self.reader.n_filled, self.horizon)

    def typed(self, time_dtype: Any) -> Self:
        """Learn the type in which the times came."""
        return replace(self, time_dtype=time_dtype)

    def with_schema(self, *seen: Sightings) -> Self:
        """Learn how to read the table, from what it and its future show."""
        schema = Schema.of(self.columns, *seen)
        models = self.models
        if any(schema.encoding.levels.values()):
            models = [model.with_schema(schema) for model in models]
        reader = Reader.of(schema, self.freq, self.fill)
        return replace(self, models=models, _reader=reader)

    def knowing(self, found: Any, name: str) -> Self:
        """Learn the sum of one pass."""
        return replace(self, measured=self.measured | {name: found})

    def passes(self, fewest_rows: int | None = None) -> list[str]:
        """Name the passes that measure. `fewest_rows` of any series may spare one."""
        needs_survey = self.freq is None and self.fill is None
        if needs_survey and fewest_rows is not None:
            needs_survey = may_borrow(self.reader.schema.times.dates, fewest_rows)
        return ["survey"] * needs_survey

    def measure(self, name: str, chunk: Chunk) -> Any:
        """Return a chunk's part in the sum of a pass, or None."""
        with collected():  # the last pass warns
            rows, _ = self.reader.read(chunk, unheeded)
        if rows is None:
            return None
        return survey(rows) if name == "survey" else self._measure(name, rows)

    def answer(self, chunk: Chunk, log: Log) -> pd.DataFrame | None:
        """Return a chunk's rows of the result, or None."""
        rows, future = self.reader.read(chunk, log.fault)
        return None if rows is None else self._answer(rows, future, log)

    def blank(self, labels: pd.DataFrame, dates: pd.Index) -> pd.DataFrame:
        """Return a result without rows, for ids and dates of the given types."""
        raise NotImplementedError

    def check_result(self, n_rows: int) -> None:
        """Refuse a result of no use."""

    def _measure(self, name: str, rows: Records) -> Any:
        raise NotImplementedError

    def _answer(self, rows: Records, future: FutureRows | None, log: Log) -> Any:
        raise NotImplementedError

    def _table(
        self, labels: pd.DataFrame, numbers: Ints, columns: dict[Any, Any]
    ) -> pd.DataFrame:
        """Put ids in front of the columns, and give times their own type."""
        ids = {n: labels[n].take(numbers).reset_index(drop=True) for n in labels}
        times = self._reader.schema.times if self._reader else None
        columns = {
            name: as_given(values, self.time_dtype, times, has_hours(self.freq))
            if isinstance(values, pd.Index)
            else values
            for name, values in columns.items()
        }
        return pd.DataFrame(ids | columns)
