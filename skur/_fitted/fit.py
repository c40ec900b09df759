"""A fitted forecaster's state, and the models that it solves once for each step."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from skur._algebra.arrays import Ints
from skur._averager.pooling import OwnSums
from skur._averager.strategy import Averaging
from skur._fitted.batching import planned_batches
from skur._fitted.cache import ModelCache, Piece
from skur._fitted.contract import Model, Plan, Strategy
from skur._fitted.planning import (
    check_reach,
    n_other_columns,
    plan_panel,
    training_batch,
)
from skur._fitted.seeds import PathSeeds
from skur._series.batch import Batch, Future
from skur._series.horizon import Request
from skur._series.panel import Panel
from skur._series.rows.records import Records


@dataclass(frozen=True)
class Solved:
    """One batch of series with its model, and the part of a request that it answers.

    A request lists *pairs* of a series and a step. This batch answers r of them.
    """

    series: Ints
    training: Batch  # what the model was fitted to
    history: Batch  # what it forecasts from
    future: Future
    model: Model
    steps: Ints  # for which the model was solved, starting with 1
    rows: Ints  # (r,): the pairs' numbers in the request
    owner: Ints  # (r,): the places of the pairs' series in `series`
    step_index: Ints  # (r,): the pairs' places in `steps`; in the sample, step 1's

    def by_pair(self, array: NDArray) -> NDArray:
        """Pick each pair's entry: (B, S, ...) -> (r, ...)."""
        return array[self.owner, self.step_index]


@dataclass(frozen=True, eq=False)
class Fit:
    """The data, the plan and the strategy, from which any step follows."""

    strategy: Strategy
    training: Panel  # gives the coefficients and choices
    history: Panel  # gives the lags; newer after an update without refitting
    plan: Plan
    path_seeds: PathSeeds
    cache: ModelCache = field(default_factory=ModelCache, metadata={"saved": False})
    own_sums: OwnSums = field(default_factory=OwnSums, metadata={"saved": False})

    @classmethod
    def of(cls, strategy: Strategy, panel: Panel, request: Request | None) -> "Fit":
        """Plan each series, and solve as much of `request` as memory will keep."""
        n_series = len(panel.names)
        furthest = np.ones(n_series, np.int64)
        if request:
            furthest = request.furthest(n_series)
        plan = plan_panel(strategy, panel, furthest)
        is_pooled = isinstance(strategy, Averaging) and strategy.pools
        fit = cls(strategy, panel, panel, plan, PathSeeds.of(panel.names, is_pooled))
        in_use: set[Piece] = set()
        for piece in fit._new_pieces(request) if request else ():
            in_use.add(piece)
            if not fit.cache.keep(piece, in_use):
                break
        return fit

    def __deepcopy__(self, memo: dict) -> Self:
        """Return the fit itself, since nothing that affects a result can change."""
        return self

    def check_reach(self, request: Request) -> None:
        """Refuse series too short for the steps asked of them."""
        check_reach(self.strategy, self.training, request)

    def with_history(self, history: Panel) -> "Fit":
        """Return a fit that forecasts from a newer history with the same models."""
        return replace(self, history=history)

    def solve(self, request: Request, exog: Records | None = None) -> Iterator[Solved]:
        """Yield batches with their models, which together answer each pair once.

        Cached models are used first, and the others are solved as they are needed.
        """
        model_steps = np.maximum(request.steps, 1)  # the sample is forecast by step 1
        is_unanswered = np.ones_like(request.steps, bool)
        in_use: set[Piece] = set()

        def pieces() -> Iterator[Piece]:
            """Yield the cached models, and then new ones for the pairs left over."""
            yield from self.cache.pieces
            if is_unanswered.any():
                yield from self._new_pieces(request.where(is_unanswered))

        for piece in pieces():
            owner, rows = request.rows(piece.series)
            step_index = np.searchsorted(piece.steps[:-1], model_steps[rows])
            has_step = piece.steps[step_index] == model_steps[rows]
            answers = has_step & is_unanswered[rows]
            if not answers.any():
                continue
            is_unanswered[rows[answers]] = False
            history, future = self._history_and_future(piece, exog)
            yield Solved(
                series=piece.series,
                training=piece.training,
                history=history,
                future=future,
                model=piece.model,
                steps=piece.steps,
                rows=rows[answers],
                owner=owner[answers],
                step_index=step_index[answers],
            )
            in_use.intersection_update(self.cache.pieces)  # so dropped ones are freed
            in_use.add(piece)
            self.cache.keep(piece, in_use)

    def _new_pieces(self, request: Request) -> Iterator[Piece]:
        """Solve the series and steps of a request, one batch at a time."""
        strategy, panel = self._strategy_for(request), self.training
        for series in planned_batches(
            panel,
            self.plan,
            n_other_columns(strategy, panel),
            np.flatnonzero(np.bincount(request.series)),
            request.furthest(len(panel.names)),
        ):
            _, rows = request.rows(series)
            steps = _steps_to_solve(request.steps[rows])
            plan = self.plan.of(series)
            batch = training_batch(strategy, panel, plan, series)
            # A forecast that overflows is refused later, and only if it is asked for.
            with np.errstate(over="ignore", invalid="ignore"):
                model = strategy.fit(batch, plan, steps)
            yield Piece(series, steps, batch, model)

    def _strategy_for(self, request: Request) -> Strategy:
        """Return the strategy, with the panel's own pooled sums added if it pools."""
        strategy = self.strategy
        if not (isinstance(strategy, Averaging) and strategy.pools):
            return strategy
        steps = _steps_to_solve(request.steps)
        own = self.own_sums.covering(steps, strategy, self.training, self.plan)
        return replace(strategy, pools=False, sums=strategy.sums + own)

    def _history_and_future(
        self, piece: Piece, exog: Records | None
    ) -> tuple[Batch, Future]:
        """Lay out the history that a piece forecasts from, and the dates ahead."""
        series, periods = piece.series, piece.training.periods
        lags, with_times = self.strategy.exog_lags, self.strategy.reads_times
        horizon = int(piece.steps[-1])
        future = self.history.future(series, periods, horizon, exog, with_times)
        if self.history is self.training and not lags.reach:
            return piece.training, future
        history = self.history.batch(series, periods, with_times)
        return lags.widen(history), lags.widen_future(history, future)


def _steps_to_solve(requested: Ints) -> Ints:
    """Return step 1 and the requested steps ahead, in order and without repeats."""
    return np.union1d(1, np.maximum(requested, 1))
