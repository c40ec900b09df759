"""A fitted forecaster's state, and the models that it solves once for each step."""

import datetime
import hashlib
import threading
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cached_property
from typing import Any, Generic, Self, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skur._algebra.arrays import Bools, Ints
from skur._fitted.contract import Model, Plan, Strategy
from skur._fitted.planning import (
    check_reach,
    n_other_columns,
    plan_panel,
    planned_batches,
    training_batch,
)
from skur._series.batch import Batch, Future
from skur._series.horizon import Request
from skur._series.panel import Panel
from skur._series.rows.names import Names
from skur._series.rows.records import Records

StrategyT = TypeVar("StrategyT", bound=Strategy)
ModelT = TypeVar("ModelT", bound=Model, covariant=True)

CACHE_BUDGET = 256 * 2**20  # bytes for each fit, which a laptop can spare
_SCALARS = {int, float, bool, str, type(None)}

# Pooled series are correlated by their errors at this many last dates. With fewer
# the correlations are noisy, and with more each draw takes longer.
_JOINT_DATES = 250


@dataclass(frozen=True, eq=False)
class FittedBatch:
    """The solved model of one batch of series at some steps, with its training data."""

    series: Ints
    steps: Ints  # starting with 1
    training: Batch
    model: Model


class ModelCache:
    """Keeps fitted batches. Forgetting one costs time, and changes no result."""

    def __init__(self) -> None:
        self._sizes: dict[FittedBatch, int] = {}
        self._lock = threading.Lock()

    @property
    def batches(self) -> list[FittedBatch]:
        """The batches that are kept, the shortest horizon first."""
        with self._lock:
            return sorted(self._sizes, key=lambda fitted: fitted.steps[-1])

    def keep(self, fitted: FittedBatch, in_use: set[FittedBatch]) -> bool:
        """Keep a batch if there is room, and tell if another like it would fit too.

        Call it after each use, since a model grows as it caches results. Room is made
        by dropping batches that are not `in_use`, and as a last resort this one. So a
        request too large for the budget keeps its first batches for the next time.
        Dropping the oldest would keep none that is still of use by then.
        """
        size = _bytes_in(fitted)
        with self._lock:
            self._sizes[fitted] = size
            excess = sum(self._sizes.values()) - CACHE_BUDGET
            idle = [other for other in self._sizes if other not in in_use]
            for dropped in [*idle, fitted]:
                if excess > 0:
                    excess -= self._sizes.pop(dropped, 0)
            return fitted in self._sizes and excess + size <= 0


def _bytes_in(fitted: FittedBatch) -> int:
    """Return the bytes in all arrays of a batch, those of cached properties included.

    An array that is reached twice, or through several views, counts once.
    """
    sizes: dict[int, int] = {}
    pending: list[Any] = [fitted]
    for value in pending:  # the list grows as containers and dataclasses are opened
        kind = type(value)
        if kind is np.ndarray:
            while type(value.base) is np.ndarray:
                value = value.base
            sizes[id(value)] = value.nbytes
        elif kind is tuple or kind is list:
            pending += value
        elif kind is dict:
            pending += value.values()
        elif kind not in _SCALARS and id(value) not in sizes:
            sizes[id(value)] = 0
            if hasattr(value, "__dataclass_fields__"):
                pending += vars(value).values()
    return sum(sizes.values())


@dataclass(frozen=True)
class PathSeeds:
    """Each series' own seed, and how many last dates' errors correlate the series."""

    by_series: Ints
    n_joint_dates: int = 0

    @classmethod
    def of(cls, names: Names, has_joint_paths: bool) -> Self:
        """Derive each seed from the series' id, so that its place does not matter."""
        ids = _ids_as_text(names)
        seen: Counter = Counter()
        seeds = np.empty(len(ids), np.int64)
        for place, parts in enumerate(ids):
            seen[parts] += 1  # 7 and "7" may both be ids, and must not share a seed
            text = "\0".join([*parts, str(seen[parts])]).encode(errors="surrogatepass")
            # Seven bytes always fit a signed 64-bit integer.
            seeds[place] = int.from_bytes(hashlib.blake2b(text, digest_size=7).digest())
        are_correlated = has_joint_paths and len(ids) > 1
        return cls(seeds, _JOINT_DATES if are_correlated else 0)


def _ids_as_text(names: Names) -> list[tuple[str, ...]]:
    """Write out each series' key, after its column if y has several, or its name."""
    keys = names.by_series.keys
    if keys is None:
        (name,) = names.variables
        return [(_label_as_text(0 if name is None else name),)]  # sktime's default is 0
    columns = []
    for level, codes in zip(keys.levels, keys.codes, strict=True):
        texts = np.array([_label_as_text(label) for label in level.tolist()], object)
        columns.append(texts[codes])
    return list(zip(*columns, strict=True))


def _label_as_text(label: Any) -> str:
    """Write a label in one way, whichever type a reader has given it."""
    if isinstance(label, float | np.floating | Decimal):
        return str(label).removesuffix(".0")
    if isinstance(label, datetime.date):
        return str(pd.Timestamp(label)).removesuffix(" 00:00:00")
    return str(label)


