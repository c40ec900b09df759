"""The paper's strategy: one order and one method for each step."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from skur._core.algebra.arrays import Ints
from skur._core.criteria.candidates import fit_candidates
from skur._core.criteria.ranking import DIRECT, admissible, choose, plausibility
from skur._core.data.batch import Batch
from skur._core.data.lengths import (
    largest_order,
    rows_to_fit,
    rows_to_score,
    usable_rows,
)
from skur._core.data.standardized import Sample
from skur._core.data.terms import Terms
from skur._core.forecasts.contract import Plan, Supply, penalty_rate
from skur._core.forecasts.lag_family import Combination

_ROWS_PER_LAG = 4  # without gaps, K <= (n - d) / 5


@dataclass(frozen=True)
class Selection:
    """Choose among orders 1..K by a criterion, or take order K if there is none."""

    terms: Terms
    max_order: int | None = None
    criterion: str | None = "mic"
    penalty: float | Callable[[int], float] = 2.0
    method: str = "auto"
    always_direct: bool = False  # at steps too long to score, too

    @property
    def n_deterministic(self) -> int:
        """The number of deterministic columns."""
        return len(self.terms.names)

    def plan(self, batch: Batch, calendar_sp: Ints) -> Plan:
        """Settle K and C_n for each series."""
        n_observed = batch.observed.sum(axis=1)
        order = largest_order(batch, self.terms, self.max_order, _ROWS_PER_LAG)
        sp = np.full_like(order, self.terms.sp)
        return Plan(order, sp, penalty_rate(self.penalty, n_observed))

    def supply(self, batch: Batch, furthest: Ints) -> Supply:
        """Count the rows of the most demanding regression that cannot be done without.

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

    def fit(self, batch: Batch, plan: Plan, steps: Ints) -> Combination:
        """Score the candidates and choose."""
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
        return Combination(
            candidates,
            choose(candidates.scores, allowed),
            plausibility(
                candidates.scores, allowed, sample.n_observed[:, None] / steps
            ),
        )
