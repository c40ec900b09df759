"""What the core promises to the layers above: a strategy, and the model it fits."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import stdtrit

from skur._core.algebra.arrays import Floats, Ints
from skur._core.criteria.candidates import Candidates
from skur._core.data.batch import Batch


@dataclass(frozen=True)
class Forecast:
    """Forecasts in the data's units, (B, S) or flat. NaN marks what cannot be had."""

    mean: Floats
    sd: Floats  # NaN unless asked for
    dof: Floats  # of the Student distribution that goes with `sd`

    def quantiles(self, alpha: list[float]) -> Floats:
        """Return one column for each probability: (R,) -> (R, len(alpha))."""
        dof, which = np.unique(self.dof, return_inverse=True)
        standard = stdtrit(dof[:, None], alpha)[which]
        return self.mean[:, None] + self.sd[:, None] * standard


@dataclass(frozen=True)
class Equations:
    """Each step's forecast as a linear equation, in levels and in the data's units."""

    lags: Floats  # (B, S, K)
    deterministic: Floats  # (B, S, d), on the target date
    exog: Floats  # (B, S, q, H)
    names: list[str]  # of the deterministic columns


@dataclass(frozen=True)
class Plan:
    """What is settled for each series when it is fitted, whatever the horizon: (B,)."""

    max_order: Ints
    sp: Ints
    c_n: Floats

    def of(self, series: Ints) -> "Plan":
        """Return the plan of some of the series."""
        return Plan(self.max_order[series], self.sp[series], self.c_n[series])


@dataclass(frozen=True)
class Supply:
    """Regression rows that each series has, and that it needs: (B,)."""

    found: Ints
    needed: Ints
    span: Ints  # the observations that one row covers


class Model(Protocol):
    """Weighted candidates, in F families, for the steps that they were fitted for."""

    @property
    def families(self) -> tuple[Candidates, ...]:
        """The candidates of each family."""

    @property
    def weights(self) -> Floats:
        """Each candidate's share in the forecast: (B, S, F, 2, K)."""

    def forecast(self, history: Batch, future_exog: Floats, spread: bool) -> Forecast:
        """Forecast each step from the end of `history`; `future_exog` is (B, q, H)."""

    def fitted(self, history: Batch) -> Forecast:
        """Forecast each date of `history` from the one before: (B, T)."""

    def equations(self, history: Batch) -> Equations:
        """Write out the forecasts from the end of `history`."""


class Strategy(Protocol):
    """A way to weight candidates: one for each kind of forecaster."""

    def plan(self, batch: Batch, calendar_sp: Ints) -> Plan:
        """Settle each series' plan. `calendar_sp` is the period its dates suggest."""

    def supply(self, batch: Batch, furthest: Ints) -> Supply:
        """Count the rows for forecasts up to each series' `furthest` step."""

    @property
    def n_deterministic(self) -> int:
        """The most deterministic columns in any regression."""

    def fit(self, batch: Batch, plan: Plan, steps: Ints) -> Model:
        """Fit series that share `max_order` and `sp`. The steps start with 1."""


def penalty_rate(penalty: float | Callable[[int], float], n_observed: Ints) -> Floats:
    """Return ``C_n = penalty * ln(n) / n``, or ``penalty(n)`` for a callable."""
    if not callable(penalty):
        return penalty * np.log(n_observed) / n_observed
    lengths, which = np.unique(n_observed, return_inverse=True)
    return np.array([penalty(n) for n in lengths.tolist()], dtype=float)[which]
