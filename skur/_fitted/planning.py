"""Settle the plan of every series in a panel, and refuse those that are too short."""

from collections.abc import Iterator

import numpy as np

from skur._core.algebra.arrays import Ints
from skur._core.data.batch import Batch
from skur._core.forecasts.contract import Cadence, Plan, Strategy
from skur._series.batching import unplanned_batches
from skur._series.panel import Panel
from skur._series.time.seasons import calendar_periods, step_lengths


def plan_panel(strategy: Strategy, panel: Panel, furthest: Ints) -> Plan:
    """Plan each series for forecasts up to its `furthest` step."""
    periods, lengths = calendar_periods(panel.calendar), step_lengths(panel.calendar)
    places, parts = [], []
    for series, batch in _supplied_batches(strategy, panel, furthest):
        places.append(series)
        parts.append(strategy.plan(batch, Cadence(periods[series], lengths[series])))
    joined = Plan.joined(parts)
    return joined.of(np.concatenate(places).argsort())


def check_supply(strategy: Strategy, panel: Panel, furthest: Ints) -> None:
    """Refuse series too short for their `furthest` step."""
    for _ in _supplied_batches(strategy, panel, furthest):
        pass


def training_batch(strategy: Strategy, panel: Panel, plan: Plan, series: Ints) -> Batch:
    """Lay out the series that share `plan`, as the strategy wants them."""
    batch = panel.batch(series, plan.shared_periods, strategy.reads_times)
    return strategy.exog_lags.widen(batch)


def n_other_columns(strategy: Strategy, panel: Panel) -> int:
    """Count the columns of a regression besides its lags."""
    n_exog = len(panel.exog_columns) * (1 + strategy.exog_lags.count)
    return strategy.n_deterministic + n_exog


def _supplied_batches(
    strategy: Strategy, panel: Panel, furthest: Ints
) -> Iterator[tuple[Ints, Batch]]:
    """Yield every batch, then refuse all series too short for their `furthest` step."""
    found, needed, span, length = np.empty((4, len(panel.names)), dtype=np.int64)
    for series in unplanned_batches(panel, n_other_columns(strategy, panel)):
        batch = strategy.exog_lags.widen(panel.batch(series, strategy.periods))
        supply = strategy.supply(batch, furthest[series])
        found[series], needed[series] = supply.found, supply.needed
        span[series], length[series] = supply.span, batch.observed.sum(axis=1)
        yield series, batch
    if len(short := np.flatnonzero(found < needed)):
        figures = (part[short[0]] for part in (found, needed, span, length))
        raise panel.names.error(short, "too_short", _shortage(*figures))


def _shortage(found: int, needed: int, span: int, length: int) -> str:
    gaps = ""
    if found != max(length - span + 1, 0):
        gaps = (
            f" with missing values, which leave {found} of the {needed} complete "
            "regression rows that it needs"
        )
    return (
        f"is too short: it needs {needed + span - 1} observations in a row, and has "
        f"{length}{gaps}. Give it more data, or ask for a lower order, fewer trend, "
        "seasonal or X columns, or (DirectAR only) fewer steps."
    )
