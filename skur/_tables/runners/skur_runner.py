"""Run one of skur's own forecasters, which take any mix of calendars in one panel."""

from functools import partial

import numpy as np
import pandas as pd

from skur._algebra.arrays import Bools, Floats
from skur._fitted.running_totals import quantiles_of_running_totals
from skur._series.frequency.inference import TableContext
from skur._series.horizon import Request
from skur._tables.chunks.lookup import numbers_of
from skur._tables.runners.task import (
    Forecasts,
    Task,
    forecasts_with_bounds,
    move_through_origins,
)
from skur.forecasters._base import BaseAutoregression
from skur.forecasters._inputs import request_of


def run_skur_forecaster(
    forecaster: BaseAutoregression, task: Task, context: TableContext
) -> Forecasts:
    """Fit an unfitted forecaster on a task's series, and forecast from each origin."""
    step_coverage = [] if task.cumulative else task.coverage
    by_origin = []
    for origin, X in enumerate(move_through_origins(forecaster, task)):
        forecasts = forecasts_with_bounds(forecaster, X, step_coverage)
        columns = [forecasts.to_numpy()]
        if task.effects:
            with_baseline = forecaster.get_effects(X=X).to_numpy()
            columns.append(with_baseline[:, 1:])
        if task.cumulative:
            is_counted = _counted_steps(task, origin, context)
            columns = [np.where(is_counted.reshape(-1, 1), c, 0.0) for c in columns]
            bounds = _running_total_bounds(forecaster, X, task.coverage, is_counted)
            columns.insert(1, bounds)
        by_origin.append(np.hstack(columns).reshape(task.n_series, task.horizon, -1))
    dates = forecasts.index.get_level_values(-1)
    return Forecasts(numbers_of(task.rows), dates, np.stack(by_origin))


def _counted_steps(task: Task, origin: int, context: TableContext) -> Bools:
    """Flag the steps that add to running totals: those asked for and open, (S, H)."""
    is_open = ~task.closed_ahead(origin, context)
    if task.counted_steps is None:
        return is_open
    is_asked = np.zeros_like(is_open)
    np.put_along_axis(is_asked, task.counted_steps[origin] - 1, True, axis=1)
    return is_asked & is_open


def _running_total_bounds(
    forecaster: BaseAutoregression,
    X: pd.DataFrame | None,
    coverage: list[float],
    is_counted: Bools,
) -> Floats:
    """Return the bounds of the running totals of the counted steps: (S * H, bounds).

    A step that is not counted keeps the bounds of the step before it, or else has 0.
    """
    if not coverage:
        return np.empty((is_counted.size, 0))
    tails = [side * level / 2 for level in coverage for side in (-1, 1)]
    alpha = 0.5 + np.array(tails)
    all_steps = request_of(forecaster._fitted.history, forecaster.fh)
    request = _request_for_counted_steps(all_steps, is_counted)
    answer = partial(forecaster._answer, request, X)
    quantiles = quantiles_of_running_totals(answer, len(is_counted), alpha)

    from_zero = np.pad(quantiles, [(0, 0), (1, 0), (0, 0)])  # the total of no steps
    n_counted_so_far = is_counted.cumsum(axis=1)[..., None]
    bounds = np.take_along_axis(from_zero, n_counted_so_far, axis=1)
    return bounds.reshape(-1, len(alpha))


def _request_for_counted_steps(all_steps: Request, is_counted: Bools) -> Request:
    """Keep a request's counted steps, and give all series equally many of them.

    A series with fewer repeats its last one, which changes none of its earlier totals.
    """
    n_series, horizon = is_counted.shape
    counted_first = np.argsort(~is_counted, axis=1, kind="stable")
    n_counted = np.maximum(is_counted.sum(axis=1, keepdims=True), 1)
    places = np.minimum(np.arange(n_counted.max()), n_counted - 1)
    columns = np.take_along_axis(counted_first, places, axis=1)
    pairs = (horizon * np.arange(n_series)[:, None] + columns).ravel()
    return Request(
        all_steps.series[pairs], all_steps.steps[pairs], all_steps.shown[pairs]
    )
