"""What each product provides: a strategy, the model that it fits, and forecasts."""

from dataclasses import dataclass
from typing import ClassVar, Protocol, Self

import numpy as np
from scipy.special import ndtr, stdtrit

from skur._algebra.arrays import Bools, Floats, Ints
from skur._series.batch import Batch, ExogLags, Future
from skur._series.horizon import Request
from skur._series.panel import Panel

_LARGEST_SCORE = 7.0  # a little further out, a normal probability rounds to 1


@dataclass(frozen=True)
class Forecast:
    """Student forecasts in the data's units, (B, S). An unavailable one is NaN."""

    mean: Floats
    sd: Floats  # NaN unless the spread was asked for, as are the fields below
    dof: Floats
    lasting: Floats  # the share of the variance due to estimation, which steps share

    @classmethod
    def of_points(cls, mean: Floats) -> "Forecast":
        """Wrap forecasts whose spread was not asked for."""
        unknown = np.full_like(mean, np.nan)
        return cls(mean, unknown, unknown, unknown)

    def pick(self, series: Ints, steps: Ints) -> Self:
        """Keep r pairs of a series and a step: (B, S) -> (r,)."""
        return self.take((series, steps))

    def take(self, places: slice | tuple[Ints, Ints]) -> Self:
        """Keep the forecasts at some places."""
        return type(self)(*(part[places] for part in vars(self).values()))

    def quantiles(self, alpha: Floats) -> Floats:
        """Return one column for each probability: (r,) -> (r, len(alpha))."""
        dof, which = np.unique(self.dof, return_inverse=True)
        student = stdtrit(dof[:, None], alpha)[which]
        return self.mean[:, None] + self.sd[:, None] * student

    def variance(self) -> Floats:
        """Return the variance that `predict_var` reports."""
        return self.sd**2

    def at_normal_scores(self, scores: Floats) -> Floats:
        """Turn (r, N) standard normal draws into draws of each forecast."""
        alpha = ndtr(np.clip(scores, -_LARGEST_SCORE, _LARGEST_SCORE))
        return self.mean[:, None] + self.sd[:, None] * stdtrit(self.dof[:, None], alpha)


@dataclass(frozen=True)
class Equations:
    """Each step's forecast as a linear equation, in levels and in the data's units."""

    lags: Floats  # (B, S, K)
    deterministic: Floats  # (B, S, d), on the target date
    exog: Floats  # (B, S, q, H)
    names: list[str]  # of the deterministic columns


@dataclass(frozen=True)
class Cadence:
    """The seasonal periods and the length of a step, as the dates suggest them."""

    periods: Ints  # (B, P): ascending, then padded with ones
    step_length: Ints  # (B,): in seconds, or 0 if unknown


@dataclass(frozen=True)
class Plan:
    """What is settled for each series when it is fitted, whatever the horizon."""

    max_order: Ints  # (B,)
    periods: Ints  # (B, P): of the seasons, ascending, then padded with ones
    c_n: Floats  # (B,)

    @staticmethod
    def joined(parts: list["Plan"]) -> "Plan":
        """Concatenate the plans of several sets of series."""
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        return type(parts[0])(*map(np.concatenate, columns))

    def of(self, series: Ints) -> Self:
        """Return the plan of some of the series."""
        return type(self)(*(part[series] for part in vars(self).values()))

    @property
    def kinds(self) -> list[Ints]:
        """The values that the series of one batch must share: K and each period."""
        return [self.max_order, *self.periods.T]

    @property
    def shortest_period(self) -> Ints:
        """The shortest period of each series, or 1 if it has no season."""
        return self.periods[:, 0]

    @property
    def shared_periods(self) -> tuple[int, ...]:
        """The periods of a batch, whose series all have the same ones."""
        return tuple(period for period in self.periods[0].tolist() if period > 1)


@dataclass(frozen=True)
class Supply:
    """The regression rows that each series has, and those that it needs: (B,)."""

    found: Ints
    needed: Ints
    span: Ints  # the observations that one row covers


class Model(Protocol):
    """What a strategy has fitted to a batch of series, for some steps."""

    @property
    def response_lags(self) -> Floats:
        """The one-step autoregression by which errors carry over: (B, K)."""

    def forecast(self, history: Batch, future: Future, spread: bool) -> Forecast:
        """Forecast each step from the end of `history`."""

    def fitted(self, history: Batch) -> Forecast:
        """Forecast each date of `history` from the one before: (B, T)."""

    def equations(self, history: Batch, future: Future) -> Equations:
        """Write out the forecasts from the end of `history`."""


class Strategy(Protocol):
    """A way to plan and fit series. Its fields are saved with a fit."""

    reads_times: ClassVar[bool]  # whether a batch must hold its `times`

    @property
    def exog_lags(self) -> ExogLags:
        """The lags of X that a batch must hold when it is handed over."""

    @property
    def n_deterministic(self) -> int:
        """The most deterministic columns in any regression."""

    @property
    def periods(self) -> tuple[int, ...]:
        """The seasons that `plan` and `supply` need the phases of."""

    def plan(self, batch: Batch, cadence: Cadence) -> Plan:
        """Choose each series' largest order, seasonal periods and C_n."""

    def supply(self, batch: Batch, furthest: Ints) -> Supply:
        """Count the rows for forecasts up to each series' `furthest` step."""

    def can_reach(self, panel: Panel, request: Request) -> Bools:
        """Tell which pairs of a series and a step have the rows for a fit: (R,)."""

    def for_panel(self, panel: Panel, plan: Plan, steps: Ints, memo: dict) -> Self:
        """Return the strategy with all that its batches learn from the whole panel.

        The fit keeps `memo`, so that this need not be computed again.
        """

    def fit(self, batch: Batch, plan: Plan, steps: Ints) -> Model:
        """Fit series that share their `Plan.kinds`. The steps start with 1."""
