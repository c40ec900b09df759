"""The sums that a whole panel lends to each of its series."""

import numpy as np

from skur._core.algebra.arrays import Ints
from skur._core.averager.inputs.training import Sums
from skur._core.averager.strategy import Averaging
from skur._core.forecasts.contract import Plan
from skur._fitted.planning import n_other_columns, training_batch
from skur._series.batching import planned_batches
from skur._series.panel import Panel


@np.errstate(over="ignore", invalid="ignore")
def panel_sums(strategy: Averaging, panel: Panel, plan: Plan, steps: Ints) -> Sums:
    """Pass over the panel once, a batch at a time."""
    everything, total = np.arange(len(panel.names)), Sums()
    furthest = np.full_like(everything, len(steps))
    n_other = n_other_columns(strategy, panel)
    for series in planned_batches(panel, plan, n_other, everything, furthest):
        own = plan.of(series)
        total += strategy.lend(training_batch(strategy, panel, own, series), own, steps)
    return total


class OwnSums:
    """A fit's `panel_sums`, taken once for each step."""

    def __init__(self) -> None:
        self._taken = Sums(), np.empty(0, dtype=np.int64)  # replaced whole, for threads

    def covering(
        self, steps: Ints, strategy: Averaging, panel: Panel, plan: Plan
    ) -> Sums:
        """Return sums that include these steps."""
        sums, taken = self._taken
        if len(lacking := np.setdiff1d(steps, taken)):
            # What belongs to no step comes out the same each time, so it is not added.
            sums = Sums(panel_sums(strategy, panel, plan, lacking).by_key | sums.by_key)
            self._taken = sums, np.union1d(taken, lacking)
        return sums
