"""The forecast of every row of y from some steps before, by the whole sample's fit."""

import numpy as np

from skur._algebra.arrays import Floats, Ints
from skur._ar.in_sample import fitted_values
from skur._ar.lag_family import LagFamily
from skur._fitted.fit import Fit
from skur._series.horizon import Request
from skur._series.panel import Panel


@np.errstate(over="ignore", invalid="ignore")  # an overflow is reported as inf
def fitted_by_step(fit: Fit, rows: Request, steps: Ints) -> Floats:
    """Forecast each of the R `rows` in the sample from `steps` before: (R, S)."""
    panel = fit.history
    distances = np.column_stack([_distances(panel, rows, step) for step in steps])
    request = _request_for(len(panel.names), np.unique(distances))
    fit.check_reach(request)

    values = np.full(distances.shape, np.nan)
    for solved in fit.solve(request):
        model, history = solved.model, solved.history
        assert isinstance(model, LagFamily)
        wanted = np.unique(solved.step_index)
        fitted = fitted_values(model.candidates, model.shares, history, wanted)

        owner, own_rows = rows.rows(solved.series)
        date = history.values.shape[1] - 1 + rows.steps[own_rows]
        is_solved = np.isin(distances[own_rows], solved.steps[wanted])
        row, column = np.nonzero(is_solved & (date >= 0)[:, None])
        place = np.searchsorted(solved.steps[wanted], distances[own_rows[row], column])
        values[own_rows[row], column] = fitted[owner[row], place, date[row]]
    return values


def _distances(panel: Panel, rows: Request, step: int) -> Ints:
    """Count the model's steps to each row from the date `step` rows before it: (R,).

    They are fewer than `step` if y has rows on closed days, which the model skips.
    """
    if panel.shown is panel.calendar:
        return np.full_like(rows.steps, step)
    origins = panel.shown.dates(rows.series, rows.shown - step)
    codes = np.arange(len(origins))
    origin_steps = panel.calendar.steps(rows.series, origins, codes)[0]
    return np.maximum(rows.steps - origin_steps, 1)


def _request_for(n_series: int, steps: Ints) -> Request:
    """Ask every series for the same steps of the model."""
    by_pair = np.tile(steps, n_series)
    return Request(np.arange(n_series).repeat(len(steps)), by_pair, by_pair)
