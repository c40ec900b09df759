"""Answer a request with forecasts, and explain any that cannot be had."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from skur._core.algebra.arrays import Bools, Floats, Ints
from skur._core.averager.model import Average
from skur._core.data.batch import Batch, Future
from skur._core.forecasts.contract import Model
from skur._core.forecasts.distribution import Forecast
from skur._core.forecasts.stability import Runaways
from skur._fitted.fit import Fit, Solved
from skur._series.horizon import Request
from skur._series.panel import Panel
from skur._series.rows.names import Names
from skur._series.rows.records import Records
from skur._warnings import warn

_STABILIZE = (
    "Use a log transform or a lower order. For the paper's classes, unit_root=True "
    "helps too, as does MultistepAverager in their place."
)


@dataclass(frozen=True)
class Question:
    """What to read from each pair's distribution, one batch at a time."""

    # Writes into all the answers those of a batch's chosen pairs, from their forecasts.
    fill: Callable[[Floats, Forecast, Solved, Bools], None]
    n_columns: int = 1
    spread: bool = True
    instead: Callable[[Model, Batch, Future | None], Forecast] | None = None  # of `ask`

    @classmethod
    def of(
        cls, read: Callable[[Forecast], Floats], n_columns: int = 1, spread: bool = True
    ) -> "Question":
        """Ask for the (r, n_columns) answers that `read` gives for r forecasts."""

        def fill(out: Floats, forecast: Forecast, solved: Solved, which: Bools) -> None:
            out[solved.rows[which]] = read(forecast)

        return cls(fill, n_columns, spread)

    def ask(self, model: Model, history: Batch, future: Future | None) -> Forecast:
        """Forecast the steps ahead, or without a future the dates of `history`."""
        if self.instead:
            return self.instead(model, history, future)
        if future is None:
            return model.fitted(history)
        return model.forecast(history, future, self.spread)


MEAN = Question.of(lambda forecast: forecast.mean[:, None], spread=False)
VARIANCE = Question.of(lambda forecast: forecast.variance()[:, None])


def quantiles(alpha: list[float]) -> Question:
    """Ask for a column for each probability."""
    return Question.of(lambda forecast: forecast.quantiles(np.array(alpha)), len(alpha))


@np.errstate(over="ignore", invalid="ignore")  # what overflows is refused below
def predict(
    fit: Fit, request: Request, exog: Records | None, question: Question
) -> Floats:
    """Answer for each pair. In the sample that is one step ahead, or else NaN."""
    check_given(fit, request, exog)
    answers = np.full((len(request.steps), question.n_columns), np.nan)
    mean, sd, dof = np.full((3, len(request.steps)), np.nan)
    roots, ranges = np.zeros((2, len(fit.history.names)))
    far = np.zeros((len(roots), len(fit.history.exog_columns)), bool)

    def enter(solved: Solved, which: Bools, whole: Forecast, column: Ints) -> None:
        rows = solved.rows[which]
        picked = whole.pick(solved.owner[which], column[which])
        mean[rows], sd[rows], dof[rows] = picked.mean, picked.sd, picked.dof
        question.fill(answers, picked, solved, which)

    for solved in fit.solve(request, exog):
        model, history, steps = solved.model, solved.history, request.steps[solved.rows]
        if (inside := (steps <= 0) & (-steps < history.values.shape[1])).any():
            enter(solved, inside, question.ask(model, history, None), steps - 1)
        # A closed date ahead takes step 1 if the open one before it has no forecast.
        unfilled = (request.shown[solved.rows] > 0) & np.isnan(mean[solved.rows])
        if unfilled.any():
            forecast = question.ask(model, history, solved.future)
            enter(solved, unfilled, forecast, solved.step_index)
            asked = np.zeros(forecast.mean.shape, dtype=bool)
            asked[solved.owner, solved.step_index] = True
            found = Runaways.of(model, history, solved.future, forecast.mean, asked)
            np.maximum.at(roots, solved.series, found.root)
            np.maximum.at(ranges, solved.series, found.ranges)
            if isinstance(model, Average):
                far[solved.series] |= model.far_regressors(solved.future, asked)

    check_finite(fit, request, exog, mean)
    if question.spread:
        known = ~np.isnan(mean)
        _check_spread(fit.history, request.where(known), sd[known], dof[known])
    _warn_of_runaways(fit.history.names, roots, ranges)
    _warn_of_far_regressors(fit.history, far)
    return answers


