"""The paper's strategy: one order and one method for each step."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import ClassVar, Self

import numpy as np

from skur._algebra.arrays import Bools, Ints
from skur._ar.lag_family import LagFamily, WithPossibleUnitRoot, plausibility
from skur._ar.least_squares import DIRECT
from skur._ar.paper import admissible, choose, fit_candidates, penalty_rate
from skur._ar.rows import (
    count_direct_rows,
    largest_order,
    rows_to_fit,
    rows_to_score,
    usable_rows,
)
from skur._ar.sample import Sample, Terms, without_constant_regressors
from skur._fitted.contract import Cadence, Plan, Supply
from skur._fitted.planning import widened_batches
from skur._series.batch import Batch, ExogLags
from skur._series.horizon import Request
from skur._series.panel import Panel

_ROWS_PER_LAG = 4  # without gaps, K <= (n - d) / 5
LARGEST_DEFAULT_ORDER = 40  # without a cap, time would grow faster than the length


@dataclass(frozen=True)
class Selection:
    """Choose among orders 1..K by a criterion, or take order K if there is none."""

    reads_times: ClassVar[bool] = False

    terms: Terms
    max_order: int | None = None
    criterion: str | None = "mic"
    penalty: float | Callable[[int], float] = field(
        default=2.0, metadata={"saved": False}
    )  # the plan keeps C_n
    method: str = "auto"
    always_direct: bool = False  # at steps too long to score, too
    exog_lags: ExogLags = field(default_factory=ExogLags)

    @property
    def n_deterministic(self) -> int:
        """The number of deterministic columns."""
        return len(self.terms.names)

    @property
    def periods(self) -> tuple[int, ...]:
        """The period of the seasonal dummies, if there are any."""
        return (self.terms.sp,) if self.terms.sp > 1 else ()

    def plan(self, batch: Batch, cadence: Cadence) -> Plan:
        """Settle K and C_n for each series."""
        n_observed = batch.observed.sum(axis=1)
        periods = np.full((len(n_observed), 1), self.terms.sp)
        c_n = penalty_rate(self.penalty, n_observed)
        return Plan(self.largest_orders(batch), periods, c_n)

    def largest_orders(self, batch: Batch) -> Ints:
        """Return each series' K: (B,)."""
        if self.max_order:
            return np.full(len(batch.values), self.max_order)
        return largest_order(batch, self.terms, _ROWS_PER_LAG, LARGEST_DEFAULT_ORDER)

    def supply(self, batch: Batch, furthest: Ints) -> Supply:
        """Count the rows that each series has, and needs, for its largest required fit.

        A default order can fall to 1, but a given one is never lowered.
        """
        order, first = self.max_order or 1, np.ones_like(furthest)
        sample = Sample.of(batch, self.terms, range(1, order + 1))
        if self.criterion and self.max_order:
            step, needed = first, rows_to_score(sample)
        else:
            step = furthest if self.always_direct else first
            needed = rows_to_fit(sample, order)
        return Supply(usable_rows(sample, step)[:, -1], needed, order + step)

    def can_reach(self, panel: Panel, request: Request) -> Bools:
        """Tell which pairs of a series and a step have the rows for a fit: (R,).

        Only a forecaster that is always direct needs more rows than step 1 did. With
        gaps, a near step can have fewer rows than a far one, so each is counted.
        """
        has_rows, order = np.ones(len(request.steps), bool), self.max_order or 1
        for series, batch in widened_batches(self, panel) if self.always_direct else ():
            owner, pairs = request.rows(series)
            if len(pairs):
                wanted = np.maximum(request.steps[pairs], 1)
                steps, step_index = np.unique(wanted, return_inverse=True)
                sample = Sample.of(batch, self.terms, range(1, order + 1))
                n_rows = count_direct_rows(sample, steps)[owner, step_index]
                has_rows[pairs] = n_rows >= rows_to_fit(sample, order)[owner]
        return has_rows

    def for_panel(self, panel: Panel, plan: Plan, steps: Ints, memo: dict) -> Self:
        """Return the strategy itself, since each series is fitted alone."""
        return self

    def fit(self, batch: Batch, plan: Plan, steps: Ints) -> LagFamily:
        """Fit and score every candidate, and choose one for each step."""
        largest = int(plan.max_order[0])
        orders = range(1 if self.criterion else largest, largest + 1)
        sample = Sample.of(batch, self.terms, orders)
        candidates = fit_candidates(
            sample, steps, self.criterion, plan.c_n, self.always_direct
        )
        allowed = admissible(candidates.scores, self.method)
        if self.always_direct:
            allowed[~candidates.scored] = False
            allowed[~candidates.scored, DIRECT, 0] = True
        shares = choose(candidates.scores, allowed)
        n_over_h = sample.n_observed[:, None] / steps
        variance_weights = plausibility(candidates.scores, allowed, n_over_h)
        if self.terms.unit_root:
            return LagFamily(candidates, shares, variance_weights)
        with_root = partial(self._fit_with_root, batch, plan, steps)
        return WithPossibleUnitRoot(
            candidates, shares, variance_weights, with_root, plan.c_n
        )

    def _fit_with_root(self, batch: Batch, plan: Plan, steps: Ints) -> LagFamily:
        """Fit the same forecaster with a unit root imposed, for the intervals."""
        # Differencing lowers the degree of the trend by one. So it removes a constant,
        # also one that was given as a column of X.
        trend = "c" if self.terms.trend == "ct" else "n"
        batch = without_constant_regressors(batch)
        terms = replace(self.terms, trend=trend, unit_root=True)
        return replace(self, terms=terms).fit(batch, plan, steps)
