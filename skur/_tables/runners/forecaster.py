"""One forecaster on a table: the columns and the context that it is given."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster

from skur._series.frequency.inference import TableContext
from skur._series.rows.records import Records
from skur._tables.chunks.faults import OnFault, ignore_fault, skipping_faults
from skur._tables.chunks.lookup import numbers_of
from skur._tables.parsing.schema import Schema
from skur._tables.runners.sktime_runner import SktimeRunner
from skur._tables.runners.skur_runner import run_skur_forecaster
from skur._tables.runners.stand_in import stand_in_check
from skur._tables.runners.task import Forecasts, Task, sktime_data
from skur.forecasters._base import BaseAutoregression
from skur.forecasters._inputs import clone_with_calendars, past_names
from skur.forecasters._sktime import CONTEXT

T = TypeVar("T")


@dataclass(frozen=True)
class TableForecaster:
    """An unfitted forecaster with its name and its regressors.

    The regressors are columns of the table, until `with_schema` replaces those of text
    by their dummies.
    """

    name: Hashable
    forecaster: BaseForecaster
    known: list[Hashable]  # the regressors that are given for the dates ahead too
    past: list[Hashable]  # the regressors that are given only up to the origin

    @classmethod
    def of(
        cls, name: Hashable, forecaster: Any, regressors: list[Hashable]
    ) -> "TableForecaster":
        """Check and clone a forecaster, and settle which regressors it takes."""
        if not isinstance(forecaster, BaseForecaster):
            raise TypeError(
                "forecaster must be an sktime forecaster such as MultistepAverager(), "
                f"not {forecaster!r:.60}."
            )
        past_by_part = [past_regressors(part) for part in skur_parts(forecaster)]
        if past_by_part:
            # Inside a composite, one forecaster may need ahead what another does not.
            never_ahead = set.intersection(*map(set, past_by_part))
            known = [column for column in regressors if column not in never_ahead]
        elif forecaster.get_tag("capability:exogenous", True, raise_error=False):
            known = list(regressors)
        else:
            known = []
        all_past = dict.fromkeys(column for each in past_by_part for column in each)
        past = [column for column in all_past if column not in known]
        return cls(name, clone_with_calendars(forecaster), known, past)

    @property
    def is_ours(self) -> bool:
        """Whether the forecaster is one of skur's own classes, and not a composite."""
        return isinstance(self.forecaster, BaseAutoregression)

    @property
    def pools(self) -> bool:
        """Whether the forecaster, or one of skur's inside it, pools its series."""
        return any(part._pools for part in skur_parts(self.forecaster))

    @property
    def needs_pooled_sums(self) -> bool:
        """Whether an earlier pass must add up pooled sums over the whole table."""
        return self.pools and self.is_ours

    def gives_bounds(self, cumulative: bool) -> bool:
        """Tell whether the forecaster gives bounds, of running totals if `cumulative`.

        Those need the correlation of the steps, which sktime has no way to ask for.
        """
        if cumulative:
            return self.is_ours
        tag = self.forecaster.get_tag("capability:pred_int", False, raise_error=False)
        return bool(tag)

    def with_schema(self, schema: Schema) -> "TableForecaster":
        """Replace the names of regressors of text by the names of their dummies."""
        forecaster = self.forecaster.clone()
        for part in skur_parts(forecaster):
            if names := past_regressors(part):
                part.set_params(past_exog=schema.dummies_of(names))
        known, past = schema.dummies_of(self.known), schema.dummies_of(self.past)
        return TableForecaster(self.name, forecaster, known, past)

    def unpooled(self) -> "TableForecaster":
        """Return a copy that fits each series alone, but keeps any pretraining."""
        return replace(self, forecaster=self.forecaster._unpooled())

    def own_columns(self, rows: Records) -> Records:
        """Keep only the target and this forecaster's regressors."""
        wanted = {rows.columns[0], *self.known, *self.past}
        places = [place for place, name in enumerate(rows.columns) if name in wanted]
        if len(places) == len(rows.columns):
            return rows
        columns = [rows.columns[place] for place in places]
        return replace(rows, columns=columns, values=rows.values[:, places])

    def forecast(
        self,
        task: Task,
        context: TableContext,
        labels: pd.DataFrame,
        on_fault: OnFault,
        is_backtest: bool = False,
    ) -> list[Forecasts]:
        """Forecast a task's series, and report to `on_fault` those that fail.

        `labels` holds the ids of all series of the chunk. A composite that pools gets
        series with different last dates together, but not in a backtest, where a later
        series would show an earlier one its future.
        """
        if not self.is_ours:
            estimators = list(_nested_estimators(self.forecaster))
            runner = SktimeRunner(self.name, self._clone, estimators, labels, on_fault)
            parts = runner.run(task, context, together=self.pools and not is_backtest)
            if task.cumulative:
                return [_with_zeros_when_closed(part, task, context) for part in parts]
            return parts

        def run(part: Task) -> Forecasts:
            """Forecast some of the task's series."""
            return run_skur_forecaster(self._clone(context), part, context)

        forecasts = self._on_sound_series(run, task, context, on_fault)
        return [] if forecasts is None else [forecasts]

    def pooled_sums(self, rows: Records, context: TableContext, horizon: int) -> Any:
        """Return what some series add to the pooled sums, or None if all fail."""
        steps = np.arange(1, horizon + 1)

        def sums_of(part: Task) -> Any:
            """Return the pooled sums of some of the series."""
            y, X = sktime_data(part.rows)
            return self._clone(context)._panel_sums(y, X, steps)

        task = Task(rows, horizon, coverage=[], future_exog=[])
        return self._on_sound_series(sums_of, task, context, ignore_fault)

    def _on_sound_series(
        self,
        work: Callable[[Task], T],
        task: Task,
        context: TableContext,
        on_fault: OnFault,
    ) -> T | None:
        """Do some work of one of skur's forecasters, without the series that fail."""
        return skipping_faults(
            lambda series: work(task.take(series)),
            numbers_of(task.rows),
            on_fault,
            self.name,
            is_general=stand_in_check(work, task, context),
        )

    def _clone(self, context: TableContext) -> Any:
        """Return an unfitted clone, in which skur's forecasters know the context."""
        forecaster = self.forecaster.clone()
        for part in skur_parts(forecaster):
            part.set_config(**{CONTEXT: context})
        # A composite works on copies of its parts, made before they had the context.
        return forecaster if self.is_ours else forecaster.clone()


