"""The averager's strategy: settle what each series supports, and fit every family."""

from dataclasses import dataclass, field

import numpy as np

from skur._core.algebra.arrays import Ints, chunks
from skur._core.averager.adjust.effects import Effects
from skur._core.averager.adjust.outliers import without_episodes
from skur._core.averager.combine.combination import ORIGINS_AT_A_TIME, Stacking
from skur._core.averager.inputs.features import Summaries
from skur._core.averager.inputs.periods import YEARS
from skur._core.averager.inputs.series_type import Support
from skur._core.averager.inputs.window import Gauge, Window
from skur._core.averager.intervals.past_errors import Roots
from skur._core.averager.members.lags.decomposition import Decomposition
from skur._core.averager.members.lags.season import Season
from skur._core.averager.members.lags.weighting import FAMILIES, fit_lag_families
from skur._core.averager.members.ridge import N_FOLDS, SmootherRows
from skur._core.averager.method import Recipe
from skur._core.averager.model import Blend
from skur._core.averager.pooling import Pool, Sums
from skur._core.data.batch import Batch
from skur._core.data.exog_lags import ExogLags
from skur._core.data.lengths import largest_order
from skur._core.forecasts.contract import Cadence, Model, Plan, Supply, penalty_rate
from skur._core.selection.strategy import Selection

_LADDER = 1.25  # windows grow by this factor, so that many series share one length


@dataclass(frozen=True)
class AveragingPlan(Plan):
    """What the averager settles besides: (B,)."""

    adjusted_period: Ints  # the season that the lag families take out, or 1
    n_dates: Ints  # of the smoother's window
    n_judged: Ints  # the last of those: lag families fit them, and shares are judged
    step_length: Ints  # in seconds, or 0 if unknown

    @property
    def kinds(self) -> list[Ints]:
        """What the series of a batch must have in common."""
        own = [self.adjusted_period, self.n_dates, self.n_judged, self.step_length]
        return [*super().kinds, *own]

    @property
    def shortest_period(self) -> Ints:
        """That of the seasons of which a series has two cycles, or 1."""
        return np.where(self.adjusted_period > 1, self.periods[:, 0], 1)

    @property
    def place(self) -> int | None:
        """Where the adjusted period stands among those of a batch."""
        sp = int(self.adjusted_period[0])
        return self.shared_periods.index(sp) if sp > 1 else None


