"""The point that forecasts start from: the newest lags, and the regressors ahead."""

from dataclasses import dataclass

import numpy as np

from skur._algebra.arrays import Floats, Ints, last_true
from skur._ar.rows import regressor_vector
from skur._ar.standardized import Sample
from skur._series.batch import Future


@dataclass(frozen=True)
class Origin:
    """The end of each series, in the sample's units."""

    level: Floats  # (B,): x_n
    regressors: Floats  # (B, m): w_n, with the exogenous columns of step 1
    moving: Floats  # (B, H, c): see `Sample.moving_columns`; NaN where X is unknown
    direct: Floats  # (B, S, m): w_n, with the columns of each target date
    n_filled: Ints  # (B,): dates since the last observation

    @classmethod
    def of(
        cls, history: Sample, future: Future, steps: Ints, model: Floats
    ) -> "Origin":
        """Read the end of `history`; the (B, m) one-step `model` fills its gaps."""
        batch, terms = history.batch, history.terms
        newest_first = _with_gaps_filled(history, model)[:, ::-1]
        lags = newest_first[:, : history.max_order]
        exog = history.units.standardize_exog(future.exog).mT
        slip, end = batch.slip(terms.sp, future), batch.end[:, None]
        deterministic = terms.columns(end + np.arange(1, exog.shape[1] + 1), slip).mT
        regressors = regressor_vector(exog[:, 0], deterministic[:, 0], lags)
        moving = np.concatenate([exog[..., batch.n_held :], deterministic], axis=2)

        direct = np.repeat(regressors[:, None], len(steps), axis=1)
        direct[..., : history.n_exog] = exog[:, steps - 1]
        moved_back = terms.columns(end + 1, slip[:, steps - 1]).mT
        direct[..., history.n_exog : history.width(0)] = moved_back
        n_filled = batch.observed[:, ::-1].argmax(axis=1)
        return cls(lags[:, 0], regressors, moving, direct, n_filled)


def _with_gaps_filled(history: Sample, model: Floats) -> Floats:
    """Return the series with one-step forecasts in the gaps that the last lags need."""
    order, observed = history.max_order, history.batch.observed
    if (history.depth[:, -1] >= order).all():
        return history.level

    series, dates = np.arange(len(model)), np.arange(observed.shape[1])
    first = observed.argmax(axis=1)
    last_complete = np.maximum(last_true(history.depth >= order)[:, -1], first)
    to_fill = ~observed & (dates > last_complete[:, None])
    # A regressor that is missing at such a date keeps its last known value.
    known = history.exog_known & np.roll(history.held_known, 1, axis=1)
    exog_dates = np.maximum(last_true(known), 0)

    level = history.level.copy()
    for date in np.flatnonzero(to_fill.any(axis=0)):
        lag_dates = np.maximum(date - 1 - np.arange(order), first[:, None])
        regressors = regressor_vector(
            history.exog[series, :, exog_dates[:, date]],
            history.deterministic[..., date - 1],
            level[series[:, None], lag_dates],
        )
        forecast = level[:, date - 1] + np.einsum("bm,bm->b", model, regressors)
        level[:, date] = np.where(to_fill[:, date], forecast, level[:, date])
    return level
