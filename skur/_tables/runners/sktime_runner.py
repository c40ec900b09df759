"""Run a forecaster that is not skur's own, or a composite that holds one of skur's.

Such a forecaster needs all series of a panel to share a calendar and a last date. It
may also fail on gaps or on some calendars, and its tags do not tell reliably. So the
runner tries the most faithful form of the data first, and then simpler ones.
"""

from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from sktime.transformations.base import BaseTransformer

from skur._algebra.arrays import Floats, Ints, groups
from skur._series.frequency.inference import TableContext, infer_calendar
from skur._series.frequency.rules import Rule
from skur._series.panel import grid_lengths
from skur._series.rows.names import SeriesError, SeriesMessage, SeriesWarning
from skur._series.rows.packed import refuse_counting_on
from skur._series.time.calendar import Calendar
from skur._tables.chunks.faults import OnFault, skipping_faults
from skur._tables.chunks.lookup import numbers_of
from skur._tables.runners.grid import DateGrid, GapForm
from skur._tables.runners.stand_in import stand_in_check
from skur._tables.runners.task import (
    Forecasts,
    Task,
    forecasts_with_bounds,
    move_through_origins,
    steps_ahead,
)
from skur._warnings import collected, warn
from skur.forecasters._base import BaseAutoregression

# The errors by which libraries refuse a series. Others may point to a faulty program.
_ERRORS_OF_DATA = (ValueError, IndexError, ArithmeticError, AssertionError)


class _ForecasterFailure(Exception):
    """An error of any type that the forecaster raised, as opposed to one of skur's."""

    def __init__(self, error: Exception) -> None:
        super().__init__(error)
        self.error = error


