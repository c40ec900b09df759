"""Cut a panel into batches that the core can solve together in bounded memory."""

from collections.abc import Iterator

import numpy as np

from skur._core.algebra.arrays import Ints
from skur._core.forecasts.contract import Plan
from skur._series.panel import Panel

_BUDGET = 2**20  # numbers in a batch's main arrays, of which the core holds a few sets
_REUSED_BYTES = 31 * 2**20


def by_length(series: Ints, cost: Ints) -> Iterator[Ints]:
    """Group series of similar `cost`. In a batch all are padded to the costliest."""
    series = series[np.argsort(-cost[series], kind="stable")]
    while len(series):
        size = max(_BUDGET // int(cost[series[0]]), 1)
        yield series[:size]
        series = series[size:]


def unplanned_batches(panel: Panel, n_deterministic: int) -> Iterator[Ints]:
    """Yield all series, in batches small enough to be planned."""
    width = n_deterministic + len(panel.exog_columns) + 4
    return by_length(np.arange(len(panel.names)), panel.length * width)


def planned_batches(
    panel: Panel, plan: Plan, n_deterministic: int, series: Ints, furthest: Ints
) -> Iterator[Ints]:
    """Yield `series` in batches that share their largest order and seasonal period."""
    if len(series) > 1:
        # Once glibc has freed a block this large, it stops handing each batch's memory
        # back to the system, and the next batch need not fault it in again.
        np.empty(_REUSED_BYTES, dtype=np.uint8)
    n_exog = len(panel.exog_columns)
    width = plan.max_order + n_deterministic + n_exog
    cost = width * (panel.length + plan.max_order * (width + furthest))
    cost += (n_exog * furthest) ** 2
    kinds = plan.sp[series] * (plan.max_order.max() + 1) + plan.max_order[series]
    for kind in np.unique(kinds):
        yield from by_length(series[kinds == kind], cost)