def skur_parts(forecaster: BaseForecaster) -> list[BaseAutoregression]:
    """List a forecaster if it is one of skur's, or else those of skur inside it."""
    estimators = _nested_estimators(forecaster)
    return [each for each in estimators if isinstance(each, BaseAutoregression)]


def past_regressors(forecaster: BaseAutoregression) -> list[Hashable]:
    """List the columns that a forecaster's ``past_exog`` names, if it has that."""
    return list(past_names(getattr(forecaster, "past_exog", None)))


def _with_zeros_when_closed(
    forecasts: Forecasts, task: Task, context: TableContext
) -> Forecasts:
    """Set the forecasts of closed dates to 0, so that running totals pass over them."""
    task = task.take(np.searchsorted(numbers_of(task.rows), forecasts.numbers))
    is_closed = [task.closed_ahead(origin, context) for origin in range(task.n_origins)]
    values = np.where(np.stack(is_closed)[..., None], 0.0, forecasts.values)
    return replace(forecasts, values=values)


def _nested_estimators(value: Any) -> Iterator[Any]:
    """Yield an estimator, and then the estimators at any depth in its parameters."""
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list | tuple):
        for item in value:
            yield from _nested_estimators(item)
    elif hasattr(value, "get_params") and not isinstance(value, type):
        yield value
        if not isinstance(value, BaseAutoregression):
            yield from _nested_estimators(value.get_params(deep=False))
