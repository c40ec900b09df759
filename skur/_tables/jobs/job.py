"""What forecasts and backtests share: passes over a table, a chunk at a time.

The first passes *measure* each chunk, and their sums tell every chunk what the whole
table shows. The last pass *answers*: it gives the chunk's rows of the result. So no
result depends on where the table is cut.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from skur._algebra.arrays import Ints
from skur._series.frequency.abandoned import Slots, abandoned_slots
from skur._series.frequency.inference import TableContext, may_need_survey, survey
from skur._series.rows.records import Records
from skur._tables.chunks.cut import Chunk
from skur._tables.chunks.faults import OnFault, ignore_fault, skipping_faults
from skur._tables.chunks.filling import has_hours
from skur._tables.chunks.lookup import FutureRows, numbers_of, same_series
from skur._tables.chunks.notes import Log
from skur._tables.chunks.reading import Reader
from skur._tables.jobs.timeline import Timeline
from skur._tables.parsing.columns import TableColumns
from skur._tables.parsing.schema import Schema
from skur._tables.parsing.times import as_column_type
from skur._tables.runners.forecaster import TableForecaster
from skur._warnings import collected

# The pass that counts the calendars of all series, so that a short series can take the
# commonest one that it fits.
_SURVEY = "survey"
NO_ROWS = "table has no rows. Give it one for each series and date."


@dataclass(frozen=True, kw_only=True)
class Job:
    """What to compute for each series, and what the passes so far have found."""

    other_times: ClassVar[tuple[str, ...]] = ()  # further result columns of dates

    models: list[TableForecaster]
    columns: TableColumns
    horizon: int
    coverage: list[float]
    skips_faults: bool
    freq: Any
    fill: float | None
    groupings: tuple[tuple, ...]  # the id columns that each kind of total keeps
    cumulative: bool = False  # whether the result holds running totals
    effect_names: tuple[str, ...] = ()  # the columns that sum to the forecast, if asked
    # Learned from the whole table:
    time_dtype: Any = None
    fewest_rows: int | None = None  # of any series
    _reader: Reader | None = None
    _timeline: Timeline | None = None
    measured: dict[str, Any] = field(default_factory=dict)  # the sum of each pass

    @property
    def reader(self) -> Reader:
        """The reader of the table's chunks, once `with_schema` has made it."""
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
        return TableContext(self.reader.rule, self.measured.get(_SURVEY))

    @property
    def may_close_slots(self) -> bool:
        """Whether slots can be abandoned. `freq` and `fill` say which dates are due."""
        return self.freq is None and self.fill is None

    @property
    def needs_one_chunk(self) -> bool:
        """Whether a model pools inside a composite, where no summed pass can reach."""
        return any(model.pools and not model.is_ours for model in self.models)

    @property
    def forecast_names(self) -> list[str]:
        """The names of the forecast's column and of its bounds."""
        names = ["forecast"]
        for level in self.coverage:
            names += [f"lower_{level}", f"upper_{level}"]
        return names

    @property
    def result_names(self) -> list[str]:
        """The names of the result's columns, after the ids and the time."""
        return self.forecast_names

    @property
    def least_rows(self) -> int:
        """The fewest rows that a series counts as, when the table is cut into chunks.

        A series with few rows may still take much memory: `fill` adds rows, and totals
        lay every series on all of the table's dates.
        """
        n_on_timeline = self.reader.count_steps_from(0) if self.groupings else 0
        return max(self.reader.n_filled, n_on_timeline, self.horizon)

    def with_time_dtype(self, time_dtype: Any) -> Self:
        """Return the job with the type of the table's time column."""
        return replace(self, time_dtype=time_dtype)

    def with_schema(self, found: dict[str, Any]) -> Self:
        """Return the job with a reader, from the sum of each `Partition.profile`."""
        schema = Schema.of(self.columns, found["table"], found.get("future"))
        models = self.models
        has_text_regressors = any(schema.encoding.levels.values())
        if has_text_regressors:
            models = [model.with_schema(schema) for model in models]
        reader = Reader.of(schema, self.freq, self.fill, bool(self.groupings))
        # Actual values and totals need every row, so only a plain forecast drops any.
        if self.may_close_slots and not self.groupings and not self.cutoffs.any():
            reader = replace(reader, drops_abandoned=True)
        timeline = None
        if self.groupings and reader.rule:
            timeline = Timeline.of(reader, self.cutoffs, self.horizon)
        return replace(
            self,
            models=models,
            fewest_rows=min(found["fewest_rows"], default=None),
            _reader=reader,
            _timeline=timeline,
        )

    def refuse_empty_table(self) -> None:
        """Refuse a table in which the first pass has found no series or no date."""
        if self.fewest_rows is None or self.reader.schema.times.dates.empty:
            raise ValueError(NO_ROWS)

    def with_measurement(self, measurement: Any, name: str) -> Self:
        """Return the job with the whole table's sum of the pass `name`."""
        return replace(self, measured=self.measured | {name: measurement})

    def passes(self) -> list[str]:
        """Name the passes that measure, in order.

        Once the job has its schema, the survey of calendars is left out if no series
        is short enough to need it.
        """
        has_one_calendar = (
            self.freq is not None or self.fill is not None or bool(self.groupings)
        )
        if has_one_calendar:
            return []
        if self.fewest_rows is None:
            return [_SURVEY]
        dates = self.reader.schema.times.dates
        return [_SURVEY] if may_need_survey(dates, self.fewest_rows) else []

    def measure(self, name: str, chunk: Chunk) -> Any:
        """Return a chunk's part of the sum of the pass `name`, or None."""
        with collected():  # drop the warnings, which the last pass will give again
            given, future = self.reader.read(chunk, ignore_fault)
            rows = self.aligned(given, future, ignore_fault)
        if given is None or rows is None:
            return None
        measure = survey if name == _SURVEY else partial(self._measure, name, given)
        return skipping_faults(
            lambda series: measure(rows.take(series)), numbers_of(rows), ignore_fault
        )

    def aligned(
        self, rows: Records | None, future: FutureRows | None, on_fault: OnFault
    ) -> Records | None:
        """Put series on the `timeline` of a job with totals, and skip any misfits."""
        if rows is None or not self.groupings:
            return rows

        def align(series: Ints) -> Records:
            """Put the series at some places on the timeline."""
            part = rows.take(series)
            if self.may_close_slots:  # otherwise the reader has added these rows
                part = self.reader.add_absent_dates(part, future)
            return self.timeline.align(part, future)

        return skipping_faults(align, numbers_of(rows), on_fault)

    def abandoned(self, given: Records, rows: Records) -> Slots:
        """Find the slots that the series of `rows` have abandoned in the rows `given`.

        A row that was not given, but added, would keep its slot open.
        """
        if not self.may_close_slots or self.reader.drops_abandoned:
            return Slots.of(None)
        return abandoned_slots(same_series(given, rows))

    def answer(
        self, given: Records, rows: Records, future: FutureRows | None, log: Log
    ) -> pd.DataFrame | None:
        """Return a chunk's rows of the result, indexed by their series' numbers.

        The rows `given` are as they were read, and `rows` are those `aligned`.
        """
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

    def in_time_dtype(self, dates: pd.Index) -> pd.Series:
        """Convert dates to the type of the table's time column."""
        times = self._reader.schema.times if self._reader else None
        return as_column_type(dates, self.time_dtype, times, has_hours(self.freq))

    def empty_result(self, labels: pd.DataFrame, dates: pd.Index) -> pd.DataFrame:
        """Return a result without rows, for ids and dates of the given types."""
        raise NotImplementedError

    def check_result(self, n_rows: int) -> None:
        """Refuse a result whose number of rows makes it useless. By default none is."""

    def _measure(self, name: str, given: Records, rows: Records) -> Any:
        """Return the part that some series add to one of a subclass's own passes."""
        raise NotImplementedError

    def _table(
        self, labels: pd.DataFrame, numbers: Ints, columns: dict[Any, Any]
    ) -> pd.DataFrame:
        """Make rows of the result from each row's series number and other columns.

        The ids go first. A column that is a pandas Index holds dates, and gets the type
        of the table's time column.
        """
        result = {}
        for name in labels:
            ids = labels[name].take(numbers).reset_index(drop=True)
            is_summed_over = any(name not in kept for kept in self.groupings)
            if is_summed_over and ids.dtype.kind in "biu":
                ids = ids.convert_dtypes()  # so that a total can have a null there
            result[name] = ids
        for name, values in columns.items():
            is_dates = isinstance(values, pd.Index)
            result[name] = self.in_time_dtype(values) if is_dates else values
        return pd.DataFrame(result).set_axis(numbers)


def add_up(parts: Iterable[Any]) -> Any:
    """Add up what the chunks of a table gave in one pass.

    Parts are added with ``+``, but dictionaries key by key, and None counts as nothing.
    """
    return reduce(_add_two, parts, None)


def _add_two(left: Any, right: Any) -> Any:
    """Add two parts of a pass: dictionaries key by key, and None as nothing."""
    if left is None:
        return right
    if right is None:
        return left
    if isinstance(left, dict):
        sums = {key: _add_two(left.get(key), part) for key, part in right.items()}
        return left | sums
    return left + right
