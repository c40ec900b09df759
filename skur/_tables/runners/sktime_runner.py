"""Other forecasters than skur's own, which need one calendar and one end in a panel."""

from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeGuard

import numpy as np
import pandas as pd

from skur._core.algebra.arrays import Floats, Ints, groups
from skur._series.frequency.inference import TableContext, infer_calendar
from skur._series.frequency.rules import Rule
from skur._series.panel import grid_lengths
from skur._series.rows.names import SeriesError, SeriesMessage
from skur._series.rows.packed import refuse_counting_on
from skur._series.time.calendar import Calendar
from skur._tables.chunks.lookup import numbers_of
from skur._tables.chunks.notes import FAILED, OnFault, skipping_faults
from skur._tables.runners.grid import Gaps, Grid
from skur._tables.runners.task import Answer, Task, as_frame, roll, steps_ahead
from skur._warnings import collected, warn
from skur.forecasters._base import BaseAutoregression

_FAULTS_OF_DATA = (ValueError, IndexError, ArithmeticError, AssertionError)


@dataclass(frozen=True)
class SktimeRunner:
    """A forecaster that skur dates: its results are read by their place."""

    name: Hashable
    new: Callable[[TableContext], Any]  # gives an unfitted clone
    parts: list  # the forecaster, and then every estimator inside it
    labels: pd.DataFrame
    on_fault: OnFault

    def answers(
        self, task: Task, context: TableContext, together: bool
    ) -> list[Answer]:
        """Forecast each group that shares a calendar and an end, or all `together`."""

        def dated(series: Ints) -> tuple[Task, Calendar]:
            part = task.take(series)
            calendar = infer_calendar(part.rows, None, context)
            grid_lengths(part.rows, calendar)  # for its limits
            ahead = steps_ahead(np.zeros_like(series), task.horizon)
            refuse_counting_on(
                part.rows.dates, part.rows.names, ahead[0], calendar.dates(*ahead)
            )
            return part, calendar

        if not (found := skipping_faults(dated, numbers_of(task.rows), self.on_fault)):
            return []
        task, calendar = found
        ends = () if task.origins is None else task.origins
        alike = groups(
            calendar.axis, calendar.stride, calendar.delay, calendar.last, *ends
        )
        if together and len(alike) > 1:
            with suppress(Exception):
                return [self._together(task, calendar, context)]
            warn(
                UserWarning(
                    f"{self.name} cannot take series of different calendars or ends at "
                    "once, so each is pooled only with those that share its own."
                )
            )
        answers = []
        for series in alike:
            axis, stride, _ = next(calendar.kinds(series[:1]))
            answers += self._of_group(task.take(series), Rule(axis, stride, 0.0))
        return answers

    def _together(
        self, task: Task, calendar: Calendar, context: TableContext
    ) -> Answer:
        ends = np.zeros(len(task.rows.names), dtype=np.int64)
        dates = calendar.dates(*steps_ahead(ends, task.horizon))
        values = self._values(context, task, [dates])
        return Answer(numbers_of(task.rows), dates, values)

    def _of_group(self, task: Task, rule: Rule) -> list[Answer]:
        """If the group fails, try each series alone to find those at fault."""
        try:
            return self._answers(task, rule)
        except _FAULTS_OF_DATA as error:
            if len(task.rows.names) == 1:
                cause = str(error.args[0] if error.args else type(error).__name__)
                code = error.code if _is_skurs(error) else FAILED
                problem = f"failed in {self.name}: {cause}"
                self.on_fault(task.rows.names.describe(np.zeros(1, int), code, problem))
                return []
            with collected():  # the sound ones will warn again
                sound = [
                    series
                    for series in range(len(task.rows.names))
                    if self._of_group(task.take(np.array([series])), rule)
                ]
            if len(sound) == len(task.rows.names):
                raise
        return self._answers(task.take(np.array(sound)), rule) if sound else []

    def _answers(self, task: Task, rule: Rule) -> list[Answer]:
        """Give it every date, and impute the gaps of only those series that need it."""
        calendar = infer_calendar(task.rows, None, TableContext(rule))
        grid = Grid(task, calendar.without_skips())
        if not len(grid.gappy):
            return [self._answer(grid, rule, "absent")]
        if self._gaps != "imputed":
            with suppress(Exception):
                return [self._answer(grid, rule, self._gaps)]
            series = np.arange(len(task.rows.names))
            able = [one for one in grid.gappy if self._takes_gaps(grid, rule, one)]
            if 0 < len(able) < len(series):
                parts = np.array(able), np.setdiff1d(series, able)
                return [a for p in parts for a in self._answers(task.take(p), rule)]
        answer = self._answer(grid, rule, "imputed")
        problem = (
            f"lacks some dates or values, and {self.name} takes no gaps, so they are "
            "interpolated for it. Give them values of your own to avoid that."
        )
        warn(UserWarning(task.rows.names.describe(grid.gappy, "imputed", problem)))
        return [answer]

    def _takes_gaps(self, grid: Grid, rule: Rule, series: int) -> bool:
        """Try one series of a group alone, so that the others do not decide for it."""
        if len(grid.task.rows.names) > 1:
            with suppress(Exception), collected():
                alone = replace(grid, task=grid.task.take(np.array([series])))
                self._answer(alone, rule, self._gaps)
                return True
        return False

    def _answer(self, grid: Grid, rule: Rule, gaps: Gaps) -> Answer:
        """Label the rows with their dates, or with steps if it fails on those."""
        ways = [(grid.dates, TableContext(rule))] * self._takes_dates(grid, rule)
        errors: list[Exception] = []
        for times, context in [*ways, (grid.steps, TableContext())]:
            task, ahead = grid.laid_on(times, gaps), grid.ahead(times)
            try:
                values = self._values(context, task, ahead)
            except Exception as error:  # sktime fails in many ways on some frequencies
                errors.append(error)
            else:
                return Answer(numbers_of(task.rows), grid.ahead(grid.dates)[-1], values)
        raise next((e for e in errors if isinstance(e, ValueError)), errors[-1])

    def _takes_dates(self, grid: Grid, rule: Rule) -> bool:
        """Tell whether dates can be trusted to it. sktime guesses at their spacing."""
        if grid.dates.dtype.kind in "iu":
            return rule.stride == 1
        has_closed_slots = rule.axis.spacing(rule.stride or 1, grid.dates[:1]).slots
        # This one takes the value before a Monday from Sunday, and else from nowhere.
        if has_closed_slots and any(
            type(p).__name__ == "Differencer" for p in self.parts
        ):
            return False
        return self._has_ours or grid.dates.freq is not None

    @cached_property
    def _has_ours(self) -> bool:
        return any(isinstance(part, BaseAutoregression) for part in self.parts)

    @cached_property
    def _gaps(self) -> Gaps:
        """The way to try first. skur's forecasters see absent dates by themselves."""
        others = [p for p in self.parts if not isinstance(p, BaseAutoregression)]
        if self._has_ours:
            return "imputed" if any(map(_counts_rows, others)) else "absent"
        can = self.parts[0].get_tag("capability:missing_values", False, False)
        return "nan" if can else "imputed"

    def _values(
        self, context: TableContext, task: Task, times: list[pd.Index]
    ) -> Floats:
        """Forecast, and insist on a number at each of the `times` ahead."""
        numbers = numbers_of(task.rows)
        keys = self._keys[numbers].remove_unused_levels()
        news = [as_frame(task.new_rows(o), keys) for o in range(task.n_origins)]
        ahead = [as_frame(rows, keys) for rows in task.ahead]
        with collected() as found:
            results = roll(self.new(context), news, ahead, task.horizon, task.coverage)
        owners = keys.repeat(task.horizon)
        ids = [owners.get_level_values(level) for level in range(keys.nlevels)]
        values = np.stack(
            [
                result.reindex(pd.MultiIndex.from_arrays([*ids, own])).to_numpy(float)
                for result, own in zip(results, times, strict=True)
            ]
        )
        if not np.isfinite(values).all():
            raise ValueError(
                "It gave no number for a date ahead. Fill the gaps in the series and "
                "its regressors, or use another forecaster."
            )
        for warning in found:
            warn(self._by_number(warning, numbers))
        return values.reshape(len(results), len(numbers), task.horizon, -1)

    def _by_number(self, warning: Warning, numbers: Ints) -> Warning:
        """Name the series of a nested forecaster's warning as the table does."""
        message = warning.args[0]
        if isinstance(message, SeriesMessage) and message.keys:
            keys = [key if isinstance(key, tuple) else (key,) for key in message.keys]
            numbers = self._keys.get_indexer(keys)
        elif not isinstance(message, SeriesMessage) or len(numbers) > 1:
            return warning
        if (numbers < 0).any():
            return type(warning)(str(message))
        return type(warning)(
            SeriesMessage.of(numbers.tolist(), message.code, message.problem)
        )

    @cached_property
    def _keys(self) -> pd.MultiIndex:
        """The real ids, which a forecaster of hierarchies reads."""
        if self.labels.columns.empty:
            return pd.MultiIndex.from_arrays([[0]], names=["series"])
        return pd.MultiIndex.from_frame(self.labels.astype(object))


def _is_skurs(error: Exception) -> TypeGuard[SeriesError]:
    return isinstance(error, SeriesError) and error.code != "other"


def _counts_rows(estimator: Any) -> bool:
    """Tell whether it finds earlier dates by their place, which a gap would shift."""
    sizes = (getattr(estimator, name, None) for name in ("sp", "window_length", "lags"))
    return any(size is not None and np.any(np.asarray(size) != 1) for size in sizes)
