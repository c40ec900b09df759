"""Settle each series' plan, refuse those too short, and cut a panel into batches."""

from collections.abc import Iterator

import numpy as np

from skur._algebra.arrays import Ints, groups
from skur._fitted.contract import Cadence, Plan, Strategy, Supply
from skur._series.batch import Batch
from skur._series.horizon import Request
from skur._series.panel import Panel
from skur._series.time.seasons import calendar_periods, step_lengths

# The numbers in a batch's main arrays, of which a fit holds a few sets. With far fewer,
# NumPy's fixed cost for each call shows, and with more the memory grows.
_BUDGET = 2_000_000
_PLANNING_COLUMNS = 4  # roughly the arrays as long as y that planning holds besides X
_REUSED_BYTES = 31 * 2**20  # just under the largest block to which glibc adapts, 32 MB


def plan_panel(strategy: Strategy, panel: Panel, furthest: Ints) -> Plan:
    """Plan each series for forecasts up to its `furthest` step."""
    periods = calendar_periods(panel.calendar)
    lengths = step_lengths(panel.calendar)
    places, plans = [], []
    for series, batch in _checked_batches(strategy, panel, furthest):
        cadence = Cadence(periods[series], lengths[series])
        places.append(series)
        plans.append(strategy.plan(batch, cadence))
    in_panel_order = np.concatenate(places).argsort()
    return Plan.joined(plans).of(in_panel_order)


def check_supply(strategy: Strategy, panel: Panel, furthest: Ints) -> None:
    """Refuse series that have too few regression rows for their `furthest` step."""
    for _ in _checked_batches(strategy, panel, furthest):
        pass


def check_reach(strategy: Strategy, panel: Panel, request: Request) -> None:
    """Refuse series that have too few regression rows for any step asked of them."""
    is_supported = strategy.can_reach(panel, request)
    if not is_supported.all():
        failing = request.where(~is_supported)
        check_supply(strategy, panel, failing.furthest(len(panel.names)))


def training_batch(strategy: Strategy, panel: Panel, plan: Plan, series: Ints) -> Batch:
    """Lay out the series that share `plan`, with the columns of X and their lags."""
    batch = panel.batch(series, plan.shared_periods, strategy.reads_times)
    return strategy.exog_lags.widen(batch)


def n_other_columns(strategy: Strategy, panel: Panel) -> int:
    """Count the columns of a regression besides the lags of y."""
    n_exog = len(panel.exog_columns) * (1 + strategy.exog_lags.count)
    return strategy.n_deterministic + n_exog


def widened_batches(strategy: Strategy, panel: Panel) -> Iterator[tuple[Ints, Batch]]:
    """Yield all series in batches that have X's lags, each with its series' numbers."""
    for series in unplanned_batches(panel, n_other_columns(strategy, panel)):
        yield series, strategy.exog_lags.widen(panel.batch(series, strategy.periods))


def _checked_batches(
    strategy: Strategy, panel: Panel, furthest: Ints
) -> Iterator[tuple[Ints, Batch]]:
    """Yield every batch, then refuse the series too short for their `furthest` step.

    The error comes last so that it can name all such series, whichever their batch.
    """
    found, needed, span, n_observed = np.empty((4, len(panel.names)), dtype=np.int64)
    for series, batch in widened_batches(strategy, panel):
        supply = strategy.supply(batch, furthest[series])
        found[series] = supply.found
        needed[series] = supply.needed
        span[series] = supply.span
        n_observed[series] = batch.observed.sum(axis=1)
        yield series, batch
    short = np.flatnonzero(found < needed)
    if len(short):
        problem = _describe_shortage(Supply(found, needed, span), n_observed, short[0])
        raise panel.names.error(short, "too_short", problem)


def _describe_shortage(supply: Supply, n_observed: Ints, series: int) -> str:
    """Say how many observations a series needs, how many it has, and what to do."""
    found, needed = supply.found[series], supply.needed[series]
    span, length = supply.span[series], n_observed[series]
    rows_without_gaps = max(length - span + 1, 0)
    gaps = ""
    if found != rows_without_gaps:
        gaps = (
            f" with missing values, which leave {found} of the {needed} complete "
            "regression rows that it needs"
        )
    return (
        f"is too short: it needs {needed + span - 1} observations in a row, and has "
        f"{length}{gaps}. Give it more data, or ask for a lower order, fewer trend, "
        "seasonal or X columns, or (with the direct method) fewer steps."
    )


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
