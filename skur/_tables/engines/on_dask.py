"""The same job on Dask: gather each series in one partition, and make the passes.

What a pass finds travels through the graph in *boxes*, Series of one object each.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from skur._extras import require
from skur._tables.chunks.cut import Cut
from skur._tables.chunks.notes import joined
from skur._tables.jobs import partition as local
from skur._tables.jobs.job import Job
from skur._tables.jobs.sums import total
from skur._tables.parsing.dates import FROM_TEXT
from skur._tables.parsing.ids import homes
from skur._tables.parsing.schema import Schema, Sightings

_HOME = "skur:partition"


def run_lazily(job: Job, table: Any, future: Any) -> Any:
    """Build the graph, and compute nothing. `future` is Dask, pandas or None."""
    dask_frames = require("dask.dataframe", "dask")
    require("distributed", "dask")
    if job.is_whole:
        raise ValueError(
            "A forecaster with pool=True inside a composite needs all series at once, "
            "which Dask does not give. Pass it on its own, or pass table.compute()."
        )
    columns, n_partitions = job.columns, table.npartitions
    if isinstance(future, pd.DataFrame):
        future = dask_frames.from_pandas(future.reset_index(drop=True), npartitions=1)
    tables = [table] if future is None else [table, future]
    seen = [_total(_boxed(partial(Sightings.of, columns=columns), t)) for t in tables]
    known = _total(_boxed(partial(_spelled, job), *seen))

    tables = [_gathered(t, columns.ids, n_partitions) for t in tables]
    for name in job.passes():
        found = _total(_boxed(partial(_measure, name), known, *tables))
        known = _boxed(partial(_knowing, name), known, found)
    outcomes = _boxed(partial(_answer, local.this_process()), known, *tables)
    # Every partition waits for this, so that the warnings come once, and in full.
    told = _total(_boxed(partial(_tell, job), _total(_boxed(_digest, outcomes))))
    meta = job.blank(table._meta[list(columns.ids)], _declared_times(job, table))
    return _mapped(_table_of, outcomes, told, meta=meta)


def _gathered(table: Any, ids: tuple, n_partitions: int) -> Any:
    """Bring each series' rows together. A table without all ids goes to everyone."""
    if n_partitions == 1 or not ids or not set(ids) <= set(table.columns):
        return table.repartition(npartitions=1)
    housed = _mapped(
        partial(_housed, ids), table, meta=table._meta.assign(**{_HOME: np.uint64(0)})
    )
    return housed.shuffle(_HOME, npartitions=n_partitions).drop(columns=_HOME)


def _housed(ids: tuple, rows: pd.DataFrame) -> pd.DataFrame:
    return rows.assign(**{_HOME: homes(rows, ids)})


def _declared_times(job: Job, table: Any) -> pd.Index:
    """Foresee the type of the times, as far as that of their column shows it."""
    dtype = table.dtypes[job.columns.time]
    if isinstance(dtype, pd.CategoricalDtype):
        dtype = dtype.categories.dtype
    if dtype.kind in "iuf":
        return pd.Index([], dtype=np.int64)
    is_kept = dtype.kind in "Mm" or isinstance(dtype, pd.PeriodDtype)
    return pd.Index([], dtype=dtype if is_kept else FROM_TEXT)


def _mapped(function: Callable, *collections: Any, meta: Any) -> Any:
    """Call a function on each partition. A lone partition goes to every call."""
    return require("dask.dataframe", "dask").map_partitions(
        function, *collections, meta=meta, enforce_metadata=False, clear_divisions=True
    )


def _boxed(function: Callable, *collections: Any) -> Any:
    """Do the same with boxes opened, and put each result in one."""
    meta = pd.Series([], dtype=object)
    return _mapped(partial(_call_on_contents, function), *collections, meta=meta)


def _call_on_contents(function: Callable, *parts: Any) -> pd.Series:
    return _box(
        function(*(p.iloc[0] if isinstance(p, pd.Series) else p for p in parts))
    )


def _total(boxes: Any) -> Any:
    """Add up all boxes into one. Dask never repeats this, as it may a map."""
    meta = pd.Series([], dtype=object)
    return boxes.reduction(_box_of_total, aggregate=_box_of_total, meta=meta)


def _box_of_total(boxes: pd.Series | pd.DataFrame) -> pd.Series:
    return _box(total(boxes.to_numpy().ravel()))


def _box(content: Any) -> pd.Series:
    box = np.empty(1, dtype=object)
    box[0] = content
    return pd.Series(box, dtype=object)


def _spelled(job: Job, *seen: Sightings) -> Job:
    return job.with_schema(Schema.of(job.columns, *seen))


def _knowing(name: str, job: Job, found: Any) -> Job:
    return job.knowing(name, found)


def _measure(name: str, job: Job, table: pd.DataFrame, future: Any = None) -> Any:
    return local.measure(job, name, Cut(table, future, job.reader.schema))


def _answer(
    caller: local.Process, job: Job, table: pd.DataFrame, future: Any = None
) -> local.Outcome:
    return local.answer(job, Cut(table, future, job.reader.schema), caller)


def _digest(outcome: local.Outcome) -> dict[str, Any]:
    return {"rows": len(outcome.table), "notes": outcome.notes}


def _tell(job: Job, digest: dict[str, Any]) -> None:
    job.check_result(digest["rows"])
    for warning in joined(digest["notes"]):
        require("distributed", "dask").warn(warning)  # reaches the client too


def _table_of(outcomes: pd.Series, _: pd.Series) -> pd.DataFrame:
    return outcomes.iloc[0].table
