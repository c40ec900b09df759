"""Simulated future paths, as a question to put to a fit."""

import numpy as np

from skur._algebra.arrays import Bools, Floats, Ints
from skur._fitted.distribution import Forecast
from skur._fitted.fit import Fit, Solved
from skur._fitted.prediction import Question
from skur._fitted.shocks import Shocks, loadings_of, normal_scores
from skur._series.panel import Panel


def paths(fit: Fit, n_paths: int, seed: int) -> Question:
    """Return the question whose answer has a column for each simulated path."""
    panel, seeds = fit.history, fit.path_seeds
    has_rows = np.bincount(panel.y.codes, minlength=len(panel.y.dates)) > 0
    ages = has_rows.sum() - has_rows.cumsum()  # how many dates follow each one
    n_joint_dates = min(seeds.n_joint_dates, int(has_rows.sum()))

    def fill(answers: Floats, forecast: Forecast, solved: Solved, which: Bools) -> None:
        """Draw the paths of a batch's chosen pairs, and write them into `answers`."""
        residuals = _recent_residuals(panel, solved, ages, n_joint_dates)
        _, last_dates = panel.y.end_codes(solved.series)
        shocks = Shocks(
            seed=seed,
            series_seeds=seeds.by_series[solved.series],
            loadings=loadings_of(residuals),
            n_behind=ages[last_dates],
        )
        rows, owner = solved.rows[which], solved.owner[which]
        steps = solved.steps[solved.step_index[which]]
        lags = solved.model.response_lags
        tiles = normal_scores(lags, shocks, owner, steps, forecast.lasting, n_paths)
        for pairs, columns, scores in tiles:
            draws = forecast.take(pairs).at_normal_scores(scores)
            answers[rows[pairs], columns] = draws

    return Question(fill, n_paths)


def _recent_residuals(panel: Panel, solved: Solved, ages: Ints, n_dates: int) -> Floats:
    """Return a batch's one-step errors at the panel's last dates: (B, n_dates).

    The newest date comes first, and a series without a value there has NaN. `ages`
    gives the place of each of the panel's dates in that order.
    """
    recent = np.full((len(solved.series), n_dates), np.nan)
    if not n_dates:
        return recent
    history, y = solved.history, panel.y
    residuals = history.values - solved.model.fitted(history).mean
    owner, rows = y.rows(solved.series)
    is_recent = (ages[y.codes[rows]] < n_dates) & ~np.isnan(y.values[rows, 0])
    owner, dates = owner[is_recent], y.codes[rows[is_recent]]
    steps = panel.calendar.steps(solved.series[owner], y.dates, dates)[0]
    # The last date is step 0, and so has the index -1.
    recent[owner, ages[dates]] = residuals[owner, steps - 1]
    return recent
