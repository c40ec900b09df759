"""Cut a panel into batches that the core can solve together in bounded memory."""

from collections.abc import Iterator

import numpy as np

from skur._algebra.arrays import Ints, groups
from skur._fitted.contract import Plan
from skur._series.panel import Panel

# The numbers in a batch's main arrays, of which the core holds a few sets. A judgment:
# with far fewer, NumPy's fixed cost for each call shows.
_BUDGET = 2_000_000
_PLANNING_COLUMNS = 4  # roughly the arrays as long as y that planning holds besides X
_REUSED_BYTES = 31 * 2**20  # just under the largest block to which glibc adapts, 32 MB


def by_length(series: Ints, cost: Ints) -> Iterator[Ints]:
    """Yield `series` in batches of similar `cost`, which is indexed by series.

    In a batch all series are padded to the longest, so each costs as much as that one.
    """
    remaining = series[np.argsort(-cost[series], kind="stable")]
    while len(remaining):
        size = max(_BUDGET // int(cost[remaining[0]]), 1)
        yield remaining[:size]
        remaining = remaining[size:]


def unplanned_batches(panel: Panel, n_other: int) -> Iterator[Ints]:
    """Yield all series, in batches small enough to be planned.

    `n_other` is the number of columns that a regression has besides its lags.
    """
    cost = panel.length * (n_other + _PLANNING_COLUMNS)
    return by_length(np.arange(len(panel.names)), cost)


def planned_batches(
    panel: Panel, plan: Plan, n_other: int, series: Ints, furthest: Ints
) -> Iterator[Ints]:
    """Yield `series` in batches that share a plan, and are small enough to be fitted.

    `n_other` is as in `unplanned_batches`, and `furthest` is each series' last step.
    """
    if len(series) > 1:
        # Once glibc has freed a block this large, it stops handing each batch's memory
        # back to the system, and the next batch need not fault it in again.
        np.empty(_REUSED_BYTES, dtype=np.uint8)
    n_columns = plan.max_order + n_other
    regression_rows = n_columns * panel.length
    moments_and_coefficients = n_columns * plan.max_order * (n_columns + furthest)
    cost = regression_rows + moments_and_coefficients
    for places in groups(*(kind[series] for kind in plan.kinds)):
        yield from by_length(series[places], cost)
