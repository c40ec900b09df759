"""A backtest's forecasts at every penalty: one fit for each fold, in shared batches."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from skur._core.algebra.arrays import Floats, Ints, groups, spans
from skur._core.data.batch import Batch, Future
from skur._core.data.lengths import schwert_order
from skur._core.forecasts.contract import Plan
from skur._core.selection.penalty_path import PenaltyPath, penalty_path
from skur._core.selection.strategy import LARGEST_DEFAULT_ORDER, Selection
from skur._fitted.planning import n_other_columns
from skur._series.batching import by_length
from skur._series.panel import Panel


@dataclass(frozen=True)
class Folds:
    """F folds, each of one series, and the R values that they forecast.

    All dates are rows of the panel's y.
    """

    number: Ints  # (F,): the fold's place among those of its series
    first: Ints  # (F,): of the rows to train on
    last: Ints  # (F,)
    fold: Ints  # (R,), ascending
    target: Ints  # (R,)


@np.errstate(over="ignore", invalid="ignore")
def fold_paths(strategy: Selection, panel: Panel, folds: Folds) -> PenaltyPath:
    """Return the path of each of the R values that can be forecast at every penalty.

    A fold that is too short to fit has none, nor has a value whose X has a hole.
    """
    series = panel.y.series_of(folds.last)
    first, last, target = (
        _positions(panel, rows) for rows in (folds.first, folds.last, folds.target)
    )
    ahead = target - last[folds.fold]
    known = ~np.isnan(panel.y.values[folds.target, 0]) & (ahead > 0)
    parts = [(np.empty(0, np.int64), np.empty(0)) * 2]
    horizon = int(ahead.max(initial=1))
    windows = _Windows(strategy, panel, series, first, last, horizon)
    for some, plan in windows.planned(np.unique(folds.fold[known])):
        owner, pairs = spans(*np.searchsorted(folds.fold, [some, some + 1]))
        owner, pairs = owner[known[pairs]], pairs[known[pairs]]
        steps = np.union1d(1, ahead[pairs])
        history, future = windows.cut(some, int(steps[-1]))
        model = strategy.fit(history, plan, steps)
        places = owner, np.searchsorted(steps, ahead[pairs])
        path = penalty_path(model, strategy.method, history, future, places)
        parts.append((pairs[path.pair], path.lower, path.candidate, path.forecast))
    path = PenaltyPath(*map(np.concatenate, zip(*parts, strict=True)))
    path = path.take(~np.isin(path.pair, path.pair[~np.isfinite(path.forecast)]))
    return path.take(path.pair.argsort(kind="stable"))


@dataclass(frozen=True)
class _Windows:
    """The dates that each fold trains on, as positions in its series."""

    strategy: Selection
    panel: Panel
    series: Ints
    first: Ints
    last: Ints
    horizon: int

    def planned(self, folds: Ints) -> Iterator[tuple[Ints, Plan]]:
        """Yield the folds that are long enough, in batches of one largest order."""
        strategy, length = self.strategy, self.panel.length[self.series]
        order = strategy.max_order or schwert_order(length, LARGEST_DEFAULT_ORDER)
        width = order + n_other_columns(strategy, self.panel)
        for some in by_length(folds, width * (length + order * (width + self.horizon))):
            history, _ = self.cut(some, 1)
            supply = strategy.supply(history, np.ones_like(some))
            orders = strategy.largest_orders(history) * (supply.found >= supply.needed)
            for alike in groups(orders):
                if orders[alike[0]]:
                    periods = np.full((len(alike), 1), strategy.terms.sp)
                    yield (
                        some[alike],
                        Plan(orders[alike], periods, np.zeros(len(alike))),
                    )

    def cut(self, folds: Ints, horizon: int) -> tuple[Batch, Future]:
        """Return what a fit on each fold's rows alone would be given."""
        distinct, owner = np.unique(self.series[folds], return_inverse=True)
        whole = self.panel.batch(distinct, self.strategy.periods)
        first, last = self.first[folds, None], self.last[folds, None]
        n_dates = int((last - first).max()) + 1
        positions = last + np.arange(1 - n_dates, horizon + 1)
        values, exog, phases = _at_positions(whole, owner, positions)
        begun = np.logical_or.accumulate(~np.isnan(values) & (positions >= first), 1)
        values, exog = (
            np.where(begun, values, np.nan),
            np.where(begun[:, None], exog, np.nan),
        )
        past, ahead = np.s_[..., :n_dates], np.s_[..., n_dates:]
        history = replace(
            whole,
            values=values[past],
            exog=exog[past],
            phases=phases[past],
            end=last[:, 0],
        )
        lags = self.strategy.exog_lags
        future = lags.widen_future(history, Future(exog[ahead], phases[ahead]))
        return lags.widen(history), future


def _positions(panel: Panel, rows: Ints) -> Ints:
    """Place rows on their series' grids, where the first value is 1."""
    series = panel.y.series_of(rows)
    steps = panel.calendar.steps(series, panel.y.dates, panel.y.codes[rows])[0]
    return np.maximum(steps + panel.length[series], 0)


def _at_positions(
    batch: Batch, series: Ints, positions: Ints
) -> tuple[Floats, Floats, Ints]:
    """Read values, regressors and phases at (B, T) positions, NaN beyond the batch."""
    wanted = positions - batch.positions[series, :1]
    dates = np.clip(wanted, 0, batch.values.shape[1] - 1)
    beyond = (wanted - dates)[:, None]

    def read(columns: NDArray) -> NDArray:
        return np.take_along_axis(columns[series], dates[:, None], axis=2)

    values = np.where(beyond, np.nan, read(batch.values[:, None]))[:, 0]
    exog = np.where(beyond, np.nan, read(batch.exog))
    return values, exog, read(batch.phases) + beyond
