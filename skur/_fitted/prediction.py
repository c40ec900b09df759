"""Answer a request with forecasts, and explain any that cannot be had.

A request lists *pairs* of a series and a step. Steps up to 0 are dates in the sample.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from skur._algebra.arrays import Bools, Floats, Ints
from skur._fitted.contract import Forecast
from skur._fitted.fit import BatchQuery, Fit
from skur._series.batch import Future
from skur._series.horizon import Request
from skur._series.panel import Panel
from skur._series.rows.records import Records


class Answerable(Protocol):
    """Anything that `predict` can answer with a row of numbers for each pair."""

    @property
    def n_columns(self) -> int:
        """The length of each row."""

    @property
    def spread(self) -> bool:
        """Whether the answer needs the forecasts' distributions."""

    def answer(
        self,
        answers: Floats,
        query: BatchQuery,
        future: Future | None,
        which: Bools,
        dates: Ints,
    ) -> Forecast:
        """Write into `answers` the rows of the batch's pairs that `which` chooses.

        The forecasts are for the steps of `future`, or else for the dates of the
        history, and `dates` gives each pair's place among them. They are all returned,
        (B, N), so that `predict` can check them.
        """


class Cautions(Protocol):
    """A product's reasons to distrust forecasts, gathered to warn once of each."""

    how_to_stabilize: ClassVar[str]  # the remedy for an explosive fit
    how_to_get_rows: ClassVar[str]  # and for an interval without degrees of freedom

    def examine(self, query: BatchQuery, mean: Floats) -> None:
        """Note what is suspect in one batch's (B, S) forecasts, at the steps asked."""

    def warn(self) -> None:
        """Give one warning for each kind of suspect forecast that was found."""


@dataclass(frozen=True)
class Question:
    """Something to read from the forecast distribution of each pair."""

    # Takes all the answers, the chosen pairs' forecasts, their batch, and the choice.
    # It writes those pairs' rows into the answers.
    fill: Callable[[Floats, Forecast, BatchQuery, Bools], None]
    n_columns: int = 1
    spread: bool = True

    @classmethod
    def of(
        cls, read: Callable[[Forecast], Floats], n_columns: int = 1, spread: bool = True
    ) -> "Question":
        """Ask for the (r, n_columns) answers that `read` gives for r forecasts."""

        def fill(
            out: Floats, forecast: Forecast, query: BatchQuery, which: Bools
        ) -> None:
            """Write what `read` gives into the chosen pairs' rows."""
            out[query.rows[which]] = read(forecast)

        return cls(fill, n_columns, spread)

    def answer(
        self,
        answers: Floats,
        query: BatchQuery,
        future: Future | None,
        which: Bools,
        dates: Ints,
    ) -> Forecast:
        """Forecast a batch, write the chosen pairs' rows, and return the forecasts."""
        if future is None:
            forecast = query.model.fitted(query.history)
        else:
            forecast = query.model.forecast(query.history, future, self.spread)
        chosen = forecast.pick(query.owner[which], dates[which])
        self.fill(answers, chosen, query, which)
        return forecast


MEAN = Question.of(lambda forecast: forecast.mean[:, None], spread=False)
VARIANCE = Question.of(lambda forecast: forecast.variance()[:, None])


def quantiles(alpha: list[float]) -> Question:
    """Ask for a column of quantiles for each probability."""
    return Question.of(lambda forecast: forecast.quantiles(np.array(alpha)), len(alpha))


@np.errstate(over="ignore", invalid="ignore")  # what overflows is refused below
def predict(
    fit: Fit,
    request: Request,
    exog: Records | None,
    question: Answerable,
    cautions: Cautions,
) -> Floats:
    """Return a row of answers for each pair of a request.

    A date in the sample is forecast one step ahead, and gets NaN if it lacks its lags.
    """
    check_given(fit, request, exog)
    n_pairs = len(request.steps)
    answers = np.full((n_pairs, question.n_columns), np.nan)
    mean, sd, dof = np.full((3, n_pairs), np.nan)

    def answer(
        query: BatchQuery, future: Future | None, which: Bools, dates: Ints
    ) -> Forecast:
        """Answer a batch's chosen pairs, and record their moments for the checks."""
        forecast = question.answer(answers, query, future, which, dates)
        rows, places = query.rows[which], (query.owner[which], dates[which])
        mean[rows] = forecast.mean[places]
        sd[rows], dof[rows] = forecast.sd[places], forecast.dof[places]
        return forecast

    for query in fit.solve(request, exog):
        steps = request.steps[query.rows]
        is_in_sample = (steps <= 0) & (-steps < query.history.values.shape[1])
        if is_in_sample.any():
            answer(query, None, is_in_sample, steps - 1)
        # A closed date ahead takes step 1 if the open one before it has no forecast.
        is_ahead = (request.shown[query.rows] > 0) & np.isnan(mean[query.rows])
        if is_ahead.any():
            forecast = answer(query, query.future, is_ahead, query.step_index)
            cautions.examine(query, forecast.mean)

    check_finite(fit, request, exog, mean, cautions)
    if question.spread:
        known = ~np.isnan(mean)
        _check_spread(fit, request.where(known), sd[known], dof[known], cautions)
    cautions.warn()
    return answers


