"""The averager's strategy: settle what each series supports, and fit its parts."""

from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

import numpy as np

from skur._algebra.arrays import Bools, Ints, groups
from skur._ar.paper import penalty_rate
from skur._ar.rows import largest_order
from skur._ar.strategy import Selection
from skur._averager.adjust.closures import ClosedPositions, ClosingConditions
from skur._averager.adjust.effects.design import holes_in
from skur._averager.adjust.launch import Launch
from skur._averager.inputs.bounds import Limits
from skur._averager.inputs.calendar import (
    RegressorsAndHolidays,
    are_years,
    steps_in_day,
)
from skur._averager.inputs.training import AveragingPlan, Pool, Sums, Training
from skur._averager.members.lags.weighting import FAMILIES
from skur._averager.members.smoother_rows import N_FOLDS
from skur._averager.method import Parts
from skur._fitted.contract import Cadence, Model, Plan, Supply
from skur._fitted.planning import n_other_columns, planned_batches, training_batch
from skur._series.batch import Batch, ExogLags
from skur._series.horizon import Request
from skur._series.panel import Panel

# With hourly or finer data the parts may read beyond the window, to see each holiday
# twice. The limit on dates keeps the time in bounds.
_HISTORY_DAYS = 730
_MOST_DATES = 40_000

# Larger orders and windows cost time, and smaller ones accuracy. A saved model keeps
# its plan, so these values may change without a new version.
_LARGEST_ORDER = 8  # of the lag families, unless the user gives one
_ROWS_PER_LAG = 5  # that a default order needs
_VALIDATION_VALUES = 1000  # in the validation window
_WINDOW_VALUES = 3000  # in the smoother's window
_LEAST_CYCLES = 4  # of a long season, for which either window is lengthened
_PENALTY = 1.0  # the c in C_n = c ln(n) / n
_LENGTH_RATIO = 1.25  # between the allowed window lengths, so that series share them


