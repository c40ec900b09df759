"""The backtest behind the search for a penalty: cut folds, and score every penalty.

A *target* is a value that a fold forecasts. Its forecast is a step function of the
penalty, and so is any score, which makes it possible to score all penalties exactly.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sktime.split.base import BaseSplitter
from sktime.utils.validation.forecasting import check_scoring

from skur._algebra.arrays import Floats, Ints, chunks, groups, spans
from skur._algebra.mase import mase_scale
from skur._ar.folds import Folds, fold_paths
from skur._ar.penalty_path import PenaltyPath
from skur._ar.penalty_search import Curve, FoldScores, rounded_edges
from skur._ar.strategy import Selection
from skur._series.panel import Panel
from skur._series.rows.records import Records

_N_ORIGINS = 10  # of the default folds: fewer are noisy, and each costs a fit
_FEWEST_TRAINING_ROWS = 12  # fewer leave a single order to choose from
_SERIES_AT_A_TIME = 1000  # which bounds the memory that their forecasts take


# Folds


class _Split(NamedTuple):
    """One fold of one series, as row numbers within that series."""

    number: int  # folds of different series are averaged by this
    first: int  # of the rows to train on
    last: int
    targets: Ints


Splitter = Callable[[pd.Index], list[_Split]]


def checked_splitter(cv: Any, steps: Ints) -> Splitter:
    """Check `cv`, and return the function that splits one series' dates into folds."""
    if cv is None:
        return lambda dates: _rolling_origins(len(dates), steps)
    if not isinstance(cv, BaseSplitter):
        raise TypeError(
            "cv must be None or an sktime splitter, such as ExpandingWindowSplitter("
            f"fh=[1, 2, 3], initial_window=60, step_length=6), not {cv!r:.60}."
        )
    return lambda dates: _sktime_splits(cv, dates)


