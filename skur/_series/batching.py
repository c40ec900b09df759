"""Cut a panel into batches that the core can solve together in bounded memory."""

from collections.abc import Iterator

import numpy as np

from skur._core.algebra.arrays import Ints, groups
from skur._core.forecasts.contract import Plan
from skur._series.panel import Panel

# Numbers in a batch's main arrays, of which the core holds a few sets. Fewer, and
# NumPy's cost for each call shows.
_BUDGET = 2_000_000
_REUSED_BYTES = 31 * 2**20


def by_length(series: Ints, cost: Ints) -> Iterator[Ints]:
    """Group series of similar `cost`. In a batch all are padded to the costliest."""
    series = series[np.argsort(-cost[series], kind="stable")]
    while len(series):
        size = max(_BUDGET // int(cost[series[0]]), 1)
        yield series[:size]
        series = series[size:]


def unplanned_batches(panel: Panel, n_other: int) -> Iterator[Ints]:
    """Yield all series, in batches small enough to be planned."""
    width = n_other + 4
    return by_length(np.arange(len(panel.names)), panel.length * width)


def planned_batches(
    panel: Panel, plan: Plan, n_other: int, series: Ints, furthest: Ints
) -> Iterator[Ints]:
    """Yield `series` in batches that share their `Plan.kinds`."""
    if len(series) > 1:
        # Once glibc has freed a block this large, it stops handing each batch's memory
        # back to the system, and the next batch need not fault it in again.
        np.empty(_REUSED_BYTES, dtype=np.uint8)
    width = plan.max_order + n_other
    cost = width * (panel.length + plan.max_order * (width + furthest))
    for places in groups(*(kind[series] for kind in plan.kinds)):
        yield from by_length(series[places], cost)
