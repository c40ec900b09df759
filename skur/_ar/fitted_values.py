"""The forecast of every row of y from some steps before, by the whole sample's fit."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from skur._algebra.arrays import Bools, Floats, Ints
from skur._algebra.smoothing import lagged
from skur._ar.equations import (
    LevelCoefficients,
    direct_regressions,
    one_step_regression,
)
from skur._ar.least_squares import DIRECT, PLUGIN
from skur._ar.paper import Candidates
from skur._ar.sample import Sample
from skur._fitted.fit import Fit
from skur._series.batch import Batch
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
    for query in fit.solve(request):
        model, history = query.model, query.history
        wanted = np.unique(query.step_index)
        fitted = fitted_values(model.candidates, model.shares, history, wanted)

        owner, own_rows = rows.rows(query.series)
        date = history.values.shape[1] - 1 + rows.steps[own_rows]
        is_solved = np.isin(distances[own_rows], query.steps[wanted])
        row, column = np.nonzero(is_solved & (date >= 0)[:, None])
        place = np.searchsorted(query.steps[wanted], distances[own_rows[row], column])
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


def fitted_values(
    candidates: Candidates, shares: Floats, history: Batch, wanted: Ints
) -> Floats:
    """Forecast every date of `history` by each step's chosen predictor: (B, S', T).

    `wanted` lists S' places among the candidates' steps, ascending. The (B, S, 2, K)
    `shares` must be 1 for the chosen candidate. A forecast is NaN if it would read a
    value of y or X that is missing.
    """
    sample, steps = candidates.sample, candidates.steps
    data = _Data(replace(sample, batch=history))
    n_series, n_dates = history.values.shape
    fitted = np.full((n_series, len(wanted), n_dates), np.nan)

    direct = direct_regressions(candidates, shares[:, :, DIRECT])
    for column, index in enumerate(wanted):
        own = shares[:, index, DIRECT]
        orders = np.array(sample.orders)[own.argmax(axis=1)]
        if (is_chosen := own.any(axis=1)).any():
            forecasts = data.direct(direct, index, int(steps[index]), orders)
            fitted[is_chosen, column] = forecasts[is_chosen]

    plugin = shares[:, wanted, PLUGIN] > 0
    column_of = {step: column for column, step in enumerate(steps[wanted].tolist())}
    for place in np.flatnonzero(plugin.any(axis=(0, 1))).tolist():
        last_step = steps[wanted][plugin[:, :, place].any(axis=0)].max()
        path = data.iterated(
            one_step_regression(candidates, place), sample.orders[place]
        )
        for step, forecasts in zip(range(1, last_step + 1), path, strict=False):
            if step in column_of:
                is_chosen = plugin[:, column_of[step], place]
                fitted[is_chosen, column_of[step]] = forecasts[is_chosen]
    return fitted


@dataclass(frozen=True)
class _Data:
    """A history in its own units, to which regressions in the levels are applied."""

    sample: Sample

    def direct(
        self, fits: LevelCoefficients, index: int, step: int, orders: Ints
    ) -> Floats:
        """Apply the fit at `index`, of the (B,) `orders`, to each date: (B, T)."""
        forecasts = self._without_lags(fits, index, step)
        for lag in self._lags(int(orders.max())):
            earlier = lagged(self.sample.batch.values, step + lag - 1)
            term = fits.lags[:, index, lag - 1, None] * earlier
            forecasts += np.where(lag <= orders[:, None], term, 0.0)
        return forecasts

    def iterated(self, one_step: LevelCoefficients, order: int) -> Iterator[Floats]:
        """Yield the (B, T) forecasts of each date from 1, 2, 3, ... steps before.

        A forecast from h steps before takes, as its lag l, the forecast of that earlier
        date from h - l steps before, or its value if that was known.
        """
        without_lags = self._without_lags(one_step, 0, 1)
        newest_first = deque([self.sample.batch.values] * order, maxlen=order)
        while True:
            forecasts = without_lags.copy()
            for lag in self._lags(order):
                earlier = lagged(newest_first[lag - 1], lag)
                forecasts += one_step.lags[:, 0, lag - 1, None] * earlier
            newest_first.appendleft(forecasts)
            yield forecasts

    def _without_lags(self, fits: LevelCoefficients, index: int, step: int) -> Floats:
        """Add up a regression's deterministic terms and X at each date: (B, T)."""
        batch = self.sample.batch
        held, others = np.split(batch.exog, [batch.n_held], axis=1)
        exog = np.concatenate([lagged(held, step - 1), others], axis=1)
        exog = np.where(self._is_used, exog, 0.0)
        total = fits.deterministic[:, index, None] @ self._deterministic
        return (total + fits.exog[:, index, None] @ exog)[:, 0]

    def _lags(self, order: int) -> Ints:
        """List the lags that a regression of this order holds."""
        return 1 + np.flatnonzero(self.sample.terms.has_lag(order))

    @cached_property
    def _deterministic(self) -> Floats:
        """The deterministic columns at each date: (B, d, T)."""
        batch, terms = self.sample.batch, self.sample.terms
        return terms.columns(batch.positions, batch.slip(terms.sp))

    @property
    def _is_used(self) -> Bools:
        """Whether each regressor entered the fit: (B, q, 1)."""
        return self.sample.units.exog_scale > 0
