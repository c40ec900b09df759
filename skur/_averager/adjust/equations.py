"""Equations of the adjusted series, rewritten so that they act on y and X."""

from dataclasses import replace

import numpy as np

from skur._algebra.arrays import Floats, Ints, extremes, ratio
from skur._algebra.smoothing import median
from skur._averager.adjust.adjustment import Adjustments
from skur._fitted.contract import Equations
from skur._series.batch import Future


def equations_in_y(
    adjustments: Adjustments,
    lag_weights: Floats,
    adjusted_mean: Floats,
    future: Future,
    steps: Ints,
) -> tuple[Equations, Floats]:
    """Return each step's equation in y and X, and the forecast that it gives.

    `lag_weights`, (B, S, K), apply to the lags of the adjusted series, and
    `adjusted_mean`, (B, S), is that series' forecast. The constant makes each equation
    exact at the X of `future`, or at X's median where that is NaN.
    """
    given, n_lags = adjustments.stages[0], lag_weights.shape[2]
    exog = np.where(np.isnan(future.exog), median(given.exog), future.exog)
    future = replace(future, exog=np.nan_to_num(exog))
    estimate = adjustments.inverse_transform(adjusted_mean, future, steps)

    # A date that is missing from the adjusted series gets no coefficient.
    past_factor = np.where(adjustments.adjusted.observed, adjustments.past_factor, 0.0)
    conversion = ratio(estimate.factor[..., None], _as_lags(past_factor, n_lags))
    lags = lag_weights * conversion

    slopes = _mean_slopes(adjustments, adjusted_mean, future, steps)
    lagged_y = _as_lags(np.nan_to_num(given.values), n_lags)
    constant = estimate.mean - np.vecdot(lags, lagged_y)
    constant -= np.vecdot(slopes, future.at(steps).exog.mT)
    is_own_step = steps[:, None, None] == np.arange(1, steps[-1] + 1)
    exog = np.where(is_own_step, slopes[..., None], 0.0)
    return Equations(lags, constant[..., None], exog, ["const"]), estimate.mean


def _as_lags(values: Floats, n_lags: int) -> Floats:
    """Return the last (B, T) values, newest first and padded with zeros: (B, 1, K)."""
    newest_first = values[:, ::-1][:, :n_lags]
    lags = np.zeros((len(values), 1, n_lags))
    lags[:, 0, : newest_first.shape[1]] = newest_first
    return lags


def _mean_slopes(
    adjustments: Adjustments, adjusted_mean: Floats, future: Future, steps: Ints
) -> Floats:
    """Return each forecast's mean slope in each column of X: (B, S, q).

    Effects may bend, so a column is moved from its lowest past value to its highest.
    """
    past_exog = adjustments.stages[0].exog
    low, high = np.nan_to_num(extremes(past_exog))[..., 0]
    high = np.where(high > low, high, low + 1)

    def forecast_with(column: int, values: Floats) -> Floats:
        """Return the forecasts with one column of X set to `values` at every step."""
        exog = future.exog.copy()
        exog[:, column] = values[:, [column]]
        changed = replace(future, exog=exog, exog_before=future.exog)
        return adjustments.inverse_transform(adjusted_mean, changed, steps).mean

    rises = np.empty((*adjusted_mean.shape, past_exog.shape[1]))
    for column in range(past_exog.shape[1]):
        rises[..., column] = forecast_with(column, high) - forecast_with(column, low)
    return rises / (high - low)[:, None]