@dataclass(frozen=True)
class Averaging:
    """Average lag families and the smoother family, by a recipe."""

    max_order: int | None = None
    sp: tuple[int, ...] | None = None  # ascending
    floor: float | str | None = "auto"
    pools: bool = False  # whether `sums` still lacks those of the panel being fitted
    sums: Sums = field(default_factory=Sums)
    recipe: Recipe = field(default_factory=Recipe)

    @property
    def exog_lags(self) -> ExogLags:
        """X enters at the date forecast alone."""
        return ExogLags()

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
        recipe, n = self.recipe, batch.observed.sum(axis=1, keepdims=True)
        periods = np.tile(self.sp, (len(n), 1)) if self.sp else cadence.periods
        # Days have too few years for an index each: the smoother has that season alone.
        is_outer_year = np.isin(periods, YEARS) & (periods > periods[:, :1])
        adjustable = (n >= 2 * periods) & ~is_outer_year
        adjusted = np.where(adjustable, periods, 1).max(axis=1)
        longest = np.where(n > periods, periods, 1).max(axis=1)
        n_lag_rows = np.maximum(recipe.lag_rows, recipe.least_cycles * adjusted)
        n_rows = np.maximum(recipe.smoother_rows, recipe.least_cycles * longest)

        n_judged = _dates_for(batch, n_lag_rows)
        order = self._orders(batch, n_judged)
        c_n = penalty_rate(recipe.penalty, np.minimum(n[:, 0], n_lag_rows))
        n_dates = _dates_for(batch, n_rows)
        return AveragingPlan(
            order, periods, c_n, adjusted, n_dates, n_judged, cadence.step_length
        )

    def supply(self, batch: Batch, furthest: Ints) -> Supply:
        """Ask what the selector asks of a given order, or else the naive forecast."""
        if self.max_order:
            return Selection(FAMILIES["levels"], self.max_order).supply(batch, furthest)
        nothing = np.zeros_like(furthest)
        return Supply(nothing, nothing, nothing)

    def fit(self, batch: Batch, plan: Plan, steps: Ints) -> Model:
        """Fit and weight every family."""
        assert isinstance(plan, AveragingPlan)
        recipe, pool = self.recipe, self._pool(plan)
        if not recipe.has_smoother:
            season = self._season(batch, Support.of(batch, recipe), plan, pool)
            return fit_lag_families(batch, season, plan, steps, recipe)
        effects, judged, summaries = self._prepare(batch, plan)
        gauge, n_judged = summaries.window.gauge, int(plan.n_judged[0])
        season = self._season(judged, gauge.support, plan, pool)
        lags = fit_lag_families(judged, season, plan, steps, recipe)
        roots = Roots.of(batch.tail(n_judged), gauge, recipe)
        stack = Stacking(judged, summaries, roots, lags, pool, recipe).stack(steps)
        return Blend(lags, stack, effects, gauge, n_judged, self.floor, recipe)

    def sums_of(self, batch: Batch, plan: Plan, steps: Ints) -> Sums:
        """Return what a batch lends to a pool."""
        assert isinstance(plan, AveragingPlan)
        recipe, pool = self.recipe, self._pool(plan)
        _, judged, summaries = self._prepare(batch, plan)
        gauge = summaries.window.gauge
        total = pool.noise_sums(summaries.window, gauge)
        # The shortest season's indices serve series that are too short for any.
        for place in {0, plan.place or 0} if batch.periods else ():
            if batch.periods[place] < plan.n_judged[0]:
                parts = Decomposition.of(judged, place, gauge.support, recipe)
                total += pool.index_sums(parts)
        steps = steps[steps < plan.n_dates[0]]
        for some in chunks(len(steps), summaries.level.size, ORIGINS_AT_A_TIME):
            total += pool.row_sums(SmootherRows.of(summaries, steps[some], recipe))
        return total

    def _orders(self, batch: Batch, n_judged: Ints) -> Ints:
        """Return K: the one given, or the largest that the judged dates support."""
        if self.max_order:
            return np.full_like(n_judged, self.max_order)
        limits = self.recipe.rows_per_lag, self.recipe.largest_order
        orders = np.empty_like(n_judged)
        for length in np.unique(n_judged).tolist():
            found = largest_order(batch.tail(length), FAMILIES["levels"], *limits)
            orders[n_judged == length] = found[n_judged == length]
        return orders

    def _prepare(
        self, batch: Batch, plan: AveragingPlan
    ) -> tuple[Effects, Batch, Summaries]:
        """Take the regressors' effect and any episode out.

        Returns that effect, the judged dates of the rest, and the rest's summaries.
        """
        recipe, n_dates = self.recipe, int(plan.n_dates[0])
        effects = Effects.of(batch, plan.place, int(plan.step_length[0]), recipe)
        recent = batch.tail(n_dates)
        support = Support.of(recent, recipe)
        rest = without_episodes(effects.remove(recent), support, recipe)
        window = Window.of(rest, Gauge.of(rest, support, n_dates))
        return effects, rest.tail(int(plan.n_judged[0])), Summaries.of(window, recipe)

    def _pool(self, plan: AveragingPlan) -> Pool:
        frequency = int(plan.step_length[0]), plan.shared_periods
        return Pool(self.sums, frequency, self.recipe)

    def _season(
        self, batch: Batch, support: Support, plan: AveragingPlan, pool: Pool
    ) -> Season:
        """Estimate the indices. With under two cycles, only a pool can supply them."""
        place = plan.place
        if place is None and not (batch.periods and pool.has_indices(batch.periods[0])):
            return Season.none(len(batch.values))
        parts = Decomposition.of(batch, place or 0, support, self.recipe)
        return Season.of(batch, place or 0, parts, pool.indices(parts), self.recipe)


def _dates_for(batch: Batch, n_values: Ints) -> Ints:
    """Count the dates that hold each series' last values, rounded up a ladder: (B,)."""
    seen = batch.observed[:, ::-1].cumsum(axis=1)
    span = (seen < np.minimum(n_values[:, None], seen[:, -1:])).sum(axis=1) + 1
    rung = np.ceil(np.log(np.maximum(span / N_FOLDS, 1)) / np.log(_LADDER))
    return N_FOLDS * np.ceil(_LADDER**rung).astype(np.int64)