@dataclass(frozen=True)
class BatchQuery(Generic[ModelT]):
    """One batch of series with its model, and the part of a request that it answers.

    A request lists *pairs* of a series and a step. This batch answers r of them.
    """

    series: Ints
    training: Batch  # what the model was fitted to
    history: Batch  # what it forecasts from
    future: Future
    model: ModelT
    steps: Ints  # for which the model was solved, starting with 1
    rows: Ints  # (r,): the pairs' numbers in the request
    owner: Ints  # (r,): the places of the pairs' series in `series`
    step_index: Ints  # (r,): the pairs' places in `steps`; in the sample, step 1's

    @cached_property
    def is_asked(self) -> Bools:
        """Whether each series is asked for each of the steps: (B, S)."""
        is_asked = np.zeros((len(self.series), len(self.steps)), dtype=bool)
        is_asked[self.owner, self.step_index] = True
        return is_asked

    def by_pair(self, array: NDArray) -> NDArray:
        """Pick each pair's entry: (B, S, ...) -> (r, ...)."""
        return array[self.owner, self.step_index]


@dataclass(frozen=True, eq=False)
class Fit(Generic[StrategyT]):
    """The data, the plan and the strategy, from which any step follows."""

    strategy: StrategyT
    training: Panel  # gives the coefficients and choices
    history: Panel  # gives the lags; newer after an update without refitting
    plan: Plan
    path_seeds: PathSeeds
    cache: ModelCache = field(default_factory=ModelCache, metadata={"saved": False})
    memo: dict = field(default_factory=dict, metadata={"saved": False})

    @classmethod
    def of(
        cls,
        strategy: StrategyT,
        panel: Panel,
        request: Request | None,
        has_joint_paths: bool = False,
    ) -> Self:
        """Plan each series, and solve as much of `request` as memory will keep."""
        n_series = len(panel.names)
        furthest = np.ones(n_series, np.int64)
        if request:
            furthest = request.furthest(n_series)
        plan = plan_panel(strategy, panel, furthest)
        seeds = PathSeeds.of(panel.names, has_joint_paths)
        fit = cls(strategy, panel, panel, plan, seeds)
        in_use: set[FittedBatch] = set()
        for fitted in fit._fit_batches(request) if request else ():
            in_use.add(fitted)
            if not fit.cache.keep(fitted, in_use):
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

    def solve(
        self, request: Request, exog: Records | None = None
    ) -> Iterator[BatchQuery]:
        """Yield batches with their models, which together answer each pair once.

        Cached models are used first, and the others are solved as they are needed.
        """
        model_steps = np.maximum(request.steps, 1)  # the sample is forecast by step 1
        is_unanswered = np.ones_like(request.steps, bool)
        in_use: set[FittedBatch] = set()

        def batches() -> Iterator[FittedBatch]:
            """Yield the cached models, and then new ones for the pairs left over."""
            yield from self.cache.batches
            if is_unanswered.any():
                yield from self._fit_batches(request.where(is_unanswered))

        for fitted in batches():
            owner, rows = request.rows(fitted.series)
            step_index = np.searchsorted(fitted.steps[:-1], model_steps[rows])
            has_step = fitted.steps[step_index] == model_steps[rows]
            answers = has_step & is_unanswered[rows]
            if not answers.any():
                continue
            is_unanswered[rows[answers]] = False
            history, future = self._history_and_future(fitted, exog)
            yield BatchQuery(
                series=fitted.series,
                training=fitted.training,
                history=history,
                future=future,
                model=fitted.model,
                steps=fitted.steps,
                rows=rows[answers],
                owner=owner[answers],
                step_index=step_index[answers],
            )
            in_use.intersection_update(self.cache.batches)  # so dropped ones are freed
            in_use.add(fitted)
            self.cache.keep(fitted, in_use)

    def _fit_batches(self, request: Request) -> Iterator[FittedBatch]:
        """Solve the series and steps of a request, one batch at a time."""
        panel, all_steps = self.training, _steps_to_solve(request.steps)
        strategy = self.strategy.for_panel(panel, self.plan, all_steps, self.memo)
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
            yield FittedBatch(series, steps, batch, model)

    def _history_and_future(
        self, fitted: FittedBatch, exog: Records | None
    ) -> tuple[Batch, Future]:
        """Lay out the history that a model forecasts from, and the dates ahead."""
        series, periods = fitted.series, fitted.training.periods
        lags, with_times = self.strategy.exog_lags, self.strategy.reads_times
        horizon = int(fitted.steps[-1])
        future = self.history.future(series, periods, horizon, exog, with_times)
        if self.history is self.training and not lags.reach:
            return fitted.training, future
        history = self.history.batch(series, periods, with_times)
        return lags.widen(history), lags.widen_future(history, future)


def _steps_to_solve(requested: Ints) -> Ints:
    """Return step 1 and the requested steps ahead, in order and without repeats."""
    return np.union1d(1, np.maximum(requested, 1))
