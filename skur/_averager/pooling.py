"""The pooled sums of a whole panel, from which each series gets its pooled prior."""

import numpy as np

from skur._algebra.arrays import Ints
from skur._averager.inputs.training import Sums
from skur._averager.strategy import Averaging
from skur._fitted.contract import Plan
from skur._fitted.planning import n_other_columns, planned_batches, training_batch
from skur._series.panel import Panel


@np.errstate(over="ignore", invalid="ignore")
def panel_sums(strategy: Averaging, panel: Panel, plan: Plan, steps: Ints) -> Sums:
    """Add up the pooled sums of every series in a panel, one batch at a time."""
    all_series = np.arange(len(panel.names))
    n_steps = np.full_like(all_series, len(steps))
    n_other = n_other_columns(strategy, panel)
    total = Sums()
    for series in planned_batches(panel, plan, n_other, all_series, n_steps):
        batch_plan = plan.of(series)
        batch = training_batch(strategy, panel, batch_plan, series)
        total += strategy.pooled_sums(batch, batch_plan, steps)
    return total


class OwnSums:
    """A cache of the fitted panel's own pooled sums, computed once for each step."""

    def __init__(self) -> None:
        # The sums and their steps are replaced together, to be safe among threads.
        self._sums_and_steps = Sums(), np.empty(0, dtype=np.int64)

    def covering(
        self, steps: Ints, strategy: Averaging, panel: Panel, plan: Plan
    ) -> Sums:
        """Return pooled sums that include these steps, computing any that are new."""
        sums, known_steps = self._sums_and_steps
        new_steps = np.setdiff1d(steps, known_steps)
        if len(new_steps):
            # Sums that belong to no step come out the same each time, so the two sets
            # are merged and not added.
            new_sums = panel_sums(strategy, panel, plan, new_steps)
            sums = Sums(new_sums.by_key | sums.by_key)
            self._sums_and_steps = sums, np.union1d(known_steps, new_steps)
        return sums