@dataclass(frozen=True)
class Averaging:
    """The user's settings, and the parts that are fitted under them."""

    reads_times: ClassVar[bool] = True

    max_order: int | None = None
    sp: tuple[int, ...] | None = None  # ascending
    floor: float | str | None = "auto"
    pools: bool = False  # whether the fitted panel's own sums are yet to join `sums`
    sums: Sums = field(default_factory=Sums)
    parts: Parts = field(default_factory=Parts)
    ceiling: float | None = None
    exogenous: RegressorsAndHolidays = field(
        default_factory=RegressorsAndHolidays, metadata={"key": "drivers"}
    )

    @property
    def exog_lags(self) -> ExogLags:
        """How X enters: at the date forecast, and at the earlier ones asked for."""
        return ExogLags(self.exogenous.n_lags)

    @property
    def n_deterministic(self) -> int:
        """The most deterministic columns in any regression: one, the constant."""
        return 1

    @property
    def periods(self) -> tuple[int, ...]:
        """The seasons whose phases `plan` and `supply` need: none."""
        return ()

    def plan(self, batch: Batch, cadence: Cadence) -> AveragingPlan:
        """Settle each series' seasons, its windows, its largest order and its C_n."""
        batch = Launch.of(batch).transform(batch)
        n_values = batch.observed.sum(axis=1, keepdims=True)
        periods = np.tile(self.sp, (len(n_values), 1)) if self.sp else cadence.periods
        is_year = are_years(periods, cadence.step_length)

        # Daily data have too few years to estimate an index for each day of the year,
        # so a year that is not the shortest season is left to the smoother.
        is_outer_year = is_year & (periods > periods[:, :1])
        can_have_indices = (n_values >= 2 * periods) & ~is_outer_year
        adjusted_period = np.where(can_have_indices, periods, 1).max(axis=1)
        longest_period = np.where(n_values > periods, periods, 1).max(axis=1)

        n_to_validate = np.maximum(_VALIDATION_VALUES, _LEAST_CYCLES * adjusted_period)
        n_to_smooth = np.maximum(_WINDOW_VALUES, _LEAST_CYCLES * longest_period)
        n_validation = _window_length(batch, n_to_validate)
        with_gaps = self._with_gaps(batch, np.where(is_year, 1, periods))
        return AveragingPlan(
            max_order=self._largest_orders(with_gaps, n_validation),
            periods=periods,
            c_n=penalty_rate(_PENALTY, np.minimum(n_values[:, 0], n_to_validate)),
            adjusted_period=adjusted_period,
            n_dates=_window_length(batch, n_to_smooth),
            n_validation=n_validation,
            step_length=cadence.step_length,
            is_year=is_year,
        )

    def supply(self, batch: Batch, furthest: Ints) -> Supply:
        """Count the rows that each series has and needs.

        An order that the user gave needs what the selector would. Otherwise no row is
        needed, since the naive forecast always remains.
        """
        if self.max_order:
            return Selection(FAMILIES["levels"], self.max_order).supply(batch, furthest)
        nothing = np.zeros_like(furthest)
        return Supply(nothing, nothing, nothing)

    def fit(self, batch: Batch, plan: Plan, steps: Ints) -> Model:
        """Fit every part to a batch."""
        return self.parts.fit(self._training(batch, plan), steps)

    def can_reach(self, panel: Panel, request: Request) -> Bools:
        """Tell that every step can be fitted, as the naive forecast remains: (R,)."""
        return np.ones(len(request.steps), bool)

    def for_panel(self, panel: Panel, plan: Plan, steps: Ints, memo: dict) -> Self:
        """Return the strategy, with the panel's own pooled sums added if it pools."""
        if not self.pools:
            return self
        # The sums and their steps are replaced together, to be safe among threads.
        own, known_steps = memo.get("own sums", (Sums(), steps[:0]))
        if len(new_steps := np.setdiff1d(steps, known_steps)):
            # Sums that belong to no step come out the same each time, so the two sets
            # are merged and not added.
            own = Sums(self.panel_sums(panel, plan, new_steps).by_key | own.by_key)
            memo["own sums"] = own, np.union1d(known_steps, new_steps)
        return replace(self, pools=False, sums=self.sums + own)

    @np.errstate(over="ignore", invalid="ignore")
    def panel_sums(self, panel: Panel, plan: Plan, steps: Ints) -> Sums:
        """Add up the pooled sums of every series in a panel, one batch at a time."""
        all_series = np.arange(len(panel.names))
        n_steps = np.full_like(all_series, len(steps))
        n_other, total = n_other_columns(self, panel), Sums()
        for series in planned_batches(panel, plan, n_other, all_series, n_steps):
            batch_plan = plan.of(series)
            batch = training_batch(self, panel, batch_plan, series)
            total += self.parts.pooled_sums(self._training(batch, batch_plan), steps)
        return total

    def _training(self, batch: Batch, plan: Plan) -> Training:
        """Bundle a batch with its plan and the settings that the parts read."""
        assert isinstance(plan, AveragingPlan)
        step_length = int(plan.step_length[0])
        periods = tuple(int(period) for period in plan.shared_periods)
        n_history = min(int(_HISTORY_DAYS * steps_in_day(step_length)), _MOST_DATES)
        return Training(
            given=batch,
            adjusted=batch.tail(max(int(plan.n_dates[0]), n_history)),
            plan=plan,
            pool=Pool(self.sums, (step_length, periods)),
            limits=Limits(self.floor, self.ceiling),
            exogenous=self.exogenous,
        )

    def _with_gaps(self, batch: Batch, periods: Ints) -> Batch:
        """Return the series without X, and with NaN where X may leave a date out.

        Such dates are closures and holes in X, and they limit the lag order. A plan is
        made before dates have phases, so each of the (B, P) seasons here counts steps.
        """
        if not batch.exog.shape[1]:
            return batch
        is_left_out = ClosingConditions.of(batch, self.exogenous, False).at(batch)
        for series in groups(*periods.T) if is_left_out.any() else ():
            own = Batch.of(batch.values[series], tuple(periods[series[0]].tolist()))
            is_left_out[series] &= ~ClosedPositions.of(own).at(own)
        is_left_out |= holes_in(batch.exog).any(axis=1)
        values = np.where(is_left_out, np.nan, batch.values)
        return replace(batch.without_exog(), values=values)

    def _largest_orders(self, batch: Batch, n_validation: Ints) -> Ints:
        """Return the user's order, or the largest that each validation window bears.

        The user's order gives way where a launch or closures leave it too few rows.
        """
        orders = np.empty_like(n_validation)
        for length in np.unique(n_validation).tolist():
            supported = largest_order(
                batch.tail(length), FAMILIES["levels"], _ROWS_PER_LAG, _LARGEST_ORDER
            )
            has_length = n_validation == length
            orders[has_length] = supported[has_length]
        if not self.max_order:
            return orders
        rows = self.supply(batch, np.ones_like(orders))
        return np.where(rows.found >= rows.needed, self.max_order, orders)


def _window_length(batch: Batch, n_values: Ints) -> Ints:
    """Return the length of a window that holds each series' last `n_values`: (B,).

    Lengths are rounded up to a few allowed ones, each a whole number of folds.
    """
    n_from_end = batch.observed[:, ::-1].cumsum(axis=1)
    n_wanted = np.minimum(n_values[:, None], n_from_end[:, -1:])
    n_dates = (n_from_end < n_wanted).sum(axis=1) + 1
    fold_length = np.maximum(n_dates / N_FOLDS, 1)
    exponent = np.ceil(np.log(fold_length) / np.log(_LENGTH_RATIO))
    return N_FOLDS * np.ceil(_LENGTH_RATIO**exponent).astype(np.int64)
