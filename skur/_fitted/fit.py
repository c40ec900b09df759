"""A fitted forecaster's state, and the models that it solves once for each step."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from skur._core.algebra.arrays import Ints
from skur._core.averager.strategy import Averaging
from skur._core.data.batch import Batch, Future
from skur._core.forecasts.contract import Model, Plan, Strategy
from skur._fitted.cache import ModelCache, Piece
from skur._fitted.planning import (
    check_supply,
    n_other_columns,
    plan_panel,
    training_batch,
)
from skur._fitted.pooling import OwnSums
from skur._fitted.seeds import PathSeeds
from skur._series.batching import planned_batches
from skur._series.horizon import Request
from skur._series.panel import Panel
from skur._series.rows.records import Records


@dataclass(frozen=True)
class Solved:
    """One batch of series with its model, and the requested pairs that it answers."""

    series: Ints
    history: Batch
    future: Future
    model: Model
    steps: Ints  # those of the model, starting with 1
    rows: Ints  # (r,): the pairs' numbers in the request
    owner: Ints  # (r,): their places in `series`
    step_index: Ints  # (r,): their places in `steps`; in the sample, that of step 1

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
        furthest = (
            request.furthest(n_series) if request else np.ones(n_series, np.int64)
        )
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
        return self  # nothing in it changes, as far as any result can tell

    def check_reach(self, request: Request) -> None:
        """Refuse series too short for the steps asked of them."""
        furthest = request.furthest(len(self.training.names))
        check_supply(self.strategy, self.training, furthest)

    def with_history(self, history: Panel) -> "Fit":
        """Keep all that is solved, and move the lags."""
        return replace(self, history=history)

    def solve(self, request: Request, exog: Records | None = None) -> Iterator[Solved]:
        """Yield models that answer each pair once, solving those that memory lacks."""
        wanted = np.maximum(request.steps, 1)
        unanswered = np.ones_like(request.steps, bool)
        in_use: set[Piece] = set()

        def pairs_of(piece: Piece) -> tuple[Ints, Ints, Ints]:
            owner, rows = request.rows(piece.series)
            index = np.searchsorted(piece.steps[:-1], wanted[rows])
            found = unanswered[rows] & (piece.steps[index] == wanted[rows])
            unanswered[rows[found]] = False
            return rows[found], owner[found], index[found]

        def pieces() -> Iterator[Piece]:
            yield from self.cache.pieces
            if unanswered.any():
                yield from self._new_pieces(request.where(unanswered))

        for piece in pieces():
            pairs = pairs_of(piece)
            if len(pairs[0]):
                ends = self._ends(piece, exog)
                yield Solved(piece.series, *ends, piece.model, piece.steps, *pairs)
                in_use &= {*self.cache.pieces}
                in_use.add(piece)
                self.cache.keep(piece, in_use)

    def _new_pieces(self, request: Request) -> Iterator[Piece]:
        strategy, panel = self.strategy, self.training
        if isinstance(strategy, Averaging) and strategy.pools:
            steps = np.union1d(1, np.maximum(request.steps, 1))
            own = self.own_sums.covering(steps, strategy, panel, self.plan)
            strategy = replace(strategy, pools=False, sums=strategy.sums + own)
        for series in planned_batches(
            panel,
            self.plan,
            n_other_columns(strategy, panel),
            np.flatnonzero(np.bincount(request.series)),
            request.furthest(len(panel.names)),
        ):
            steps = np.union1d(1, np.maximum(request.steps[request.rows(series)[1]], 1))
            plan = self.plan.of(series)
            batch = training_batch(strategy, panel, plan, series)
            with np.errstate(over="ignore", invalid="ignore"):  # refused if it is asked
                model = strategy.fit(batch, plan, steps)
            yield Piece(series, steps, batch, model)

    def _ends(self, piece: Piece, exog: Records | None) -> tuple[Batch, Future]:
        """Return the past and the future that a piece forecasts between."""
        series, periods = piece.series, piece.training.periods
        lags, timed = self.strategy.exog_lags, self.strategy.reads_times
        future = self.history.future(series, periods, int(piece.steps[-1]), exog, timed)
        if self.history is self.training and not lags.reach:
            return piece.training, future
        history = self.history.batch(series, periods, timed)
        return lags.widen(history), lags.widen_future(history, future)
