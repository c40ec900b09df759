"""One model's forecasts in all the backtest windows of a chunk."""

from dataclasses import replace

import numpy as np

from skur._algebra.arrays import Bools, Ints, groups
from skur._series.frequency.inference import TableContext
from skur._series.frequency.rules import Rule
from skur._series.rows.names import SeriesMessage
from skur._tables.chunks.faults import FAILED
from skur._tables.chunks.lookup import numbers_of
from skur._tables.chunks.notes import Log
from skur._tables.jobs.job import Job
from skur._tables.jobs.pools import PooledSumsByDate
from skur._tables.jobs.windows import Windows
from skur._tables.runners.forecaster import TableForecaster
from skur._tables.runners.task import Forecasts, Task
from skur._warnings import warn

_CODES_OF_SHORT_SERIES = ("too_short", "no_degrees_of_freedom", "exog_misaligned")
_TAKEN_AS_SHORT = "Took {count} series to be too short for some windows. "
_REFITTED = (
    "has a value on a day or at an hour that was always empty before. So it is fitted "
    "anew despite refit=False."
)


class ModelTrial:
    """One model tried on W windows of S series. `run` fills in the attributes.

    Attributes
    ----------
    forecasts : (S, W, H, columns)
        The forecast and its bounds, or NaN.
    has_forecast : (S, W)
        Whether the model forecast a series in a window.
    is_too_short : (S, W)
        Whether a series has too few values before a window.
    """

    def __init__(
        self,
        job: Job,
        model: TableForecaster,
        windows: Windows,
        pooled: PooledSumsByDate | None,
        log: Log,
    ) -> None:
        self.forecasts = np.full(
            (*windows.targets.shape, len(job.forecast_names)), np.nan
        )
        self.has_forecast = np.zeros_like(windows.has_begun)
        self.is_too_short = ~windows.has_begun
        self._model, self._windows, self._pooled, self._log = (
            model,
            windows,
            pooled,
            log,
        )
        self._coverage = job.coverage if model.gives_bounds(job.cumulative) else []
        self._cumulative = job.cumulative
        self._rows = model.own_columns(windows.rows)
        self._numbers = numbers_of(windows.rows)
        self._failures: list[tuple[int, SeriesMessage]] = []  # each with its window

    def run(self, refit: bool, is_wanted: Bools) -> None:
        """Forecast the windows that the (S, W) flags want.

        Without `refit`, each series is fitted at the first cutoff at which that works,
        and that fit serves all later windows.
        """
        windows, n_windows = self._windows, is_wanted.shape[1]
        for first in range(n_windows):
            served = range(first, first + 1 if refit else n_windows)
            is_due = windows.has_begun & is_wanted & ~self.has_forecast
            series = np.flatnonzero(is_due[:, first])
            horizons = windows.grid_horizons[series]
            pool_places = np.zeros_like(series)
            if self._pooled:
                horizons[:] = self._pooled.horizon
                cutoffs = self._rows.dates.take(windows.origins[series, first])
                pool_places = self._pooled.places_for(cutoffs)
            calendars = windows.grid.axis[series], windows.grid.stride[series]
            for alike in groups(*calendars, horizons, pool_places):
                horizon, pool = int(horizons[alike[0]]), int(pool_places[alike[0]])
                self._fit_and_forecast(series[alike], served, horizon, pool)
        self.has_forecast &= is_wanted
        self._settle_failures()

    def _fit_and_forecast(
        self, series: Ints, served: range, horizon: int, pool_place: int
    ) -> None:
        """Fit series of one calendar at the first window `served`, and forecast all."""
        axis, stride, _ = next(self._windows.grid.kinds(series))
        model, context = self._model, TableContext(Rule(axis, stride, adjacent=0.0))
        if self._pooled:
            context = replace(context, pool=self._pooled.sums.get(pool_place))
            if context.pool is None:
                # These series would pool among themselves, across their cutoffs.
                model = model.unpooled()
        changed_calendar: list = []

        def on_fault(message: SeriesMessage) -> None:
            """Sort the series that the forecaster refuses by the cause."""
            if message.code == "calendar_changed":
                changed_calendar.extend(message.keys)
            elif message.code in _CODES_OF_SHORT_SERIES:
                self.is_too_short[self._places(message.keys), served[0]] = True
            elif message.code == FAILED and not model.is_ours:
                self._failures.append((served[0], message))
            else:
                self._report_skipped(message)

        task = self._task(series, served, horizon)
        labels = self._log.labels
        for part in model.forecast(task, context, labels, on_fault, is_backtest=True):
            self._record(part, served)
        if changed_calendar:
            # These get only the first window now. `run` fits them again at the next.
            numbers = sorted(changed_calendar)
            warn(SeriesMessage.of(numbers, "refitted", _REFITTED).as_warning())
            self._fit_and_forecast(
                self._places(numbers), served[:1], horizon, pool_place
            )

    def _task(self, series: Ints, served: range, horizon: int) -> Task:
        """Ask for some series' forecasts from the cutoffs of the windows `served`."""
        windows, known = self._windows, self._model.known
        origins = windows.origins[series][:, served].T
        rows = windows.abandoned[served[0]].blanked(self._rows).take(series)
        up_to_last_cutoff = rows.where(rows.codes <= origins[-1][rows.row_series])
        future_exog = []
        if known:
            future_exog = [
                windows.future_exog(series, w, horizon, known) for w in served
            ]
        return Task(
            up_to_last_cutoff,
            horizon,
            self._coverage,
            future_exog,
            origins=origins if len(served) > 1 else None,
            cumulative=self._cumulative,
            counted_steps=windows.target_steps[series][:, served].swapaxes(0, 1),
        )

    def _record(self, forecasts: Forecasts, served: range) -> None:
        """Keep the forecasts of the windows' own dates, and drop those of holidays."""
        series = self._places(forecasts.numbers)
        abandoned = self._windows.abandoned[served[0]]
        for window, values in zip(served, forecasts.values, strict=True):
            steps = self._windows.target_steps[series, window]
            at_targets = np.take_along_axis(values, steps[..., None] - 1, axis=1)
            if not self._cumulative:  # running totals have passed over them already
                at_targets[self._windows.targets_in(abandoned, series, window)] = 0.0
            self.forecasts[series, window, :, : values.shape[-1]] = at_targets
            self.has_forecast[series, window] = True

    def _settle_failures(self) -> None:
        """Decide which failures of another library's forecaster mean "too short".

        Libraries have no one way to say that. So a series counts as too short if it
        fails only before its first forecast, and succeeds later.
        """
        for window, message in self._failures:
            series = self._places(message.keys)
            succeeded = self.has_forecast[series]
            if succeeded[:, window:].any() and not succeeded[:, :window].any():
                self.is_too_short[series, window] = True
                self._log.note(message.as_warning(), _TAKEN_AS_SHORT)
            else:
                self._report_skipped(message)

    def _report_skipped(self, message: SeriesMessage) -> None:
        """Raise for some series' fault, or warn of it, as ``on_error`` says."""
        preface = f"Skipped {{count}} series in some windows of {self._model.name}. "
        self._log.fault(message, preface)

    def _places(self, numbers: Ints | list) -> Ints:
        """Find series among the windows' S series, by their numbers in the chunk."""
        return np.searchsorted(self._numbers, numbers)
