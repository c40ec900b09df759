"""Series as arrays, what is known of the dates ahead, and X's earlier values."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from skur._algebra.arrays import Bools, Floats, Ints
from skur._algebra.smoothing import lagged

_BY_DATE = ("values", "exog", "phases", "times", "exog_before")


@dataclass(frozen=True)
class Batch:
    """Series on a regular grid, aligned at their ends, with NaN where absent.

    A date's *seasonal position* is its place within a season, such as Monday within the
    week. Its *phase* counts seasonal positions through time, so the phase's remainder
    by the period is the position. A phase rises by one a step, except where the
    calendar slips: at a holiday, a clock change or a 53rd week.
    """

    values: Floats  # (B, T)
    exog: Floats  # (B, q, T)
    end: Ints  # (B,) position of the last date; the first observation is 1
    periods: tuple[int, ...]  # of the P seasons, ascending
    phases: Ints  # (B, P, T)
    # The first columns of `exog` may be *held*: every step reads their value at step 1.
    n_held: int = 0
    # (B, T): wall clock seconds since 1970, or None if there are no dates
    times: Ints | None = None

    @classmethod
    def of(cls, values: Floats, periods: tuple[int, ...] = ()) -> "Batch":
        """Wrap series of one length that have no regressors and no calendar."""
        n_series, n_dates = values.shape
        phases = np.tile(np.arange(n_dates), (n_series, len(periods), 1))
        exog = np.empty((n_series, 0, n_dates))
        return cls(values, exog, np.full(n_series, n_dates), periods, phases)

    @cached_property
    def observed(self) -> Bools:
        """Where there is a value: (B, T)."""
        return ~np.isnan(self.values)

    @property
    def positions(self) -> Ints:
        """The number of each date in its series, from 1 at the first value: (B, T)."""
        return self.end[:, None] + np.arange(1 - self.values.shape[1], 1)

    def tail(self, n_dates: int) -> "Batch":
        """Keep the last dates."""
        if n_dates >= self.values.shape[1]:
            return self
        return _indexed(self, np.s_[..., -n_dates:], _BY_DATE)

    def take(self, series: Ints) -> "Batch":
        """Keep some of the series."""
        return _indexed(self, series, (*_BY_DATE, "end"))

    def without_exog(self) -> "Batch":
        """Drop the regressors."""
        return replace(self, exog=self.exog[:, :0]) if self.exog.shape[1] else self

    def slip(self, sp: int, future: "Future | None" = None) -> Ints:
        """Count the seasonal positions that the calendar has skipped, modulo `sp`.

        The count starts at the first date. It is (B, T), or (B, H) for a `future`.
        """
        phases, positions = self.phases, self.positions
        if future is not None:
            phases = future.phases
            positions = self.end[:, None] + np.arange(1, phases.shape[-1] + 1)
        if sp == 1:
            return np.zeros_like(positions)
        start = self.phases[:, 0, :1] - self.positions[:, :1]
        return (phases[:, 0] - positions - start) % sp


@dataclass(frozen=True)
class Future:
    """Steps 1 to H of a batch."""

    exog: Floats  # (B, q, H); NaN where the user gave none
    phases: Ints  # (B, P, H)
    times: Ints | None = None  # (B, H)
    # (B, q, H): for a what-if, the level at which X is taken to have stood for long
    # before each date. Without it, each date follows the history and the earlier steps.
    exog_before: Floats | None = None

    def at(self, steps: Ints) -> "Future":
        """Keep some of the steps."""
        return _indexed(self, np.s_[..., steps - 1], _BY_DATE)

    def take(self, series: Ints) -> "Future":
        """Keep some of the series."""
        return _indexed(self, series, _BY_DATE)

    def without_exog(self) -> "Future":
        """Drop the regressors."""
        return replace(self, exog=self.exog[:, :0])


def _indexed(dates: Any, index: Any, names: tuple[str, ...]) -> Any:
    """Copy a `Batch` or a `Future`, with `index` applied to each named array it has."""
    changes = {}
    for name in names:
        array = getattr(dates, name, None)
        if array is not None:
            changes[name] = array[index]
    return replace(dates, **changes)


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