@dataclass(frozen=True)
class SktimeRunner:
    """Forecast a chunk's series with any sktime forecaster, and date the results."""

    name: Hashable
    new_forecaster: Callable[[TableContext], Any]  # returns an unfitted clone
    estimators: list  # the forecaster, and then every estimator inside it
    labels: pd.DataFrame  # the ids of the chunk's series
    on_fault: OnFault

    def run(self, task: Task, context: TableContext, together: bool) -> list[Forecasts]:
        """Forecast each group of series that share a calendar and a last date.

        With `together`, first try to give the forecaster all groups in one panel.
        """

        def with_calendar(series: Ints) -> tuple[Task, Calendar]:
            """Return the task of some series, with their checked calendar."""
            part = task.take(series)
            return part, _checked_calendar(part, context)

        sound = skipping_faults(with_calendar, numbers_of(task.rows), self.on_fault)
        if sound is None:
            return []
        task, calendar = sound
        origins = () if task.origins is None else task.origins
        alike = groups(
            calendar.axis, calendar.stride, calendar.delay, calendar.last, *origins
        )
        if together and len(alike) > 1:
            with suppress(_ForecasterFailure):
                return [self._forecast_together(task, calendar, context)]
            message = (
                f"{self.name} cannot take series of different calendars or ends at "
                "once, so each is pooled only with those that share its own."
            )
            warn(UserWarning(message))
        results = []
        for series in alike:
            axis, stride, _ = next(calendar.kinds(series[:1]))
            rule = Rule(axis, stride, adjacent=0.0)
            results += self._forecast_alike(task.take(series), rule)
        return results

    def _forecast_together(
        self, task: Task, calendar: Calendar, context: TableContext
    ) -> Forecasts:
        """Forecast series of different calendars or last dates as one panel."""
        dates = calendar.dates(*_steps_after_the_end(task))
        values = self._call_forecaster(task, context, [dates])
        return Forecasts(numbers_of(task.rows), dates, values)

    def _forecast_alike(self, task: Task, rule: Rule) -> list[Forecasts]:
        """Forecast series of one calendar and last date, but for those that fail."""

        def forecast(part: Task) -> list[Forecasts]:
            """Forecast some series, or raise what the forecaster raised."""
            try:
                return self._forecast_group(part, rule)
            except _ForecasterFailure as failure:
                error = failure.error
            if isinstance(error, SeriesError):  # its keys are ids, and not numbers
                raise SeriesError(str(error), code=error.code) from error
            raise error

        fails_anyway = stand_in_check(forecast, task, TableContext(rule))

        def is_general(error: Exception) -> bool:
            """Tell whether an error is no refusal, and any series would meet it."""
            return not isinstance(error, _ERRORS_OF_DATA) and fails_anyway(error)

        forecasts = skipping_faults(
            lambda series: forecast(task.take(series)),
            numbers_of(task.rows),
            self.on_fault,
            self.name,
            is_general,
        )
        return forecasts or []

    def _forecast_group(self, task: Task, rule: Rule) -> list[Forecasts]:
        """Forecast a group, and impute the gaps of only those series that need it."""
        calendar = infer_calendar(task.rows, None, TableContext(rule))
        grid = DateGrid(task, calendar.without_skips())
        if not len(grid.series_with_gaps):
            return [self._forecast_on_grid(grid, rule, "absent")]
        if self._preferred_gap_form != "imputed":
            with suppress(_ForecasterFailure):
                return [self._forecast_on_grid(grid, rule, self._preferred_gap_form)]
            accepted = self._series_with_accepted_gaps(grid, rule)
            others = np.setdiff1d(np.arange(task.n_series), accepted)
            if len(accepted) and len(others):
                return [
                    *self._forecast_group(task.take(accepted), rule),
                    *self._forecast_group(task.take(others), rule),
                ]
        forecasts = self._forecast_on_grid(grid, rule, "imputed")
        problem = (
            f"lacks some dates or values, and {self.name} takes no gaps, so they are "
            "interpolated for it. Give them values of your own to avoid that."
        )
        names = task.rows.names
        warn(names.warning(grid.series_with_gaps, "imputed", problem))
        return [forecasts]

    def _series_with_accepted_gaps(self, grid: DateGrid, rule: Rule) -> Ints:
        """Try each series with gaps alone, so that no series decides for another."""
        accepted = []
        if grid.task.n_series > 1:  # a lone series has been tried already
            for series in grid.series_with_gaps:
                alone = replace(grid, task=grid.task.take(np.array([series])))
                with suppress(_ForecasterFailure), collected():
                    self._forecast_on_grid(alone, rule, self._preferred_gap_form)
                    accepted.append(series)
        return np.array(accepted, dtype=np.int64)

    def _forecast_on_grid(
        self, grid: DateGrid, rule: Rule, gap_form: GapForm
    ) -> Forecasts:
        """Forecast with rows labelled by dates, or failing that by 0, 1, 2, ..."""
        attempts = [(grid.numbered_dates, TableContext())]
        if self._can_use_dates(grid, rule):
            attempts.insert(0, (grid.dates, TableContext(rule)))
        failures = []
        for times, context in attempts:
            task, expected = grid.task_on(times, gap_form), grid.forecast_times(times)
            try:
                values = self._call_forecaster(task, context, expected)
            except _ForecasterFailure as failure:
                failures.append(failure)
            else:
                dates = grid.forecast_times(grid.dates)[-1]
                return Forecasts(numbers_of(task.rows), dates, values)
        # A ValueError is the likeliest to say what is wrong with the series.
        explained = [each for each in failures if isinstance(each.error, ValueError)]
        raise explained[0] if explained else failures[-1]

    def _can_use_dates(self, grid: DateGrid, rule: Rule) -> bool:
        """Tell whether the forecaster can be trusted with the spacing of the dates."""
        if grid.dates.dtype.kind in "iu":
            return rule.stride == 1
        spacing = rule.axis.spacing(rule.stride or 1, grid.dates[:1])
        skips_days_or_hours = bool(spacing.slots)
        if skips_days_or_hours and any(map(_lags_by_date, self.estimators)):
            return False
        return self._holds_skur_forecaster or grid.dates.freq is not None

    @cached_property
    def _holds_skur_forecaster(self) -> bool:
        """Whether the forecaster is a composite with one of skur's inside."""
        return any(isinstance(each, BaseAutoregression) for each in self.estimators)

    @cached_property
    def _preferred_gap_form(self) -> GapForm:
        """The form of gaps to try first. skur's forecasters notice absent dates."""
        if self._holds_skur_forecaster:
            others = [
                e for e in self.estimators if not isinstance(e, BaseAutoregression)
            ]
            return "imputed" if any(map(_counts_rows, others)) else "absent"
        forecaster = self.estimators[0]
        if forecaster.get_tag("capability:missing_values", False, raise_error=False):
            return "nan"
        return "imputed"

    def _call_forecaster(
        self, task: Task, context: TableContext, expected_times: list[pd.Index]
    ) -> Floats:
        """Fit a new clone, and return its forecasts and bounds: (W, S, H, columns).

        `expected_times` lists each origin's times ahead, all of which need a number.
        """
        numbers = numbers_of(task.rows)
        keys = self._ids[numbers].remove_unused_levels()
        forecaster = self.new_forecaster(context)
        by_origin = []
        try:
            with collected() as caught:
                origins = move_through_origins(forecaster, task, keys)
                for X, times in zip(origins, expected_times, strict=True):
                    forecasts = forecasts_with_bounds(forecaster, X, task.coverage)
                    by_origin.append(_values_at(forecasts, keys, times))
        except MemoryError:
            raise
        except Exception as error:
            # Other libraries refuse a gap or a calendar with errors of every type, some
            # derived from Exception itself. If no form works, the user sees the error.
            raise _ForecasterFailure(error) from error
        for warning in caught:
            warn(self._with_series_numbers(warning, numbers))
        return np.stack(by_origin).reshape(task.n_origins, len(keys), task.horizon, -1)

    def _with_series_numbers(self, warning: Warning, numbers: Ints) -> Warning:
        """Make a nested forecaster's warning name series by number, as tables do."""
        message = warning.args[0]
        if not isinstance(message, SeriesMessage):
            return warning
        if message.keys:
            keys = [key if isinstance(key, tuple) else (key,) for key in message.keys]
            numbers = self._ids.get_indexer(keys)
        elif (
            len(numbers) > 1
        ):  # the warning is about one series, but does not say which
            return warning
        if (numbers < 0).any():  # a series that the composite made, such as a total
            return SeriesWarning(str(message), code=message.code)
        numbered = SeriesMessage.of(numbers.tolist(), message.code, message.problem)
        return numbered.as_warning()

    @cached_property
    def _ids(self) -> pd.MultiIndex:
        """The real ids of the chunk's series, which a hierarchical forecaster reads."""
        if self.labels.columns.empty:
            return pd.MultiIndex.from_arrays([[0]], names=["series"])
        return pd.MultiIndex.from_frame(self.labels.astype(object))


