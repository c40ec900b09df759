"""A fitted forecaster's state, and the models that it solves on demand."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from skur._core.algebra.arrays import Ints
from skur._core.data.batch import Batch
from skur._core.forecasts.contract import Model, Plan, Strategy
from skur._series.batching import planned_batches, unplanned_batches
from skur._series.horizon import Request
from skur._series.panel import Panel


@dataclass(frozen=True)
class Solved:
    """One batch of series with its model, and the requested pairs that it answers."""

    series: Ints
    history: Batch
    model: Model
    steps: Ints  # those of the model, starting with 1
    rows: Ints  # (r,): the pairs' numbers in the request
    owner: Ints  # (r,): their places in `series`
    step_index: Ints  # (r,): their places in `steps`; in the sample, that of step 1

    def by_pair(self, array: NDArray) -> NDArray:
        """Pick each pair's entry: (B, S, ...) -> (r, ...)."""
        return array[self.owner, self.step_index]


@dataclass(frozen=True)
class Fit:
    """The data and the plan. Any step can be solved from these, so none is kept."""

    training: Panel  # gives the coefficients and choices
    history: Panel  # gives the lags; newer after an update without refitting
    plan: Plan

    @classmethod
    def of(cls, strategy: Strategy, panel: Panel, request: Request | None) -> "Fit":
        """Plan each series, and refuse those too short for it."""
        n_series, calendar_sp = len(panel.names), panel.calendar.seasonal_period
        furthest = request.furthest(n_series) if request else np.ones_like(calendar_sp)
        plan = Plan(
            np.empty_like(furthest), np.empty_like(furthest), np.empty(n_series)
        )
        for series, batch in _supplied_batches(strategy, panel, furthest):
            part = strategy.plan(batch, calendar_sp[series])
            plan.max_order[series], plan.sp[series] = part.max_order, part.sp
            plan.c_n[series] = part.c_n
        return cls(panel, panel, plan)

    def check_reach(self, strategy: Strategy, request: Request) -> None:
        """Refuse series too short for the steps asked of them."""
        furthest = request.furthest(len(self.training.names))
        for _ in _supplied_batches(strategy, self.training, furthest):
            pass

    def with_history(self, history: Panel) -> "Fit":
        """Keep the coefficients, which hold only on the grid of their fit."""
        training, everything = self.training, np.arange(len(history.names))
        kept = np.ones(len(everything), dtype=bool)
        for position in (1, 2):
            old, new = (
                panel.calendar.dates(everything, position - panel.length)
                for panel in (training, history)
            )
            kept &= old == new
        if not kept.all():
            raise history.names.error(
                everything[~kept],
                "would change its first date or its frequency, so its coefficients "
                "cannot be kept. Call update with update_params=True.",
            )
        return Fit(training, history, self.plan)

    def solve(self, strategy: Strategy, request: Request) -> Iterator[Solved]:
        """Fit the requested steps, one batch of series at a time."""
        furthest = request.furthest(len(self.history.names))
        for series in planned_batches(
            self.history,
            self.plan,
            strategy.n_deterministic,
            np.flatnonzero(np.bincount(request.series)),
            furthest,
        ):
            owner, rows = request.rows(series)
            wanted = np.maximum(request.steps[rows], 1)
            steps = np.union1d(1, wanted)
            batch = self.training.batch(series)
            model = strategy.fit(batch, self.plan.of(series), steps)
            if self.history is not self.training:
                batch = self.history.batch(series)
            index = np.searchsorted(steps, wanted)
            yield Solved(series, batch, model, steps, rows, owner, index)


def _supplied_batches(
    strategy: Strategy, panel: Panel, furthest: Ints
) -> Iterator[tuple[Ints, Batch]]:
    """Yield every batch, then refuse all series too short for their `furthest` step."""
    found, needed, span, length = np.empty((4, len(panel.names)), dtype=np.int64)
    for series in unplanned_batches(panel, strategy.n_deterministic):
        batch = panel.batch(series)
        supply = strategy.supply(batch, furthest[series])
        found[series], needed[series] = supply.found, supply.needed
        span[series], length[series] = supply.span, batch.observed.sum(axis=1)
        yield series, batch
    if len(short := np.flatnonzero(found < needed)):
        shortage = _shortage(
            *(part[short[0]] for part in (found, needed, span, length))
        )
        raise panel.names.error(short, shortage)


def _shortage(found: int, needed: int, span: int, length: int) -> str:
    gaps = ""
    if found != max(length - span + 1, 0):
        gaps = (
            f" with missing values, which leave {found} of the {needed} complete "
            "regression rows that it needs"
        )
    return (
        f"is too short: it needs {needed + span - 1} observations in a row, and has "
        f"{length}{gaps}. Give it more data, or ask for a lower order, fewer trend, "
        "seasonal or X columns, or (DirectAR only) fewer steps."
    )
