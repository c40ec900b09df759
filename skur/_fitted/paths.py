"""The question whose answer is simulated paths."""

import numpy as np

from skur._core.algebra.arrays import Bools, Floats, Ints
from skur._core.forecasts.distribution import Forecast
from skur._core.forecasts.paths import normal_scores
from skur._core.forecasts.shocks import Shocks, loadings_of
from skur._fitted.fit import Fit, Solved
from skur._fitted.prediction import Question
from skur._series.panel import Panel


def paths(fit: Fit, n_paths: int, seed: int) -> Question:
    """Ask for a column for each path."""
    panel, seeds = fit.history, fit.path_seeds
    in_use = np.bincount(panel.y.codes, minlength=len(panel.y.dates)) > 0
    age = in_use.sum() - in_use.cumsum()  # of each date: how many follow it
    n_joint = min(seeds.n_joint_dates, int(in_use.sum()))

    def fill(answers: Floats, forecast: Forecast, solved: Solved, which: Bools) -> None:
        series, rows = solved.series, solved.rows[which]
        loadings = loadings_of(_last_residuals(panel, solved, age, n_joint))
        n_behind = age[panel.y.end_codes(series)[1]]
        shocks = Shocks(seed, seeds.by_series[series], loadings, n_behind)
        owner, steps = solved.owner[which], solved.steps[solved.step_index[which]]
        for pairs, columns, scores in normal_scores(
            solved.model.response_lags, shocks, owner, steps, forecast.lasting, n_paths
        ):
            draws = forecast.take(pairs).at_normal_scores(scores)
            answers[rows[pairs], columns] = draws

    return Question(fill, n_paths)


def _last_residuals(panel: Panel, solved: Solved, age: Ints, n_dates: int) -> Floats:
    """Return the one-step errors at the panel's last dates, the newest first."""
    out = np.full((len(solved.series), n_dates), np.nan)
    if n_dates:
        history, y = solved.history, panel.y
        residuals = history.values - solved.model.fitted(history).mean
        owner, rows = y.rows(solved.series)
        keep = (age[y.codes[rows]] < n_dates) & ~np.isnan(y.values[rows, 0])
        owner, codes = owner[keep], y.codes[rows[keep]]
        steps = panel.calendar.steps(solved.series[owner], y.dates, codes)[0]
        out[owner, age[codes]] = residuals[owner, steps - 1]
    return out