def _checked_calendar(task: Task, context: TableContext) -> Calendar:
    """Infer the series' calendars, and refuse what skur's own forecasters refuse."""
    rows = task.rows
    calendar = infer_calendar(rows, None, context)
    grid_lengths(rows, calendar)  # refuses series that are empty or nearly all gaps
    series, steps = _steps_after_the_end(task)
    refuse_counting_on(rows.dates, rows.names, series, calendar.dates(series, steps))
    return calendar


def _steps_after_the_end(task: Task) -> tuple[Ints, Ints]:
    """List every series of a task with each of the steps 1 to H."""
    return steps_ahead(np.zeros(task.n_series, dtype=np.int64), task.horizon)


def _values_at(forecasts: pd.DataFrame, keys: pd.MultiIndex, times: pd.Index) -> Floats:
    """Read each series' forecasts at its `times`, and refuse any that is no number."""
    row_keys = keys.repeat(len(times) // len(keys))
    ids = [row_keys.get_level_values(level) for level in range(keys.nlevels)]
    values = forecasts.reindex(pd.MultiIndex.from_arrays([*ids, times])).to_numpy(float)
    if not np.isfinite(values).all():
        raise ValueError(
            "It gave no number for a date ahead. Fill the gaps in the series and its "
            "regressors, or use another forecaster."
        )
    return values


def _lags_by_date(estimator: Any) -> bool:
    """Tell whether an estimator is a transformer that finds its lags by their dates.

    On a calendar without weekends, it would look for Monday's lag on Sunday.
    """
    return isinstance(estimator, BaseTransformer) and hasattr(estimator, "lags")


def _counts_rows(estimator: Any) -> bool:
    """Tell whether an estimator counts rows backwards, which a gap would throw off."""
    for name in ("sp", "window_length", "lags"):
        n_rows = getattr(estimator, name, None)
        if n_rows is not None and np.any(np.asarray(n_rows) != 1):
            return True
    return False
