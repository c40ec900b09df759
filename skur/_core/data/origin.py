"""The point that forecasts start from: the newest lags, and the regressors ahead."""

from dataclasses import dataclass

import numpy as np

from skur._core.algebra.arrays import Floats, Ints, last_true
from skur._core.data.rows import regressor_vector
from skur._core.data.standardized import Sample


@dataclass(frozen=True)
class Origin:
    """The end of each series, in the sample's units."""

    level: Floats  # (B,): x_n
    regressors: Floats  # (B, m): w_n, with the exogenous columns of step 1
    exog: Floats  # (B, H, q); NaN where the user gave none
    n_filled: Ints  # (B,): dates since the last observation

    @classmethod
    def of(cls, history: Sample, future_exog: Floats, model: Floats) -> "Origin":
        """Read the end of `history`; the (B, m) one-step `model` fills its gaps.

        `future_exog` is (B, q, H), in the data's units.
        """
        lags = _filled(history, model)[:, : -history.max_order - 1 : -1]
        exog = history.units.standardize_exog(future_exog).mT
        regressors = regressor_vector(exog[:, 0], history.deterministic[..., -1], lags)
        n_filled = history.batch.observed[:, ::-1].argmax(axis=1)
        return cls(lags[:, 0], regressors, exog, n_filled)

    def direct_regressors(self, steps: Ints) -> Floats:
        """Return w_n with the exogenous columns of each target date: (B, S, m)."""
        out = np.repeat(self.regressors[:, None], len(steps), axis=1)
        out[..., : self.exog.shape[2]] = self.exog[:, steps - 1]
        return out


def _filled(history: Sample, model: Floats) -> Floats:
    """Return the series with one-step forecasts in the gaps that the last lags need."""
    order, observed = history.max_order, history.batch.observed
    if (history.depth[:, -1] >= order).all():
        return history.level

    series, dates = np.arange(len(model)), np.arange(observed.shape[1])
    first = observed.argmax(axis=1)
    settled = np.maximum(last_true(history.depth >= order)[:, -1], first)
    to_fill = ~observed & (dates > settled[:, None])
    # A regressor that is missing at such a date keeps its last known value.
    exog_dates = np.maximum(last_true(history.exog_known), 0)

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
