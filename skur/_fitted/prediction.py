"""Answer a request with forecasts, and explain any that cannot be had.

A request lists *pairs* of a series and a step. Steps up to 0 are dates in the sample.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from skur._algebra.arrays import Bools, Floats, Ints
from skur._ar.collinearity import parted_regressors, warn_of_parted_regressors
from skur._ar.stability import Runaways
from skur._averager.model import Average
from skur._averager.strategy import Averaging
from skur._fitted.contract import Forecast
from skur._fitted.fit import BatchQuery, Fit
from skur._series.batch import Future
from skur._series.horizon import Request
from skur._series.panel import Panel
from skur._series.rows.records import Records
from skur._warnings import warn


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
    fit: Fit, request: Request, exog: Records | None, question: Answerable
) -> Floats:
    """Return a row of answers for each pair of a request.

    A date in the sample is forecast one step ahead, and gets NaN if it lacks its lags.
    """
    check_given(fit, request, exog)
    n_pairs = len(request.steps)
    answers = np.full((n_pairs, question.n_columns), np.nan)
    mean, sd, dof = np.full((3, n_pairs), np.nan)
    cautions = _Cautions(fit)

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

    check_finite(fit, request, exog, mean)
    if question.spread:
        known = ~np.isnan(mean)
        _check_spread(fit, request.where(known), sd[known], dof[known])
    cautions.warn()
    return answers


class _Cautions:
    """Gathers reasons to distrust forecasts from all batches, to warn once of each."""

    def __init__(self, fit: Fit) -> None:
        self._fit = fit
        shape = len(fit.history.names), len(fit.history.exog_columns)
        # By series, as in `Runaways`: zero unless the forecasts explode or are absurd.
        self._roots, self._ranges = np.zeros((2, shape[0]))
        # By series and regressor: whether it has left its range in training, and
        # whether it has parted from regressors with which it always moved.
        self._is_far, self._has_parted = np.zeros((2, *shape), bool)
        # By series: the dates since a large jump that may well pass, or zero.
        self._ages_of_doubt = np.zeros(shape[0], np.int64)

    def examine(self, query: BatchQuery, mean: Floats) -> None:
        """Note what is suspect in one batch's (B, S) forecasts, at the steps asked."""
        model, series = query.model, query.series
        asked = np.zeros(mean.shape, dtype=bool)
        asked[query.owner, query.step_index] = True
        runaways = Runaways.of(model, query.history, query.future, mean, asked)
        np.maximum.at(self._roots, series, runaways.root)
        np.maximum.at(self._ranges, series, runaways.ranges)
        if isinstance(model, Average):
            self._ages_of_doubt[series] = model.age_of_doubt(query.history)
        if not self._fit.history.exog_columns:
            return
        self._has_parted[series] |= parted_regressors(self._fit, query)
        if isinstance(model, Average):
            self._is_far[series] |= model.far_regressors(query.future, asked)

    def warn(self) -> None:
        """Give one warning for each kind of suspect forecast that was found."""
        self._warn_of_runaways()
        self._warn_of_recent_jumps()
        self._warn_of_far_regressors()
        warn_of_parted_regressors(self._fit.history, self._has_parted)

    def _warn_of_runaways(self) -> None:
        """Warn of forecasts that explode, or that lie far outside the data's range."""
        names, roots, ranges = self._fit.history.names, self._roots, self._ranges
        if len(exploding := np.flatnonzero(roots)):
            problem = (
                "has explosive forecasts: the largest root of its fit is "
                f"{roots[exploding[0]]:.4f}, above 1. {_how_to_stabilize(self._fit)}"
            )
            warn(names.warning(exploding, "explosive", problem))
        # Only the paper's classes report ranges, so the averager never advises itself.
        if len(absurd := np.flatnonzero((ranges > 0) & (roots == 0))):
            problem = (
                f"has a forecast that lies {ranges[absurd[0]]:,.0f} times the range of "
                "its values outside that range. It is what least squares gives, "
                "probably on too few rows. Give it more data, ask for a lower order or "
                "fewer steps, or use MultistepAverager."
            )
            warn(names.warning(absurd, "absurd", problem))

    def _warn_of_recent_jumps(self) -> None:
        """Warn of forecasts that depend much on whether a jump lasts."""
        panel, ages = self._fit.history, self._ages_of_doubt
        if len(series := np.flatnonzero(ages)):
            date = panel.date(series[0], 1 - ages[series[0]])
            problem = (
                f"jumped at {date}, too lately to tell if that will last, so its "
                "forecast is a guess between the old level and the new. If the values "
                "since then are wrong or will not recur, correct them or set them to "
                "NaN."
            )
            warn(panel.names.warning(series, "recent_jump", problem))

    def _warn_of_far_regressors(self) -> None:
        """Warn of each regressor whose value ahead is far outside its past range."""
        panel = self._fit.history
        for column in np.flatnonzero(self._is_far.any(axis=0)):
            problem = (
                f"has a value of regressor {panel.exog_columns[column]!r} far outside "
                "the range seen in training, so its effect is a guess along a straight "
                "line. Check that value and its unit."
            )
            series = np.flatnonzero(self._is_far[:, column])
            warn(panel.names.warning(series, "far_exog", problem))


def _how_to_stabilize(fit: Fit) -> str:
    """Return the remedies for an explosive fit that are open to this forecaster."""
    if isinstance(fit.strategy, Averaging):
        return "Use a log transform, a lower max_order or fewer steps."
    return (
        "Use a log transform or a lower order. unit_root=True helps too, as does "
        "MultistepAverager in this forecaster's place."
    )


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
    fit: Fit, request: Request, exog: Records | None, mean: Floats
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
    problem += _how_to_stabilize(fit)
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


def _check_spread(fit: Fit, request: Request, sd: Floats, dof: Floats) -> None:
    """Refuse the forecasts that have no degrees of freedom or no finite variance."""
    problem = "has no degrees of freedom left for an interval at step {step}. "
    if isinstance(fit.strategy, Averaging):
        problem += "Give it more data, or set pool=True to learn from related series."
    else:
        problem += (
            "Give it more data, or ask for a lower order or fewer trend, seasonal or X "
            "columns."
        )
    _refuse(~(dof > 0), fit.history, request, "no_degrees_of_freedom", problem)
    problem = (
        "has no finite variance at step {step}: its fit is explosive, or X has a "
        f"hole before that step. Fill X. {_how_to_stabilize(fit)}"
    )
    _refuse(~np.isfinite(sd), fit.history, request, "infinite_variance", problem)


def _refuse(
    is_bad: Bools, panel: Panel, request: Request, code: str, problem: str
) -> None:
    """Raise an error for any bad pairs. The first one's step fills in ``{step}``."""
    if is_bad.any():
        problem = problem.format(step=request.shown[is_bad.argmax()])
        raise panel.names.error(request.series[is_bad], code, problem)
