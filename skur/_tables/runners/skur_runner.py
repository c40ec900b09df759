"""Run one of skur's own forecasters, which take any mix of calendars in one panel."""

from functools import partial

import numpy as np
import pandas as pd

from skur._core.algebra.arrays import Floats
from skur._fitted.running_totals import quantiles_of_running_totals
from skur._series.horizon import Request
from skur._tables.chunks.lookup import numbers_of
from skur._tables.runners.task import (
    Forecasts,
    Task,
    forecasts_with_bounds,
    move_through_origins,
)
from skur._warnings import warn
from skur.forecasters._base import BaseAutoregression, request_of

_CLOSED_DATES = (
    "has days or hours that never hold a value. Each gets the forecast of the open one "
    "before it, and the running totals count that forecast again. If the value is 0 "
    "on those dates, write 0, or leave their rows out."
)


def run_skur_forecaster(forecaster: BaseAutoregression, task: Task) -> Forecasts:
    """Fit an unfitted forecaster on a task's series, and forecast from each origin."""
    step_coverage = [] if task.cumulative else task.coverage
    by_origin = []
    for origin, X in enumerate(move_through_origins(forecaster, task)):
        forecasts = forecasts_with_bounds(forecaster, X, step_coverage)
        columns = [forecasts.to_numpy()]
        if task.cumulative:
            columns.append(_running_total_bounds(forecaster, X, task, origin))
        if task.effects:
            with_baseline = forecaster.get_effects(X=X).to_numpy()
            columns.append(with_baseline[:, 1:])
        by_origin.append(np.hstack(columns).reshape(task.n_series, task.horizon, -1))
    dates = forecasts.index.get_level_values(-1)
    return Forecasts(numbers_of(task.rows), dates, np.stack(by_origin))


def _running_total_bounds(
    forecaster: BaseAutoregression, X: pd.DataFrame | None, task: Task, origin: int
) -> Floats:
    """Return the bounds of the running totals from one origin: (S * H, bounds).

    A step that the totals do not count has NaN.
    """
    is_counted = np.full(task.n_series * task.horizon, task.counted_steps is None)
    if task.counted_steps is not None:
        first_rows = task.horizon * np.arange(task.n_series)[:, None]
        is_counted[first_rows + task.counted_steps[origin] - 1] = True
    request = request_of(forecaster._fitted.history, forecaster.fh).where(is_counted)
    _warn_of_repeated_steps(request, task)

    tails = [side * level / 2 for level in task.coverage for side in (-1, 1)]
    bounds = np.full((len(is_counted), len(tails)), np.nan)
    if task.coverage:
        answer = partial(forecaster._answer, request, X)
        alpha = 0.5 + np.array(tails)
        quantiles = quantiles_of_running_totals(answer, task.n_series, alpha)
        bounds[is_counted] = quantiles.reshape(-1, len(alpha))
    return bounds


def _warn_of_repeated_steps(request: Request, task: Task) -> None:
    """Warn of series whose running totals count a closed date as if it were open."""
    steps = request.steps.reshape(task.n_series, -1)
    has_repeats = (np.diff(steps, prepend=0) == 0).any(axis=1)
    if has_repeats.any():
        series = np.flatnonzero(has_repeats)
        warn(UserWarning(task.rows.names.describe(series, "closed", _CLOSED_DATES)))