def check_given(fit: Fit, request: Request, exog: Records | None) -> None:
    """Refuse to look ahead without the X that the fit needs."""
    only_past = fit.strategy.exog_lags.past
    columns = enumerate(fit.history.exog_columns)
    needed = [name for place, name in columns if place not in only_past]
    if needed and exog is None and request.shown.max() > 0:
        raise ValueError(
            f"fit was given X, so forecasts need it too. Pass X with the columns "
            f"{needed} for the dates ahead."
        )


def check_finite(
    fit: Fit, request: Request, exog: Records | None, mean: Floats, cautions: Cautions
) -> None:
    """Refuse a missing forecast, and name its cause: few rows, a gap in X, overflow."""
    has_failed = ~np.isfinite(mean) & (request.shown > 0)
    if not has_failed.any():
        return
    fit.check_reach(request)
    if fit.history.exog is not None:
        steps = np.maximum(request.steps[has_failed], 1)
        _check_exog(fit, exog, request.series[has_failed], steps)
    problem = "has explosive forecasts that overflow at step {step}. "
    problem += cautions.how_to_stabilize
    _refuse(has_failed, fit.history, request, "explosive", problem)


def _check_exog(fit: Fit, exog: Records | None, series: Ints, steps: Ints) -> None:
    """Refuse the pairs that need a missing value of X, and name the latest one."""
    panel, lags = fit.history, fit.strategy.exog_lags
    distinct, owner = np.unique(series, return_inverse=True)
    past = panel.on_grid(panel.exog, distinct, range(-lags.reach, 1))[..., 1:]
    ahead = panel.future(distinct, (), int(steps.max()), exog).exog
    is_missing = np.isnan(np.concatenate([past, ahead], axis=2))
    is_missing &= lags.dates_read(*ahead.shape[1:])

    n_dates_read = steps + lags.reach
    any_so_far = np.logical_or.accumulate(is_missing.any(axis=1), axis=-1)
    lacks_value = any_so_far[owner, n_dates_read - 1]
    if not lacks_value.any():
        return
    pair = lacks_value.argmax()
    place, column = np.argwhere(is_missing[owner[pair], :, : n_dates_read[pair]].T)[-1]
    step = place + 1 - lags.reach
    if step > 0:
        remedy = "Give X, or forecast_table's future, every date up to that step."
    else:
        remedy = "Give that value to fit or update."
    raise panel.names.error(
        series[lacks_value],
        "missing_exog",
        f"needs X at {panel.date(series[pair], step)} for step {steps[pair]}, but "
        f"column {panel.exog_columns[column]!r} has no value there. {remedy}",
    )


def _check_spread(
    fit: Fit, request: Request, sd: Floats, dof: Floats, cautions: Cautions
) -> None:
    """Refuse the forecasts that have no degrees of freedom or no finite variance."""
    problem = "has no degrees of freedom left for an interval at step {step}. "
    problem += cautions.how_to_get_rows
    _refuse(~(dof > 0), fit.history, request, "no_degrees_of_freedom", problem)
    problem = (
        "has no finite variance at step {step}: its fit is explosive, or X has a "
        f"hole before that step. Fill X. {cautions.how_to_stabilize}"
    )
    _refuse(~np.isfinite(sd), fit.history, request, "infinite_variance", problem)


def _refuse(
    is_bad: Bools, panel: Panel, request: Request, code: str, problem: str
) -> None:
    """Raise an error for any bad pairs. The first one's step fills in ``{step}``."""
    if is_bad.any():
        problem = problem.format(step=request.shown[is_bad.argmax()])
        raise panel.names.error(request.series[is_bad], code, problem)
