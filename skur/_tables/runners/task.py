"""What a forecaster is asked about some series, and what it answers."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from skur._core.algebra.arrays import Floats, Ints, spans
from skur._series.rows.records import Records


@dataclass(frozen=True)
class Task:
    """Fit at the first of W origins, move on to each other one, and forecast at all."""

    rows: Records  # the target, and then the regressors
    horizon: int
    coverage: list[float]
    ahead: list[Records]  # for each origin the regressors known ahead, if there are any
    origins: Ints | None = None  # (W, series): places in `rows.dates`; None is the end

    @property
    def n_origins(self) -> int:
        """W."""
        return 1 if self.origins is None else len(self.origins)

    def take(self, series: Ints) -> "Task":
        """Keep some series, given by ascending places."""
        return replace(
            self,
            rows=self.rows.take(series),
            ahead=[rows.take(series) for rows in self.ahead],
            origins=None if self.origins is None else self.origins[:, series],
        )

    def new_rows(self, origin: int) -> Records:
        """Return the rows up to one origin that come after the origin before it."""
        if self.origins is None:
            return self.rows
        codes, owner = self.rows.codes, self.rows.row_series
        after = self.origins[origin - 1][owner] if origin else -1
        return self.rows.where((codes > after) & (codes <= self.origins[origin][owner]))


@dataclass(frozen=True)
class Answer:
    """The forecasts of S series, H steps from each origin."""

    numbers: Ints  # (S,)
    dates: pd.Index  # (S H,), from the last origin
    values: Floats  # (W, S, H, the forecast and its bounds)


def steps_ahead(ends: Ints, horizon: int) -> tuple[Ints, Ints]:
    """List each series with each of the `horizon` steps after its end."""
    return spans(ends + 1, ends + 1 + horizon)


def as_frame(rows: Records, keys: Any = None) -> pd.DataFrame:
    """Index rows for sktime. All dates stay in the level, so that chunks agree."""
    keys = rows.names.keys if keys is None else keys
    owner = rows.row_series
    index = pd.MultiIndex(
        levels=[*keys.levels, rows.dates],
        codes=[*(codes[owner] for codes in keys.codes), rows.codes],
        names=[*keys.names, rows.dates.name],
        verify_integrity=False,
    )
    return pd.DataFrame(rows.values, index, rows.columns, copy=False)


def y_and_x(frame: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """Split off the first column."""
    if frame.shape[1] == 1:
        return frame, None
    return frame.iloc[:, :1], frame.iloc[:, 1:]


def roll(
    forecaster: Any,
    news: list[pd.DataFrame],
    ahead: list[pd.DataFrame],
    horizon: int,
    coverage: list[float],
) -> list[pd.DataFrame]:
    """Fit on the first of `news`, add each later one, and forecast after each."""
    results = []
    for origin, frame in enumerate(news):
        if origin:
            forecaster.update(*y_and_x(frame), update_params=False)
        else:
            forecaster.fit(*y_and_x(frame), fh=np.arange(1, horizon + 1))
        X = ahead[origin] if ahead else None
        result = forecaster.predict(X=X)
        if coverage:
            bounds = forecaster.predict_interval(X=X, coverage=coverage)
            sides = [(level, side) for level in coverage for side in ("lower", "upper")]
            bounds = bounds.droplevel(0, axis=1)[sides]
            if not bounds.index.equals(result.index):
                bounds = bounds.reindex(result.index)
            result = pd.DataFrame(np.hstack([result, bounds]), result.index)
        results.append(result)
    return results
