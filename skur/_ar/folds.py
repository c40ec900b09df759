"""A backtest's forecasts at every penalty: one fit for each fold, in shared batches."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from skur._algebra.arrays import Floats, Ints, groups, spans
from skur._ar.penalty_path import PenaltyPath, penalty_path
from skur._ar.rows import schwert_order
from skur._ar.strategy import LARGEST_DEFAULT_ORDER, Selection
from skur._fitted.contract import Plan
from skur._fitted.planning import by_length, n_other_columns
from skur._series.batch import Batch, Future
from skur._series.panel import Panel


@dataclass(frozen=True)
class Folds:
    """F folds, each of one series, and the R values that they forecast.

    Every date is given as a row of the panel's y.
    """

    number: Ints  # (F,): the fold's place among those of its series
    first: Ints  # (F,): the first row to train on
    last: Ints  # (F,): the last row to train on
    fold: Ints  # (R,), ascending: the fold that forecasts each value
    target: Ints  # (R,): the row of that value


@np.errstate(over="ignore", invalid="ignore")  # what overflows is left out below
def fold_paths(strategy: Selection, panel: Panel, folds: Folds) -> PenaltyPath:
    """Return the penalty path of each of the R values that the folds forecast.

    A value has no path if it is missing, if its fold is too short to fit, or if it
    lacks a forecast at some penalty, as it does when its X has a hole.
    """
    last = _positions(panel, folds.last)
    step_of = _positions(panel, folds.target) - last[folds.fold]
    is_scored = ~np.isnan(panel.y.values[folds.target, 0]) & (step_of > 0)
    windows = _TrainingWindows(
        strategy,
        panel,
        series=panel.y.series_of(folds.last),
        first=_positions(panel, folds.first),
        last=last,
        horizon=int(step_of.max(initial=1)),
    )

    paths = []
    for fold_batch, plan in windows.batches(np.unique(folds.fold[is_scored])):
        owner, values = spans(
            *np.searchsorted(folds.fold, [fold_batch, fold_batch + 1])
        )
        owner, values = owner[is_scored[values]], values[is_scored[values]]
        steps = np.union1d(1, step_of[values])
        history, future = windows.cut(fold_batch, int(steps[-1]))
        model = strategy.fit(history, plan, steps)
        pairs = owner, np.searchsorted(steps, step_of[values])
        path = penalty_path(model, strategy.method, history, future, pairs)
        paths.append(replace(path, pair=values[path.pair]))

    path = PenaltyPath.joined(paths)
    without_forecast = path.pair[~np.isfinite(path.forecast)]
    return path.take(~np.isin(path.pair, without_forecast))


@dataclass(frozen=True)
class _TrainingWindows:
    """The series that each fold trains on, and its first and last position: (F,)."""

    strategy: Selection
    panel: Panel
    series: Ints
    first: Ints
    last: Ints
    horizon: int

    def batches(self, folds: Ints) -> Iterator[tuple[Ints, Plan]]:
        """Yield the folds that are long enough, in batches of one largest order."""
        strategy = self.strategy
        for some in by_length(folds, self._memory_costs()):
            history, _ = self.cut(some, 1)
            supply = strategy.supply(history, np.ones_like(some))
            is_long_enough = supply.found >= supply.needed
            fitted = some[is_long_enough]
            orders = strategy.largest_orders(history)[is_long_enough]
            for alike in groups(orders):
                periods = np.full((len(alike), 1), strategy.terms.sp)
                c_n = np.zeros(len(alike))  # any will do, as the path holds them all
                yield fitted[alike], Plan(orders[alike], periods, c_n)

    def cut(self, folds: Ints, horizon: int) -> tuple[Batch, Future]:
        """Return the history and the future that a fit on each fold alone would see."""
        distinct, owner = np.unique(self.series[folds], return_inverse=True)
        whole = self.panel.batch(distinct, self.strategy.periods)
        first, last = self.first[folds, None], self.last[folds, None]
        n_dates = int((last - first).max()) + 1
        positions = last + np.arange(1 - n_dates, horizon + 1)
        values, exog, phases = _read_at(whole, owner, positions)

        # A fit would start at the first value inside the window.
        is_inside = ~np.isnan(values) & (positions >= first)
        has_begun = np.logical_or.accumulate(is_inside, axis=1)
        values = np.where(has_begun, values, np.nan)
        exog = np.where(has_begun[:, None], exog, np.nan)

        past, ahead = np.s_[..., :n_dates], np.s_[..., n_dates:]
        history = replace(
            whole,
            values=values[past],
            exog=exog[past],
            phases=phases[past],
            end=last[:, 0],
        )
        exog_lags = self.strategy.exog_lags
        future = exog_lags.widen_future(history, Future(exog[ahead], phases[ahead]))
        return exog_lags.widen(history), future

    def _memory_costs(self) -> Ints:
        """Estimate the numbers held in fitting each fold: its rows and its products."""
        length = self.panel.length[self.series]
        order = self.strategy.max_order or schwert_order(length, LARGEST_DEFAULT_ORDER)
        width = order + n_other_columns(self.strategy, self.panel)
        return width * length + order * width * (width + self.horizon)


def _positions(panel: Panel, rows: Ints) -> Ints:
    """Place rows of y on their series' grids, where the first value is 1."""
    series = panel.y.series_of(rows)
    steps = panel.calendar.steps(series, panel.y.dates, panel.y.codes[rows])[0]
    return np.maximum(steps + panel.length[series], 0)


def _read_at(
    batch: Batch, series: Ints, positions: Ints
) -> tuple[Floats, Floats, Ints]:
    """Read a batch's values, regressors and phases at (B, T) positions.

    Outside the batch's dates the values and regressors are NaN, and the phases go on.
    """
    wanted = positions - batch.positions[series, :1]
    nearest = np.clip(wanted, 0, batch.values.shape[1] - 1)
    overshoot = (wanted - nearest)[:, None]

    def read(columns: NDArray) -> NDArray:
        """Pick the nearest date of each of the (B, c, dates) columns."""
        return np.take_along_axis(columns[series], nearest[:, None], axis=2)

    values = np.where(overshoot == 0, read(batch.values[:, None]), np.nan)[:, 0]
    exog = np.where(overshoot == 0, read(batch.exog), np.nan)
    return values, exog, read(batch.phases) + overshoot
