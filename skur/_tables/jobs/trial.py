"""One model's forecasts in all the windows of a chunk."""

from dataclasses import replace
from functools import partial

import numpy as np

from skur._core.algebra.arrays import Ints, groups
from skur._series.frequency.inference import TableContext
from skur._series.frequency.rules import Rule
from skur._series.rows.names import SeriesMessage
from skur._tables.chunks.lookup import numbers_of
from skur._tables.chunks.notes import FAILED, Log
from skur._tables.jobs.pools import Pools
from skur._tables.jobs.windows import Windows
from skur._tables.runners.forecaster import TableForecaster
from skur._tables.runners.task import Task
from skur._warnings import warn

_TOO_SHORT = ("too_short", "no_degrees_of_freedom", "exog_misaligned")
_TAKEN_AS_SHORT = "Took {count} series to be too short for some windows. "


class Trial:
    """After `run`, `done` and `short` flag each series' windows: (S, W)."""

    def __init__(
        self,
        model: TableForecaster,
        windows: Windows,
        coverage: list[float],
        pools: Pools | None,
        log: Log,
    ) -> None:
        self.model, self.windows, self.coverage = model, windows, coverage
        self.pools, self.log = pools, log
        self.rows = model.own_columns(windows.rows)
        self.numbers = numbers_of(windows.rows)
        self.short = ~windows.has_begun
        self.done = np.zeros_like(self.short)
        self._failures: list[tuple[int, SeriesMessage]] = []

    def run(self, refit: bool, n_columns: int) -> None:
        """Fill `forecasts`. Without `refit`, fit each series as early as can be."""
        windows, n_windows = self.windows, self.done.shape[1]
        self.forecasts = np.full((*windows.targets.shape, n_columns), np.nan)
        for first in range(n_windows):
            span = range(first, first + 1 if refit else n_windows)
            series = np.flatnonzero(windows.has_begun[:, first] & ~self.done[:, first])
            reaches, pools = windows.reaches[series], np.zeros_like(series)
            if self.pools:
                reaches[:] = self.pools.reach
                cutoffs = self.rows.dates.take(windows.origins[series, first])
                pools = self.pools.places(cutoffs)
            kinds = windows.grid.axis[series], windows.grid.stride[series]
            for alike in groups(*kinds, reaches, pools):
                reach, pool = int(reaches[alike[0]]), int(pools[alike[0]])
                self._forecast(series[alike], span, reach, pool)
        for window, message in self._failures:
            # Other forecasters have no one way to say that a series is too short.
            series = self._places(message.keys)
            done = self.done[series]
            if done[:, window:].any() and not done[:, :window].any():
                self.short[series, window] = True
                self.log.note(UserWarning(message), _TAKEN_AS_SHORT)
            else:
                self._skip(message)

    def _forecast(self, series: Ints, span: range, reach: int, pool: int) -> None:
        windows, model, known = self.windows, self.model, self.model.known
        axis, stride, _ = next(windows.grid.kinds(series))
        context = TableContext(Rule(axis, stride, adjacent=0.0))
        if self.pools and (sums := self.pools.sums.get(pool)) is not None:
            context = replace(context, pool=sums)
        elif self.pools:  # these series would pool among themselves, across cutoffs
            model = model.unpooled()
        origins = windows.origins[series][:, span].T
        rows = self.rows.take(series)
        task = Task(
            rows.where(rows.codes <= origins[-1][rows.row_series]),
            reach,
            self.coverage,
            [windows.ahead(series, window, reach, known) for window in span if known],
            origins if len(span) > 1 else None,
        )
        unsettled: list = []
        on_fault = partial(self._fault, span[0], unsettled)
        for answer in model.answers(
            task, context, self.log.labels, on_fault, is_last=False
        ):
            own = self._places(answer.numbers)
            for window, values in zip(span, answer.values, strict=True):
                steps = (
                    windows.targets[own, window] - windows.cutoffs[own, window, None]
                )
                picked = np.take_along_axis(values, steps[..., None] - 1, axis=1)
                self.forecasts[own, window, :, : picked.shape[-1]] = picked
                self.done[own, window] = True
        if unsettled:  # `run` then fits them again at the next cutoff
            problem = "opens a closed slot, so it is fitted anew despite refit=False."
            warn(UserWarning(SeriesMessage.of(sorted(unsettled), "refitted", problem)))
            self._forecast(self._places(sorted(unsettled)), span[:1], reach, pool)

    def _fault(self, window: int, unsettled: list, message: SeriesMessage) -> None:
        if message.code == "calendar_changed":
            unsettled += message.keys
        elif message.code in _TOO_SHORT:
            self.short[self._places(message.keys), window] = True
        elif message.code == FAILED:
            self._failures.append((window, message))
        else:
            self._skip(message)

    def _skip(self, message: SeriesMessage) -> None:
        preface = f"Skipped {{count}} series in some windows of {self.model.name}. "
        self.log.fault(message, preface)

    def _places(self, numbers: Ints | list) -> Ints:
        return np.searchsorted(self.numbers, numbers)
