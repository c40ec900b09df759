"""The averager's strategy: settle what each series supports, and fit its parts."""

from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from skur._core.algebra.arrays import Ints
from skur._core.averager.inputs.bounds import Limits
from skur._core.averager.inputs.calendar import Drivers, are_years, steps_in_day
from skur._core.averager.inputs.training import AveragingPlan, Pool, Sums, Training
from skur._core.averager.members.lags.weighting import FAMILIES
from skur._core.averager.members.smoother_rows import N_FOLDS
from skur._core.averager.method import Parts
from skur._core.data.batch import Batch
from skur._core.data.exog_lags import ExogLags
from skur._core.data.lengths import largest_order
from skur._core.forecasts.contract import Cadence, Model, Plan, Supply, penalty_rate
from skur._core.selection.strategy import Selection

_HISTORY_DAYS = 730  # that parts may read of data within the day
_MOST_ROWS = 40_000  # of those

# A saved model keeps its plan, so these may change without a new version.
_LARGEST_ORDER = 8  # by default
_ROWS_PER_LAG = 5  # that a default order needs
_VALIDATION_ROWS = 1000
_WINDOW_ROWS = 3000
_LEAST_CYCLES = 4  # of a long season, for which either window takes more rows
_PENALTY = 1.0  # the c in C_n
_LADDER = 1.25  # windows grow by this factor, so that many series share one length


@dataclass(frozen=True)
class Averaging:
    """The user's settings, and the parts that are fitted under them."""

    reads_times: ClassVar[bool] = True

    max_order: int | None = None
    sp: tuple[int, ...] | None = None  # ascending
    floor: float | str | None = "auto"
    pools: bool = False  # whether `sums` still lacks those of the panel being fitted
    sums: Sums = field(default_factory=Sums)
    parts: Parts = field(default_factory=Parts)
    ceiling: float | None = None
    drivers: Drivers = field(default_factory=Drivers)

    @property
    def exog_lags(self) -> ExogLags:
        """X enters at the date forecast, and at those before it that were asked for."""
        return ExogLags(self.drivers.n_lags)

    @property
    def n_deterministic(self) -> int:
        """A constant."""
        return 1

    @property
    def periods(self) -> tuple[int, ...]:
        """Planning needs no phases."""
        return ()

    def plan(self, batch: Batch, cadence: Cadence) -> AveragingPlan:
        """Settle the seasons, the windows, K and C_n."""
        n = batch.observed.sum(axis=1, keepdims=True)
        periods = np.tile(self.sp, (len(n), 1)) if self.sp else cadence.periods
        # Days have too few years for an index each: the smoother has that season alone.
        is_year = are_years(periods, cadence.step_length)
        is_outer_year = is_year & (periods > periods[:, :1])
        adjustable = (n >= 2 * periods) & ~is_outer_year
        adjusted = np.where(adjustable, periods, 1).max(axis=1)
        longest = np.where(n > periods, periods, 1).max(axis=1)
        n_lag_rows = np.maximum(_VALIDATION_ROWS, _LEAST_CYCLES * adjusted)

        n_validation = _dates_for(batch, n_lag_rows)
        order = self._orders(batch, n_validation)
        c_n = penalty_rate(_PENALTY, np.minimum(n[:, 0], n_lag_rows))
        n_dates = _dates_for(batch, np.maximum(_WINDOW_ROWS, _LEAST_CYCLES * longest))
        return AveragingPlan(
            order,
            periods,
            c_n,
            adjusted,
            n_dates,
            n_validation,
            cadence.step_length,
            is_year,
        )

    def supply(self, batch: Batch, furthest: Ints) -> Supply:
        """Ask what the selector asks of a given order, or else the naive forecast."""
        if self.max_order:
            return Selection(FAMILIES["levels"], self.max_order).supply(batch, furthest)
        nothing = np.zeros_like(furthest)
        return Supply(nothing, nothing, nothing)

    def fit(self, batch: Batch, plan: Plan, steps: Ints) -> Model:
        """Fit every part."""
        return self.parts.fit(self._training(batch, plan), steps)

    def lend(self, batch: Batch, plan: Plan, steps: Ints) -> Sums:
        """Return what a batch adds to a pool."""
        return self.parts.lend(self._training(batch, plan), steps)

    def _training(self, batch: Batch, plan: Plan) -> Training:
        assert isinstance(plan, AveragingPlan)
        step_length, periods = int(plan.step_length[0]), map(int, plan.shared_periods)
        pool = Pool(self.sums, (step_length, tuple(periods)))
        n_rows = min(_HISTORY_DAYS * steps_in_day(step_length), _MOST_ROWS)
        rest = batch.tail(max(int(plan.n_dates[0]), int(n_rows)))
        limits = Limits(self.floor, self.ceiling)
        return Training(batch, rest, plan, pool, limits, self.drivers)

    def _orders(self, batch: Batch, n_validation: Ints) -> Ints:
        """Return K: the one given, or the largest that the lags' window supports."""
        if self.max_order:
            return np.full_like(n_validation, self.max_order)
        orders = np.empty_like(n_validation)
        batch = replace(batch, exog=batch.exog[:, :0])  # the lags are fitted without X
        for length in np.unique(n_validation).tolist():
            found = largest_order(
                batch.tail(length), FAMILIES["levels"], _ROWS_PER_LAG, _LARGEST_ORDER
            )
            orders[n_validation == length] = found[n_validation == length]
        return orders


def _dates_for(batch: Batch, n_values: Ints) -> Ints:
    """Count the dates that hold each series' last values, rounded up a ladder: (B,)."""
    seen = batch.observed[:, ::-1].cumsum(axis=1)
    span = (seen < np.minimum(n_values[:, None], seen[:, -1:])).sum(axis=1) + 1
    rung = np.ceil(np.log(np.maximum(span / N_FOLDS, 1)) / np.log(_LADDER))
    return N_FOLDS * np.ceil(_LADDER**rung).astype(np.int64)
