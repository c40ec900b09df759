"""The paper's strategy: one order and one method for each step."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from skur._core.arrays import Ints
from skur._core.batch import Batch
from skur._core.candidates import fit_candidates
from skur._core.choice import DIRECT, admissible, choose, plausibility
from skur._core.combination import Combination
from skur._core.lengths import (
    rows_to_fit,
    rows_to_score,
    schwert_order,
    supported_order,
    usable_rows,
)
from skur._core.model import Plan, Supply, penalty_rate
from skur._core.sample import Sample
from skur._core.terms import Terms

_ROWS_PER_LAG = 4  # without gaps, K <= (n - d) / 5
_TEMPERATURE = 4.0


@dataclass(frozen=True)
class Selection:
    """Choose among orders 1..K by a criterion, or take order K if there is none."""

    terms: Terms
    max_order: int | None = None
    criterion: str | None = "mic"
    penalty: float | Callable[[int], float] = 2.0
    method: str = "auto"
    always_direct: bool = False  # at steps too long to score, too

    def plan(self, batch: Batch, calendar_sp: Ints) -> tuple[Plan, Supply]:
        """Settle K and C_n for each series."""
        n_observed = batch.observed.sum(axis=1)
        cap = schwert_order(n_observed)
        sample = Sample.of(batch, self.terms, range(1, (self.max_order or cap.max()) + 1))
        rows = usable_rows(sample)
        if self.max_order is None:
            order = np.minimum(cap, supported_order(rows, sample.n_other, _ROWS_PER_LAG))
            supply = Supply(rows[:, 0], rows_to_fit(sample, 1))
        else:
            order = np.full_like(cap, self.max_order)
            to_fit = rows_to_fit(sample, self.max_order)
            supply = Supply(rows[:, -1], rows_to_score(sample) if self.criterion else to_fit)
        sp = np.full_like(order, self.terms.sp)
        return Plan(order, sp, penalty_rate(self.penalty, n_observed)), supply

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
        sharpness = sample.n_observed[:, None] / (_TEMPERATURE * steps)
        return Combination(
            candidates,
            choose(candidates.scores, allowed),
            plausibility(candidates.scores, allowed, sharpness),
        )
