"""Earlier values of X, as further columns of X."""

from dataclasses import dataclass, replace

import numpy as np

from skur._algebra.arrays import Bools, Floats
from skur._algebra.smoothing import lagged
from skur._series.batch import Batch, Future


@dataclass(frozen=True)
class ExogLags:
    """Each column enters at the date forecast, and at `count` dates before it.

    A `past` column enters at the origin instead. It is stored one date late, so that
    at step 1 it is like any other, and later steps hold it there.
    """

    count: int = 0
    past: tuple[int, ...] = ()  # places among the columns

    @property
    def reach(self) -> int:
        """How many dates up to the origin a forecast reads."""
        return self.count + bool(self.past)

    def widen(self, batch: Batch) -> Batch:
        """Replace the batch's regressors by their lags."""
        if not self.reach:
            return batch
        n_held = len(self.past) * (self.count + 1)
        return replace(batch, exog=self._lagged(batch.exog), n_held=n_held)

    def widen_future(self, history: Batch, future: Future) -> Future:
        """Replace the regressors ahead by their lags, the first from `history`."""
        if not self.reach:
            return future
        known = history.exog[..., -self.reach :]
        exog = self._lagged(np.concatenate([known, future.exog], axis=2))
        exog = exog[..., known.shape[2] :]
        held = slice(len(self.past) * (self.count + 1))
        exog[:, held] = exog[:, held, :1]
        return replace(future, exog=exog)

    def narrow(self, coefficients: Floats) -> Floats:
        """Sum coefficients on the lags by the date that they read.

        (..., q (count + 1), H) -> (..., q, reach + H), from step ``1 - reach`` on.
        """
        *shape, width, horizon = coefficients.shape
        n_columns = width // (self.count + 1)
        out = np.zeros((*shape, n_columns, self.reach + horizon))
        for place, (column, lag) in enumerate(self.sources(n_columns)):
            first, of_lag = self.reach - lag, coefficients[..., place, :]
            if column in self.past:
                out[..., column, first] = of_lag.sum(axis=-1)
            else:
                out[..., column, first : first + horizon] += of_lag
        return out

    def dates_read(self, n_columns: int, horizon: int) -> Bools:
        """Tell at which of `narrow`'s dates each column may enter: (q, reach + H)."""
        steps = np.arange(1 - self.reach, horizon + 1)
        is_past = np.isin(np.arange(n_columns), self.past)[:, None]
        return np.where(is_past, steps <= 0, steps > -self.count)

    def sources(self, n_columns: int) -> list[tuple[int, int]]:
        """List the column and the lag behind each new column, held ones first."""
        others = [column for column in range(n_columns) if column not in self.past]
        return [
            (column, lag + (column in self.past))
            for column in (*self.past, *others)
            for lag in range(self.count + 1)
        ]

    def _lagged(self, exog: Floats) -> Floats:
        """Return a column for each lag of each regressor, NaN before it begins."""
        n_series, n_columns, n_dates = exog.shape
        sources = self.sources(n_columns)
        out = np.empty((n_series, len(sources), n_dates))
        for place, (column, lag) in enumerate(sources):
            out[:, place] = lagged(exog[:, column], lag)
        return out
