"""Answer a request with forecasts, and explain any that cannot be had."""

import warnings

import numpy as np

from skur._core.algebra.arrays import Bools, Floats, Ints
from skur._core.forecasts.contract import Forecast, Strategy
from skur._core.forecasts.stability import explosive_roots
from skur._series.horizon import Request
from skur._series.panel import Panel
from skur._series.records import Records
from skur.forecasters._fit import Fit, Solved

_STABILIZE = "Use unit_root=True, a lower order, a log transform, or MultistepAverager."


@np.errstate(over="ignore", invalid="ignore")  # what overflows is refused below
def predict(
    fit: Fit, strategy: Strategy, request: Request, exog: Records | None, spread: bool
) -> Forecast:
    """Forecast each pair. In the sample that is one step ahead, or NaN without lags."""
    table = np.full((3, len(request.steps)), np.nan)
    roots = np.zeros(len(fit.history.names))
    for solved in fit.solve(strategy, request):
        steps = request.steps[solved.rows]
        if (ahead := steps > 0).any():
            future = _future_exog(fit.history, exog, solved.series, solved.steps[-1])
            forecast = solved.model.forecast(solved.history, future, spread)
            _enter(table, solved, ahead, forecast, solved.step_index)
            last = np.zeros_like(solved.series)
            np.maximum.at(last, solved.owner, solved.step_index)
            roots[solved.series] = explosive_roots(
                solved.model, solved.history, forecast.mean, last
            )
        if (inside := ~ahead & (-steps < solved.history.values.shape[1])).any():
            _enter(
                table, solved, inside, solved.model.fitted(solved.history), steps - 1
            )

    prediction = Forecast(*table)
    _check_finite(fit, strategy, request, exog, prediction.mean)
    if spread:
        _check_spread(fit.history, request, prediction)
    if len(exploding := np.flatnonzero(roots)):
        problem = (
            f"has explosive forecasts: the largest root of its fit is "
            f"{roots[exploding[0]]:.4f}, above 1. {_STABILIZE}"
        )
        warnings.warn(fit.history.names.describe(exploding, problem), stacklevel=1)
    return prediction


def _future_exog(
    panel: Panel, exog: Records | None, series: Ints, horizon: int
) -> Floats:
    if panel.exog is not None and exog is None:
        raise ValueError(
            f"fit was given X, so forecasts need it too. Pass X with the columns "
            f"{panel.exog_columns} for the dates ahead."
        )
    return panel.on_grid(exog, series, range(1, horizon + 1))


def _enter(
    table: Floats, solved: Solved, which: Bools, forecast: Forecast, column: Ints
) -> None:
    parts = (forecast.mean, forecast.sd, forecast.dof)
    for out, part in zip(table, parts, strict=True):
        out[solved.rows[which]] = part[solved.owner[which], column[which]]


def _check_finite(
    fit: Fit, strategy: Strategy, request: Request, exog: Records | None, mean: Floats
) -> None:
    """Find why a forecast is missing: too few rows, a hole in X, or an overflow."""
    ok = np.isfinite(mean) | (request.steps <= 0)
    if ok.all():
        return
    fit.check_reach(strategy, request)
    if exog is not None:
        _check_exog(fit.history, exog, request.series[~ok], request.steps[~ok])
    _refuse_unless(
        ok,
        fit.history,
        request,
        f"has explosive forecasts that overflow at step {{step}}. {_STABILIZE}",
    )


def _check_exog(panel: Panel, exog: Records, series: Ints, steps: Ints) -> None:
    """Refuse failed pairs that have a hole in X, naming the one nearest the step."""
    distinct, owner = np.unique(series, return_inverse=True)
    holes = np.isnan(panel.on_grid(exog, distinct, range(1, steps.max() + 1)))
    so_far = np.logical_or.accumulate(holes.any(axis=1), axis=-1)[owner, steps - 1]
    if so_far.any():
        pair = so_far.argmax()
        step, column = np.argwhere(holes[owner[pair], :, : steps[pair]].T)[-1]
        raise panel.names.error(
            series[so_far],
            f"needs X at {panel.date(series[pair], step + 1)} for step {steps[pair]}, "
            f"but column {exog.columns[column]!r} has no value there. Give X a row for "
            "every date up to the last step.",
        )


def _check_spread(panel: Panel, request: Request, prediction: Forecast) -> None:
    no_forecast = np.isnan(prediction.mean)
    _refuse_unless(
        no_forecast | (prediction.dof > 0),
        panel,
        request,
        "has no degrees of freedom left for an interval at step {step}. Give it more "
        "data, or ask for a lower order or fewer trend, seasonal or X columns.",
    )
    _refuse_unless(
        no_forecast | np.isfinite(prediction.sd),
        panel,
        request,
        f"has no finite variance at step {{step}}: its fit is explosive, or X has a "
        f"hole before that step. Fill X. {_STABILIZE}",
    )


def _refuse_unless(ok: Bools, panel: Panel, request: Request, problem: str) -> None:
    """Raise for the requested pairs that are not `ok`; `problem` may hold {step}."""
    if not ok.all():
        problem = problem.format(step=request.steps[ok.argmin()])
        raise panel.names.error(request.series[~ok], problem)