def _warn_of_far_regressors(panel: Panel, far: Bools) -> None:
    for column in np.flatnonzero(far.any(axis=0)):
        problem = (
            f"has a value of regressor {panel.exog_columns[column]!r} far outside the "
            "range seen in training, so its effect is a guess along a straight line. "
            "Check that value and its unit."
        )
        series = np.flatnonzero(far[:, column])
        warn(UserWarning(panel.names.describe(series, "far_exog", problem)))


def _warn_of_runaways(names: Names, roots: Floats, ranges: Floats) -> None:
    if len(exploding := np.flatnonzero(roots)):
        problem = (
            f"has explosive forecasts: the largest root of its fit is "
            f"{roots[exploding[0]]:.4f}, above 1. {_STABILIZE}"
        )
        warn(UserWarning(names.describe(exploding, "explosive", problem)))
    if len(absurd := np.flatnonzero((ranges > 0) & (roots == 0))):
        problem = (
            f"has a forecast that lies {ranges[absurd[0]]:,.0f} times the range of its "
            "values outside that range. It is what least squares gives, probably on "
            "too few rows. Give it more data, ask for a lower order or fewer steps, or "
            "use MultistepAverager."
        )
        warn(UserWarning(names.describe(absurd, "absurd", problem)))


def check_given(fit: Fit, request: Request, exog: Records | None) -> None:
    """Refuse to look ahead without the X that the fit needs."""
    past = fit.strategy.exog_lags.past
    columns = [
        c for place, c in enumerate(fit.history.exog_columns) if place not in past
    ]
    if columns and exog is None and request.shown.max() > 0:
        raise ValueError(
            f"fit was given X, so forecasts need it too. Pass X with the columns "
            f"{columns} for the dates ahead."
        )


def check_finite(
    fit: Fit, request: Request, exog: Records | None, mean: Floats
) -> None:
    """Find why a forecast is missing: too few rows, a hole in X, or an overflow."""
    ok = np.isfinite(mean) | (request.shown <= 0)
    if ok.all():
        return
    fit.check_reach(request)
    if fit.history.exog is not None:
        _check_exog(fit, exog, request.series[~ok], np.maximum(request.steps[~ok], 1))
    problem = f"has explosive forecasts that overflow at step {{step}}. {_STABILIZE}"
    _refuse(~ok, fit.history, request, "explosive", problem)


def _check_exog(fit: Fit, exog: Records | None, series: Ints, steps: Ints) -> None:
    """Refuse failed pairs that have a hole in X, naming the one nearest the step."""
    panel, lags = fit.history, fit.strategy.exog_lags
    distinct, owner = np.unique(series, return_inverse=True)
    earlier = panel.on_grid(panel.exog, distinct, range(-lags.reach, 1))[..., 1:]
    later = panel.future(distinct, (), int(steps.max()), exog).exog
    holes = np.isnan(np.concatenate([earlier, later], axis=2))
    holes &= lags.dates_read(*later.shape[1:])
    stops = steps + lags.reach
    so_far = np.logical_or.accumulate(holes.any(axis=1), axis=-1)[owner, stops - 1]
    if so_far.any():
        pair = so_far.argmax()
        place, column = np.argwhere(holes[owner[pair], :, : stops[pair]].T)[-1]
        step = place + 1 - lags.reach
        remedy = "Give X, or forecast_table's future, every date up to that step."
        raise panel.names.error(
            series[so_far],
            "missing_exog",
            f"needs X at {panel.date(series[pair], step)} for step {steps[pair]}, but "
            f"column {panel.exog_columns[column]!r} has no value there. "
            + (remedy if step > 0 else "Give that value to fit or update."),
        )


def _check_spread(panel: Panel, request: Request, sd: Floats, dof: Floats) -> None:
    problem = (
        "has no degrees of freedom left for an interval at step {step}. Give it more "
        "data, or ask for a lower order or fewer trend, seasonal or X columns."
    )
    _refuse(~(dof > 0), panel, request, "no_degrees_of_freedom", problem)
    problem = (
        f"has no finite variance at step {{step}}: its fit is explosive, or X has a "
        f"hole before that step. Fill X. {_STABILIZE}"
    )
    _refuse(~np.isfinite(sd), panel, request, "infinite_variance", problem)


def _refuse(bad: Bools, panel: Panel, request: Request, code: str, text: str) -> None:
    """Raise for the requested pairs that are `bad`; `text` may hold {step}."""
    if bad.any():
        problem = text.format(step=request.shown[bad.argmax()])
        raise panel.names.error(request.series[bad], code, problem)