def _rolling_origins(n_rows: int, steps: Ints) -> list[_Split]:
    """Spread origins over a series' second half, for steps up to a quarter of it.

    All the folds get the number 0, so that a short series with few of them does not
    limit a long one.
    """
    steps = np.unique(np.minimum(steps, max(n_rows // 4, 1)))
    shortest = max(n_rows // 2, _FEWEST_TRAINING_ROWS)
    longest = n_rows - int(steps[-1])
    if longest < shortest:
        return []
    lengths = np.linspace(shortest, longest, _N_ORIGINS).round().astype(int)
    origins = np.unique(lengths) - 1
    return [_Split(0, 0, origin, origin + steps) for origin in origins.tolist()]


def _sktime_splits(cv: BaseSplitter, dates: pd.Index) -> list[_Split]:
    """List the folds that an sktime splitter cuts. A short series may have none."""
    try:
        windows = list(cv.split(dates))
    except (ValueError, IndexError):  # how splitters say that a window does not fit
        return []
    splits = []
    for number, (train, test) in enumerate(windows):
        if not len(train):
            continue
        if (np.diff(train) != 1).any() or (test <= train[-1]).any():
            raise ValueError(
                "cv must train on consecutive rows and test on later ones. Use a "
                "splitter of time, with an fh of steps from 1 on."
            )
        targets = np.asarray(test, np.int64)
        splits.append(_Split(number, int(train[0]), int(train[-1]), targets))
    return splits


def _cut_folds(y: Records, series: Ints, split: Splitter) -> tuple[Folds, float]:
    """Cut each of `series` into folds.

    Also return how many fold numbers are common to the series that have any folds. That
    is infinite if none has.
    """
    splits_by_dates: dict[bytes, list[_Split]] = {}  # most series share their dates
    training, targets, n_common = [], [], np.inf
    for start, stop in zip(y.bounds[series], y.bounds[series + 1], strict=True):
        codes = y.codes[start:stop]
        key = codes.tobytes()
        if key not in splits_by_dates:
            splits_by_dates[key] = split(y.dates.take(codes))
        splits = splits_by_dates[key]
        for each in splits:
            training.append((each.number, start + each.first, start + each.last))
            targets.append(start + each.targets)
        if splits:
            n_common = min(n_common, splits[-1].number + 1)

    number, first, last = np.array(training, np.int64).reshape(-1, 3).T
    fold_of_target = np.arange(len(targets)).repeat([len(own) for own in targets])
    all_targets = np.concatenate([np.empty(0, np.int64), *targets])
    return Folds(number, first, last, fold_of_target, all_targets), n_common


# Metrics


def checked_metric(scoring: Any) -> Any:
    """Return an sktime metric that gives one number for point forecasts, or None."""
    if scoring is None:
        return None
    metric = check_scoring(scoring)
    is_of_points = metric.get_tag("scitype:y_pred", "pred", False) == "pred"
    settings = [getattr(metric, name, None) for name in ("multioutput", "multilevel")]
    is_raw = any(isinstance(value, str) and value == "raw_values" for value in settings)
    if not is_of_points or is_raw or getattr(metric, "by_index", False):
        raise ValueError(
            "scoring must give one number for point forecasts, as MeanSquaredError() "
            f"does, and {metric!r} does not. To search by intervals or quantiles, use "
            "ForecastingGridSearchCV."
        )
    return metric


def averages_series(metric: Any) -> bool:
    """Tell whether a metric scores a panel by the mean of its series' scores."""
    return getattr(metric, "multilevel", None) != "uniform_average_time"


# Scores


@dataclass(frozen=True)
class Backtest:
    """How to score penalties on a panel."""

    strategy: Selection
    split: Splitter
    metric: Any  # None for MASE
    penalties: Floats | None  # None for every penalty at which a forecast changes

    def scores(self, panel: Panel) -> FoldScores:
        """Add up the scores of all series, a bounded number at a time if possible."""
        names = panel.names
        n_columns = len(names.variables)
        series_by_key = np.arange(len(names)).reshape(n_columns, names.n_keys)
        key_chunks = [slice(None)]
        if averages_series(self.metric):
            key_chunks = list(chunks(names.n_keys, n_columns, _SERIES_AT_A_TIME))
        total = FoldScores()
        for keys in key_chunks:
            series = series_by_key[:, keys].ravel()
            folds, n_common = _cut_folds(panel.y, series, self.split)
            total += FoldScores(self._score_curves(panel, folds), n_common)
        return total

    def _score_curves(self, panel: Panel, folds: Folds) -> dict[int, Curve]:
        """Return each fold number's summed scores, as a function of the penalty."""
        path = fold_paths(self.strategy, panel, folds)
        if self.penalties is None:
            path = replace(path, lower=rounded_edges(path.lower))
        all_targets = np.unique(path.pair)
        labels = self._score_labels(panel, folds, folds.fold[all_targets])

        curves: dict[int, list[Curve]] = {}
        for places in groups(*labels):
            targets = all_targets[places]
            penalties, forecasts = self._forecasts_by_penalty(path, targets)
            test_set = _TestSet(panel.y, folds, targets)
            if self.metric is None:
                scores = test_set.mase(forecasts)
            else:
                scores = test_set.by_metric(self.metric, forecasts)
            if not np.isnan(scores).any():  # sktime's search passes over NaN too
                number = int(folds.number[folds.fold[targets[0]]])
                curves.setdefault(number, []).append(Curve(penalties, scores))
        return {number: Curve.sum(own) for number, own in curves.items()}

    def _score_labels(self, panel: Panel, folds: Folds, fold: Ints) -> list[Ints]:
        """Give the same label to the targets that are scored together.

        MASE scores each fold alone. An sktime metric takes the same fold of all the
        columns of y at once, and of all keys too unless it averages over series.
        """
        if self.metric is None:
            return [fold]
        series = panel.y.series_of(folds.last)
        place_in_series = np.arange(len(series)) - np.searchsorted(series, series)
        if not averages_series(self.metric):
            return [place_in_series[fold]]
        key = series % panel.names.n_keys
        return [key[fold], place_in_series[fold]]

    def _forecasts_by_penalty(
        self, path: PenaltyPath, targets: Ints
    ) -> tuple[Floats, Floats]:
        """Return the P penalties to score, and the (P, targets) forecasts at those."""
        starts, stops = np.searchsorted(path.pair, [targets, targets + 1])
        target_of_row, rows = spans(starts, stops)
        lower = path.lower[rows]
        penalties = np.unique(lower if self.penalties is None else self.penalties)
        # A row of the path holds from its lower edge until a later row replaces it. The
        # extra entry takes the rows that begin beyond the last penalty.
        begins = np.zeros((len(penalties) + 1, len(targets)), np.int64)
        np.maximum.at(begins, (np.searchsorted(penalties, lower), target_of_row), rows)
        row_in_force = np.maximum.accumulate(begins[:-1])
        return penalties, path.forecast[row_in_force]


@dataclass(frozen=True)
class _TestSet:
    """The targets that make one score. Forecasts of them are (P, targets) arrays."""

    y: Records
    folds: Folds
    targets: Ints  # places in `folds.target`

    def mase(self, forecasts: Floats) -> Floats:
        """Return one fold's P values of MASE, or NaN if it trains on a constant."""
        scale = mase_scale(self.y.values[self._training_rows, 0])
        if not scale > 0:
            return np.full(len(forecasts), np.nan)
        actual = self.y.values[self.folds.target[self.targets], 0]
        return np.abs(forecasts - actual).mean(axis=1) / scale

    def by_metric(self, metric: Any, forecasts: Floats) -> Floats:
        """Return P scores, by calling an sktime metric as sktime's `evaluate` does."""
        training, _ = self._as_frame(self._training_rows)
        actual, cells = self._as_frame(self.folds.target[self.targets])
        distinct, which = np.unique(forecasts, axis=0, return_inverse=True)

        def score(values: Floats) -> float:
            """Call the metric on one forecast of each target."""
            table = np.full(actual.shape, np.nan)
            table[cells] = values
            forecast = pd.DataFrame(table, actual.index, actual.columns)
            return float(metric(actual, forecast, y_train=training))

        is_one_series = actual.shape[1] == 1 and actual.index.nlevels == 1
        if is_one_series and len(distinct) > 2:
            scores = _scores_in_one_call(metric, actual, distinct, training)
            # A metric of the user's own may mix its columns, so one score is checked.
            if scores is not None and np.isclose(
                scores[-1], score(distinct[-1]), rtol=1e-12, atol=0
            ):
                return scores[which.ravel()]
        return np.array([score(values) for values in distinct])[which.ravel()]

    @cached_property
    def _training_rows(self) -> Ints:
        """The rows of y that the targets' folds train on."""
        own_folds = np.unique(self.folds.fold[self.targets])
        _, rows = spans(self.folds.first[own_folds], self.folds.last[own_folds] + 1)
        return rows

    def _as_frame(self, rows: Ints) -> tuple[pd.DataFrame, tuple[Ints, Ints]]:
        """Lay rows of y out with its columns side by side, and find each row's cell."""
        y = self.y
        n_columns = len(y.names.variables)
        column, row_in_column = np.divmod(rows, len(y.codes) // n_columns)
        distinct_rows, line = np.unique(row_in_column, return_inverse=True)
        table = np.full((len(distinct_rows), n_columns), np.nan)
        table[line, column] = y.values[rows, 0]
        index = y.dates.take(y.codes[distinct_rows])
        series = y.series_of(distinct_rows)
        if series[0] != series[-1]:
            index = y.names.index(series, index)
        return pd.DataFrame(table, index), (line, column)


def _scores_in_one_call(
    metric: Any, actual: pd.DataFrame, forecasts: Floats, training: pd.DataFrame
) -> Floats | None:
    """Score P forecasts of one series as P columns, which saves P - 1 slow calls.

    The result is None if the metric cannot score columns apart.
    """
    n_columns = len(forecasts)
    actual = pd.DataFrame(actual.to_numpy().repeat(n_columns, 1), actual.index)
    training = pd.DataFrame(training.to_numpy().repeat(n_columns, 1), training.index)
    forecast = pd.DataFrame(forecasts.T, actual.index)
    try:
        by_column = metric.clone().set_params(multioutput="raw_values")
        scores = np.ravel(by_column(actual, forecast, y_train=training)).astype(float)
    except Exception:
        # A user's metric may raise anything. If the columns were not the cause, the
        # plain call that follows raises it again.
        return None
    return scores if len(scores) == n_columns else None
