"""Tell a fault of the forecaster from one of a series, by trying a made-up series.

The other series of a chunk cannot tell that. A faulty series may be alone in its chunk,
or among others with the same fault, and no result may depend on how a table is cut.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache

import numpy as np

from skur._series.frequency.inference import TableContext, infer_calendar
from skur._tables.chunks.faults import error_of, is_same_error
from skur._tables.chunks.lookup import rows_of
from skur._tables.runners.task import Task

# With far fewer rows, a seasonal model would fail on the stand-in as it does on a short
# series. With far more, yearly dates would begin before 1677, where nanoseconds end.
_LEAST_ROWS = 120


def stand_in_check(
    work: Callable[[Task], object], task: Task, context: TableContext
) -> Callable[[Exception], bool]:
    """Return a test of whether `work` meets an error on an ordinary series too.

    The work is done on that series only when the test is first made.
    """

    @cache
    def error_of_stand_in() -> Exception | None:
        """Return what the work raises for the made-up series, if anything."""
        stand_in = _stand_in(task, context)
        return None if stand_in is None else error_of(lambda: work(stand_in))

    return lambda error: is_same_error(error, error_of_stand_in())


def _stand_in(task: Task, context: TableContext) -> Task | None:
    """Model a stand-in on the longest series whose dates allow it, if there is one."""
    for series in np.argsort(-task.rows.counts, kind="stable")[:, None]:
        with suppress(Exception):  # the dates may be the very fault that is sought
            return _with_made_up_rows(task.take(series), context)
    return None


def _with_made_up_rows(task: Task, context: TableContext) -> Task:
    """Replace a task's only series by a long one of positive noise without gaps.

    That keeps the calendar, and ends amid the table's dates, where no stray one lies.
    """
    given = task.rows
    calendar = infer_calendar(given, None, context).without_skips()
    only_series, dates = np.zeros(1, np.int64), given.dates
    (end,), _, _ = calendar.steps(only_series, dates, only_series + len(dates) // 2)
    n_rows = max(len(given.codes), _LEAST_ROWS) + task.n_origins
    steps = end + np.arange(1 - n_rows, task.horizon + 1)

    series = np.zeros_like(steps)
    values = np.random.default_rng(0).uniform(10, 20, (len(steps), len(given.columns)))
    rows = rows_of(given, series, calendar.dates(series, steps), values)
    origins = np.arange(n_rows - task.n_origins, n_rows)
    future_exog = []
    for origin, exog in zip(origins, task.future_exog, strict=False):
        ahead = rows.where(origin + 1 + np.arange(task.horizon))
        known = [rows.columns.index(name) for name in exog.columns]
        future_exog.append(
            replace(ahead, columns=exog.columns, values=ahead.values[:, known])
        )
    return replace(
        task,
        rows=rows.where(np.arange(n_rows)),
        future_exog=future_exog,
        origins=origins[:, None],
        counted_steps=None,
    )
