"""Equations of the rest, rewritten so that they act on y and X."""

from dataclasses import replace

import numpy as np

from skur._core.algebra.arrays import Floats, Ints, extremes, ratio
from skur._core.algebra.smoothing import median
from skur._core.averager.adjust.adjustment import Adjustments
from skur._core.data.batch import Future
from skur._core.forecasts.contract import Equations


def equations_in_y(
    adjusted: Adjustments, lags: Floats, rest: Floats, future: Future, steps: Ints
) -> tuple[Equations, Floats]:
    """Take (B, S, K) weights on the rest's lags, and its (B, S) forecasts.

    A regressor's slope is its mean one across the range seen. The constant takes all
    else, at the X of `future`, or at the median where that is NaN. The forecasts that
    the equations give there are returned too.
    """
    given, n_lags = adjusted.stages[0], lags.shape[2]
    exog = np.where(np.isnan(future.exog), median(given.exog), future.exog)
    future = replace(future, exog=np.nan_to_num(exog))
    estimate = adjusted.inverse_transform(rest, future, steps)

    values, factors = np.zeros((2, len(rest), 1, n_lags))
    recent = np.s_[:, None, : -n_lags - 1 : -1]
    factor = adjusted.past_factor * adjusted.rest.observed
    values[..., : given.values.shape[1]] = np.nan_to_num(given.values[recent])
    factors[..., : given.values.shape[1]] = factor[recent]
    lags = lags * ratio(estimate.factor[..., None], factors)

    slopes = _slopes(adjusted, rest, future, steps)
    constant = estimate.mean - np.vecdot(lags, values)
    constant -= np.vecdot(slopes, future.at(steps).exog.mT)
    is_own_step = steps[:, None, None] == np.arange(1, steps[-1] + 1)
    exog = slopes[..., None] * is_own_step
    return Equations(lags, constant[..., None], exog, ["const"]), estimate.mean


def _slopes(adjusted: Adjustments, rest: Floats, future: Future, steps: Ints) -> Floats:
    """Move each column from its lowest value to its highest: (B, S, q)."""
    seen = adjusted.stages[0].exog
    low, high = np.nan_to_num(extremes(seen))[..., 0]
    high = np.where(high > low, high, low + 1)

    def forecast(column: int, values: Floats) -> Floats:
        exog = future.exog.copy()
        exog[:, column] = values[:, [column]]
        return adjusted.inverse_transform(rest, replace(future, exog=exog), steps).mean

    rises = np.empty((*rest.shape, seen.shape[1]))
    for column in range(seen.shape[1]):
        rises[..., column] = forecast(column, high) - forecast(column, low)
    return rises / (high - low)[:, None]
