"""Score a search's folds at every penalty, by an sktime metric or by scaled errors."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from sktime.utils.validation.forecasting import check_scoring

from skur._core.algebra.arrays import Floats, Ints, chunks, groups, spans
from skur._core.selection.penalty_path import PenaltyPath
from skur._core.selection.penalty_search import Curve, FoldScores, rounded_edges
from skur._core.selection.strategy import Selection
from skur._fitted.folds import Folds, fold_paths
from skur._series.panel import Panel
from skur._series.rows.records import Records
from skur.forecasters._splits import Splitter, folds_of

_SERIES_AT_A_TIME = 1000


def checked_metric(scoring: Any) -> Any:
    """Return an sktime metric that gives one number for point forecasts, or None."""
    if scoring is None:
        return None
    metric = check_scoring(scoring)
    is_of_points = metric.get_tag("scitype:y_pred", "pred", False) == "pred"
    settings = (getattr(metric, name, None) for name in ("multioutput", "multilevel"))
    is_raw = any(isinstance(value, str) and value == "raw_values" for value in settings)
    if not is_of_points or is_raw or getattr(metric, "by_index", False):
        raise ValueError(
            "scoring must give one number for point forecasts, as MeanSquaredError() "
            f"does, and {metric!r} does not. To search by intervals or quantiles, use "
            "ForecastingGridSearchCV."
        )
    return metric


def averages_series(metric: Any) -> bool:
    """Tell whether a panel's score is the mean of those of its series."""
    return getattr(metric, "multilevel", None) != "uniform_average_time"


@dataclass(frozen=True)
class Backtest:
    """How to score penalties on a panel. `penalties` is None for the whole path."""

    strategy: Selection
    split: Splitter
    metric: Any
    penalties: Floats | None

    def scores(self, panel: Panel) -> FoldScores:
        """Add up the scores of all series, a bounded number at a time."""
        names, total = panel.names, FoldScores()
        n_columns = len(names.variables)
        cost = n_columns if averages_series(self.metric) else 0
        budget = _SERIES_AT_A_TIME if cost else names.n_keys
        for keys in chunks(names.n_keys, cost, budget):
            series = np.arange(len(names)).reshape(n_columns, -1)[:, keys].ravel()
            folds, n_folds = folds_of(panel.y, series, self.split)
            total += FoldScores(self._curves(panel, folds), n_folds)
        return total

    def _curves(self, panel: Panel, folds: Folds) -> dict[int, Curve]:
        path = fold_paths(self.strategy, panel, folds)
        if self.penalties is None:
            path = PenaltyPath(
                path.pair, rounded_edges(path.lower), path.candidate, path.forecast
            )
        pairs = np.unique(path.pair)
        by_fold: dict[int, list[Curve]] = {}
        for places in groups(*self._scored_together(panel, folds, folds.fold[pairs])):
            own = pairs[places]
            lower, forecasts = self._forecasts(path, own)
            test = _Test(panel.y, folds, own)
            if self.metric is None:
                scores = test.scaled_errors(forecasts)
            else:
                scores = test.by_metric(self.metric, forecasts)
            if not np.isnan(scores).any():  # sktime's search passes over those too
                number = int(folds.number[folds.fold[own[0]]])
                by_fold.setdefault(number, []).append(Curve(lower, scores))
        return {number: Curve.sum(curves) for number, curves in by_fold.items()}

    def _scored_together(self, panel: Panel, folds: Folds, fold: Ints) -> list[Ints]:
        """Return what the folds have in common that give one score."""
        if self.metric is None:
            return [fold]
        series = panel.y.series_of(folds.last)
        place = np.arange(len(series)) - np.searchsorted(series, series)
        keys = series % panel.names.n_keys * averages_series(self.metric)
        return [keys[fold], place[fold]]

    def _forecasts(self, path: PenaltyPath, pairs: Ints) -> tuple[Floats, Floats]:
        """Return the P penalties from which forecasts change, and those: (P, pairs)."""
        owner, rows = spans(*np.searchsorted(path.pair, [pairs, pairs + 1]))
        lower = path.lower[rows]
        penalties = np.unique(lower if self.penalties is None else self.penalties)
        places = np.zeros((len(penalties) + 1, len(pairs)), np.int64)
        np.maximum.at(places, (np.searchsorted(penalties, lower), owner), rows)
        return penalties, path.forecast[np.maximum.accumulate(places[:-1])]


@dataclass(frozen=True)
class _Test:
    """Some of the values that the folds forecast. Forecasts of them are (P, pairs)."""

    y: Records
    folds: Folds
    pairs: Ints

    def scaled_errors(self, forecasts: Floats) -> Floats:
        """Return one fold's MASE, or NaN if its training values never change."""
        changes = np.abs(np.diff(self.y.values[self._training_rows, 0]))
        if not (changes > 0).any():
            return np.full(len(forecasts), np.nan)
        actual = self.y.values[self.folds.target[self.pairs], 0]
        return np.abs(forecasts - actual).mean(axis=1) / np.nanmean(changes)

    def by_metric(self, metric: Any, forecasts: Floats) -> Floats:
        """Call the metric as sktime's `evaluate` does, for each distinct forecast."""
        training = self._frame(self._training_rows)[0]
        actual, cells = self._frame(self.folds.target[self.pairs])
        distinct, which = np.unique(forecasts, axis=0, return_inverse=True)

        def score(values: Floats) -> float:
            table = np.full(actual.shape, np.nan)
            table[cells] = values
            forecast = pd.DataFrame(table, actual.index, actual.columns)
            return float(metric(actual, forecast, y_train=training))

        scores = None
        if len(distinct) > 2 and actual.shape[1] == actual.index.nlevels == 1:
            scores = _side_by_side(metric, actual, distinct, training)
        # A metric of the user's own need not keep its columns apart.
        if scores is None or not np.isclose(scores[-1], score(distinct[-1]), 1e-12, 0):
            scores = np.array([score(values) for values in distinct])
        return scores[which.ravel()]

    @cached_property
    def _training_rows(self) -> Ints:
        fold = np.unique(self.folds.fold[self.pairs])
        return spans(self.folds.first[fold], self.folds.last[fold] + 1)[1]

    def _frame(self, rows: Ints) -> tuple[pd.DataFrame, tuple[Ints, Ints]]:
        """Lay rows out with y's columns side by side. Also return each one's cell."""
        y, n_columns = self.y, len(self.y.names.variables)
        column, row = np.divmod(rows, len(y.codes) // n_columns)
        distinct, row = np.unique(row, return_inverse=True)
        table = np.full((len(distinct), n_columns), np.nan)
        table[row, column] = y.values[rows, 0]
        index, keys = y.dates.take(y.codes[distinct]), y.series_of(distinct)
        if keys[0] != keys[-1]:
            index = y.names.index(keys, index)
        return pd.DataFrame(table, index), (row, column)


def _side_by_side(
    metric: Any, actual: pd.DataFrame, forecasts: Floats, training: pd.DataFrame
) -> Floats | None:
    """Score (P, dates) forecasts of one series in one call, if the metric can."""
    n_columns = len(forecasts)
    actual, training = (
        pd.DataFrame(frame.to_numpy().repeat(n_columns, axis=1), frame.index)
        for frame in (actual, training)
    )
    try:
        by_column = metric.clone().set_params(multioutput="raw_values")
        forecast = pd.DataFrame(forecasts.T, actual.index)
        scores = np.ravel(by_column(actual, forecast, y_train=training)).astype(float)
    except Exception:  # which the plain call raises again, unless it was the columns
        return None
    return scores if len(scores) == n_columns else None
