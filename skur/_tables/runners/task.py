"""What a forecaster is asked about some series, and what it answers.

Shapes use S for the series, W for the forecast origins and H for the steps.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from skur._algebra.arrays import Bools, Floats, Ints, spans
from skur._series.frequency.inference import TableContext, closed_steps, infer_calendar
from skur._series.rows.records import Records


@dataclass(frozen=True)
class Task:
    """Fit at the first origin, move on to each later one, and forecast from each."""

    rows: Records  # the target, and then the regressors
    horizon: int
    coverage: list[float]
    future_exog: list[Records]  # the regressors after each origin; empty without any
    # (W, S): the origins' places in `rows.dates`. None stands for each series' end.
    origins: Ints | None = None
    cumulative: bool = False  # whether the bounds are those of running totals
    # (W, S, any): the steps that running totals count. None stands for all.
    counted_steps: Ints | None = None
    effects: bool = False  # whether to split each forecast into its parts

    @property
    def n_series(self) -> int:
        """The number of series, S."""
        return len(self.rows.names)

    @property
    def n_origins(self) -> int:
        """The number of forecast origins, W."""
        return 1 if self.origins is None else len(self.origins)

    def take(self, series: Ints) -> "Task":
        """Keep some series, given by their ascending places."""
        origins, counted = self.origins, self.counted_steps
        return replace(
            self,
            rows=self.rows.take(series),
            future_exog=[rows.take(series) for rows in self.future_exog],
            origins=None if origins is None else origins[:, series],
            counted_steps=None if counted is None else counted[:, series],
        )

    def new_rows(self, origin: int) -> Records:
        """Return the rows up to one origin that come after the previous origin."""
        if self.origins is None:
            return self.rows
        dates, series = self.rows.codes, self.rows.row_series
        is_new = dates <= self.origins[origin][series]
        if origin > 0:
            is_new &= dates > self.origins[origin - 1][series]
        return self.rows.where(is_new)

    def closed_ahead(self, origin: int, context: TableContext) -> Bools:
        """Flag the steps after an origin that the rows up to it show closed: (S, H)."""
        rows = self.rows
        if self.origins is not None:
            rows = rows.where(rows.codes <= self.origins[origin][rows.row_series])
        steps = np.tile(np.arange(1, self.horizon + 1), (self.n_series, 1))
        return closed_steps(infer_calendar(rows, None, context), rows, steps)


@dataclass(frozen=True)
class Forecasts:
    """The forecasts of some series from each origin of a task.

    The columns of `values` are the forecast, the lower and upper bound of each
    coverage, and any effects. The forecast and the effects are those of a single step,
    even where the bounds are those of running totals. For such totals they are 0 on a
    closed date.
    """

    numbers: Ints  # (S,): the series' numbers in their chunk
    dates: pd.Index  # (S * H,): the dates forecast from the last origin
    values: Floats  # (W, S, H, columns)


def steps_ahead(ends: Ints, horizon: int) -> tuple[Ints, Ints]:
    """Return the series and the position of the `horizon` steps after each end."""
    return spans(ends + 1, ends + 1 + horizon)


def sktime_data(
    rows: Records, keys: pd.MultiIndex | None = None
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """Return y and X as sktime panels. X is None if there are no regressors."""
    frame = _as_panel(rows, keys)
    if frame.shape[1] == 1:
        return frame, None
    return frame.iloc[:, :1], frame.iloc[:, 1:]


def _as_panel(rows: Records, keys: pd.MultiIndex | None) -> pd.DataFrame:
    """Index rows by series and date. `keys` may replace the series' own keys.

    All of the table's dates stay in the index level, so that every chunk shows the
    forecaster the same ones.
    """
    keys = rows.names.keys if keys is None else keys
    assert keys is not None
    series = rows.row_series
    index = pd.MultiIndex(
        levels=[*keys.levels, rows.dates],
        codes=[*(codes[series] for codes in keys.codes), rows.codes],
        names=[*keys.names, rows.dates.name],
        verify_integrity=False,
    )
    return pd.DataFrame(rows.values, index, rows.columns, copy=False)


def move_through_origins(
    forecaster: Any, task: Task, keys: pd.MultiIndex | None = None
) -> Iterator[pd.DataFrame | None]:
    """Bring a forecaster to each origin in turn, and yield the X for its forecasts.

    The forecaster is fitted at the first origin. At later ones it only gets new rows.
    """
    for origin in range(task.n_origins):
        y, X = sktime_data(task.new_rows(origin), keys)
        if origin == 0:
            forecaster.fit(y, X, fh=np.arange(1, task.horizon + 1))
        else:
            forecaster.update(y, X, update_params=False)
        yield _as_panel(task.future_exog[origin], keys) if task.future_exog else None


def forecasts_with_bounds(
    forecaster: Any, X: pd.DataFrame | None, coverage: list[float]
) -> pd.DataFrame:
    """Return a fitted forecaster's forecasts, and then each coverage's two bounds."""
    forecasts = forecaster.predict(X=X)
    if not coverage:
        return forecasts
    bounds = forecaster.predict_interval(X=X, coverage=coverage)
    in_order = [(level, side) for level in coverage for side in ("lower", "upper")]
    bounds = bounds.droplevel(0, axis=1)[in_order]
    if not bounds.index.equals(forecasts.index):
        bounds = bounds.reindex(forecasts.index)
    return pd.DataFrame(np.hstack([forecasts, bounds]), forecasts.index)
