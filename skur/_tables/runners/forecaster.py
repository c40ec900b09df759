"""One forecaster on a table: the columns and the context that it is given."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster

from skur._core.algebra.arrays import Ints
from skur._series.frequency.inference import TableContext
from skur._series.rows.records import Records
from skur._tables.chunks.lookup import numbers_of
from skur._tables.chunks.notes import OnFault, ignore_fault, skipping_faults
from skur._tables.parsing.schema import Schema
from skur._tables.runners.sktime_runner import SktimeRunner
from skur._tables.runners.task import Answer, Task, as_frame, roll, y_and_x
from skur.forecasters._base import CONTEXT, BaseAutoregression
from skur.forecasters._parameters import past_names


@dataclass(frozen=True)
class TableForecaster:
    """An unfitted forecaster. Its columns are the table's until `with_schema`."""

    name: Hashable
    forecaster: BaseForecaster
    known: list[Hashable]  # the regressors that it is given ahead
    past: list[Hashable]  # those that it is given only up to the origin

    @classmethod
    def of(
        cls, name: Hashable, forecaster: Any, regressors: list[Hashable]
    ) -> "TableForecaster":
        """Check and clone a forecaster."""
        if not isinstance(forecaster, BaseForecaster):
            raise TypeError(
                "forecaster must be an sktime forecaster such as MultistepAverager(), "
                f"not {forecaster!r:.60}."
            )
        parts = [
            past_names(getattr(p, "past_exog", None)) for p in skur_parts(forecaster)
        ]
        past = list(dict.fromkeys(name for names in parts for name in names))
        # Inside a composite, one forecaster may need ahead what another does not.
        known = [n for n in regressors if not parts or any(n not in p for p in parts)]
        if not parts and not forecaster.get_tag("capability:exogenous", True, False):
            known = []
        return cls(name, forecaster.clone(), known, [n for n in past if n not in known])

    @property
    def is_ours(self) -> bool:
        """Whether it is one of skur's own classes, and not inside another."""
        return isinstance(self.forecaster, BaseAutoregression)

    @property
    def pools(self) -> bool:
        """Whether one series' forecasts depend on the others, by way of skur."""
        return any(
            getattr(part, "_pools", False) for part in skur_parts(self.forecaster)
        )

    @property
    def has_intervals(self) -> bool:
        """Whether it can give any."""
        return bool(self.forecaster.get_tag("capability:pred_int", False, False))

    def with_schema(self, schema: Schema) -> "TableForecaster":
        """Name dummies in the place of regressors of text."""
        forecaster = self.forecaster.clone()
        for part in skur_parts(forecaster):
            if past := past_names(getattr(part, "past_exog", None)):
                part.set_params(past_exog=schema.dummies_of(past))
        known, past = map(schema.dummies_of, (self.known, self.past))
        return TableForecaster(self.name, forecaster, known, past)

    def unpooled(self) -> "TableForecaster":
        """Fit each series on its own, with whatever pretraining has taught."""
        return replace(self, forecaster=self.forecaster._unpooled())

    def own_columns(self, rows: Records) -> Records:
        """Keep the target and this model's regressors."""
        names = {rows.columns[0], *self.known, *self.past}
        places = [place for place, name in enumerate(rows.columns) if name in names]
        if len(places) == len(rows.columns):
            return rows
        columns = [rows.columns[place] for place in places]
        return replace(rows, columns=columns, values=rows.values[:, places])

    def answers(
        self,
        task: Task,
        context: TableContext,
        labels: pd.DataFrame,
        on_fault: OnFault,
        is_last: bool = True,
    ) -> list[Answer]:
        """Forecast the series that can be. `labels` holds the ids of their chunk.

        Series that end on different dates may meet in a composite's pool only if that
        end `is_last`, and not a cutoff.
        """
        if not self.is_ours:
            parts = list(_parts(self.forecaster))
            runner = SktimeRunner(
                self.name, self._with_context, parts, labels, on_fault
            )
            return runner.answers(task, context, self.pools and is_last)
        attempt = partial(self._answer, task, context)
        answer = skipping_faults(attempt, numbers_of(task.rows), on_fault)
        return [answer] if answer else []

    def sums(self, rows: Records, context: TableContext, horizon: int) -> Any:
        """Return what these series add to the pool, or None."""

        def attempt(series: Ints) -> Any:
            y, X = y_and_x(as_frame(rows.take(series)))
            return self._with_context(context)._panel_sums(
                y, X, np.arange(1, horizon + 1)
            )

        return skipping_faults(attempt, numbers_of(rows), ignore_fault)

    def _answer(self, task: Task, context: TableContext, series: Ints) -> Answer:
        task = task.take(series)
        results = roll(
            self._with_context(context),
            [as_frame(task.new_rows(origin)) for origin in range(task.n_origins)],
            [as_frame(rows) for rows in task.ahead],
            task.horizon,
            task.coverage,
        )
        values = np.stack(results).reshape(len(results), len(series), task.horizon, -1)
        dates = results[-1].index.get_level_values(-1)
        return Answer(numbers_of(task.rows), dates, values)

    def _with_context(self, context: TableContext) -> Any:
        forecaster = self.forecaster.clone()
        for part in skur_parts(forecaster):
            part.set_config(**{CONTEXT: context})
        # A composite works on copies of its parts, made before they had the context.
        return forecaster if self.is_ours else forecaster.clone()


def skur_parts(forecaster: BaseForecaster) -> list[BaseAutoregression]:
    """List a forecaster if it is one of skur's, or else those inside it."""
    return [part for part in _parts(forecaster) if isinstance(part, BaseAutoregression)]


def _parts(value: Any) -> Iterator[Any]:
    """Yield an estimator, and those at any depth inside it."""
    if isinstance(value, list | tuple | dict):
        for part in value.values() if isinstance(value, dict) else value:
            yield from _parts(part)
    elif hasattr(value, "get_params") and not isinstance(value, type):
        yield value
        if not isinstance(value, BaseAutoregression):
            yield from _parts(value.get_params(deep=False))
