"""The first pass for totals: forecast a chunk's series, and sum their histories.

A series is a *member* of its totals in a window if it has not ended by the cutoff, and
every model has a forecast for it. A job without a backtest has one window. A *block* is
the `horizon` rows of one series, model and window.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd

from skur._algebra.arrays import Bools, Floats, Ints
from skur._series.frequency.abandoned import Slots
from skur._series.rows.names import SeriesMessage
from skur._series.rows.records import Records
from skur._series.time.clock import wall_clock, week_and_slot
from skur._tables.chunks.cut import Chunk
from skur._tables.chunks.lookup import FutureRows, numbers_of, same_series
from skur._tables.chunks.notes import Log
from skur._tables.jobs.job import Job
from skur._tables.jobs.partition import Outcome, answer_sound_series
from skur._tables.jobs.timeline import Timeline
from skur._tables.runners.imputation import has_gaps, with_gaps_filled
from skur._tables.runners.task import steps_ahead
from skur._tables.totals.groupings import summing_matrix
from skur._tables.totals.history import (
    TotalHistory,
    naive_variance,
    regression_effects,
)

# Columns that the rows carry until they are reconciled: the window in which the series
# is a member, the variance of its naive forecast, and its lowest value.
WINDOW, VARIANCE, LOWEST = "skur:window", "skur:variance", "skur:lowest"
NO_WINDOW = -1

_WARNINGS = {
    "gaps": "lacks some values, which its totals take by interpolation. If an absent "
    "date means 0, pass fill=0.",
    "ended": "has ended, and is left out of its totals, past and future. If an absent "
    "date means 0, pass fill=0.",
    "not_in_totals": "has no forecast from a cutoff, and is left out of its totals "
    "there, past and future.",
}


def answer_members(job: Job, chunk: Chunk, log: Log) -> Outcome:
    """Return a chunk's rows of the result, and a history for each window and total."""
    outcome = answer_sound_series(job, chunk, log, partial(_answer_members, job))
    if outcome is None:
        _warn_of(log, "not_in_totals", np.arange(len(log.labels)))
    return outcome or Outcome()


def _answer_members(
    job: Job, given: Records, future: FutureRows | None, log: Log
) -> Outcome | None:
    """Forecast some series and sum their histories, or return None if all fail."""
    aligned = job.aligned(given, future, log.fault)
    table = None if aligned is None else job.answer(given, aligned, future, log)
    if aligned is None or table is None:
        return None
    members = _ChunkMembers(job, same_series(given, aligned), aligned, future, log)
    block_series = np.searchsorted(members.numbers, table.index[:: job.horizon])
    block_windows = members.windows_of_blocks(table)
    is_member = members.membership(block_series, block_windows)

    histories = {}
    member_windows = np.full(len(block_series), NO_WINDOW)
    variances, lowest = np.full((2, len(block_series)), np.nan)
    for window in np.flatnonzero(is_member.any(axis=0)).tolist():
        series = np.flatnonzero(is_member[:, window])
        y, exog = members.values_on_timeline(series, job.timeline.cutoffs[window])
        for key, history in members.total_histories(series, y, exog).items():
            histories[window, key] = history
        blocks = (block_windows == window) & is_member[block_series, window]
        places = np.searchsorted(series, block_series[blocks])
        member_windows[blocks] = window
        variances[blocks] = naive_variance(y, job.timeline.season)[places]
        lowest[blocks] = np.nanmin(y, axis=1)[places]
    table[WINDOW] = member_windows.repeat(job.horizon)
    table[VARIANCE] = variances.repeat(job.horizon)
    table[LOWEST] = lowest.repeat(job.horizon)

    # A backtest keeps only rows that are in their totals. A forecast also keeps those
    # of series that have ended, whose dates come before the totals'.
    is_kept = member_windows != NO_WINDOW
    is_backtest = job.timeline.cutoffs[0] < 0
    if not is_backtest:
        is_kept |= block_windows == NO_WINDOW
    return Outcome([table[is_kept.repeat(job.horizon)]], histories)


@dataclass(frozen=True)
class _ChunkMembers:
    """The S series of a chunk that could be put on the table's timeline."""

    job: Job
    given: Records  # the rows as they were read
    aligned: Records  # with the rows added that bring each series to the last date
    future: FutureRows | None
    log: Log

    @cached_property
    def numbers(self) -> Ints:
        """The number of each series in its chunk: (S,)."""
        return numbers_of(self.aligned)

    def windows_of_blocks(self, table: pd.DataFrame) -> Ints:
        """Return the window whose dates each block has, or else `NO_WINDOW`."""
        timeline, horizon = self.job.timeline, self.job.horizon
        steps = np.arange(1, horizon + 1)
        targets = np.unique(timeline.cutoffs[:, None] + steps)
        target_dates = pd.Index(self.job.in_time_dtype(timeline.dates(targets)))
        places = target_dates.get_indexer(table[self.job.columns.time])
        places = places.reshape(-1, horizon)
        implied_cutoffs = targets[places] - steps
        fits = (places >= 0) & (implied_cutoffs == implied_cutoffs[:, :1])
        windows = pd.Index(timeline.cutoffs).get_indexer(implied_cutoffs[:, 0])
        return np.where(fits.all(axis=1) & (windows >= 0), windows, NO_WINDOW)

    def membership(self, block_series: Ints, block_windows: Ints) -> Bools:
        """Flag the (S, W) windows in which a series is a member, and warn of others."""
        timeline = self.job.timeline
        has_ended = timeline.has_ended(self.given, timeline.cutoffs)
        n_models = np.zeros(has_ended.shape, dtype=np.int64)
        in_window = block_windows != NO_WINDOW
        np.add.at(n_models, (block_series[in_window], block_windows[in_window]), 1)
        is_member = (n_models == len(self.job.models)) & ~has_ended

        accounted_for = self.numbers[(is_member | has_ended).all(axis=1)]
        without_forecast = np.setdiff1d(np.arange(len(self.log.labels)), accounted_for)
        _warn_of(self.log, "ended", self.numbers[has_ended.any(axis=1)])
        _warn_of(self.log, "not_in_totals", without_forecast)
        return is_member

    def values_on_timeline(self, series: Ints, cutoff: int) -> tuple[Floats, Floats]:
        """Return N series' y up to a cutoff, (N, T), and their X, (N, T + H, R)."""
        job, given = self.job, self.given.take(series)
        regressors = given.columns[1:]
        given_positions = job.timeline.positions(given)
        first = given_positions.min()
        y = self._as_array(self.aligned.take(series), first, cutoff)[..., 0]
        if abandoned := job.abandoned(given.where(given_positions <= cutoff), given):
            _put_zeros_since_closing(y, abandoned, job.timeline, first)
        exog = self._as_array(given, first, cutoff + job.horizon)[..., 1:]
        if self.future:
            places, positions = steps_ahead(np.full(len(series), cutoff), job.horizon)
            numbers, dates = self.numbers[series[places]], job.timeline.dates(positions)
            exog[places, positions - first] = self.future.at(numbers, dates, regressors)
        known_ahead = {name for model in job.models for name in model.known}
        is_past_only = [name not in known_ahead for name in regressors]
        exog[:, y.shape[1] :, is_past_only] = np.nan
        return y, exog

    def total_histories(
        self, series: Ints, y: Floats, exog: Floats
    ) -> dict[tuple, TotalHistory]:
        """Sum some series into their totals, by key, and warn of those with gaps."""
        job, numbers = self.job, self.numbers[series]
        _warn_of(self.log, "gaps", numbers[has_gaps(y)])
        filled = with_gaps_filled(y, job.timeline.season)
        lengths, series_sums = (
            (~np.isnan(filled)).sum(axis=1),
            np.nansum(filled, axis=1),
        )
        effects = np.zeros_like(exog)
        if job.coverage and exog.size:  # only the totals' bounds need them
            effects = regression_effects(y, exog, job.timeline.season)

        keys, summing = summing_matrix(self.log.labels.iloc[numbers], job.groupings)
        values = summing @ np.nan_to_num(filled)
        n_observed = summing @ ~np.isnan(y)
        members_by_total = np.split(summing.indices, summing.indptr[1:-1])
        histories = {}
        for place, members in enumerate(members_by_total):
            start = y.shape[1] - lengths[members].max()
            sum_by_length = np.bincount(lengths[members], series_sums[members])
            highest_exog = np.fmax.reduce(exog[members, start:])
            histories[keys[place]] = TotalHistory(
                n_members=len(members),
                values=values[place, start:].copy(),
                is_observed=n_observed[place, start:] > 0,
                cohorts={n: sum_by_length[n] for n in set(lengths[members].tolist())},
                exog=highest_exog,
                differs=(exog[members, start:] < highest_exog).any(axis=(0, 1)),
                effects=effects[members, start:].sum(axis=0),
            )
        return histories

    def _as_array(self, rows: Records, first: int, last: int) -> Floats:
        """Lay rows on the timeline from `first` to `last`: (N, positions, columns)."""
        positions = self.job.timeline.positions(rows)
        inside = positions <= last
        array = np.full((len(rows.names), last + 1 - first, len(rows.columns)), np.nan)
        array[rows.row_series[inside], positions[inside] - first] = rows.values[inside]
        return array


def _put_zeros_since_closing(
    y: Floats, abandoned: Slots, timeline: Timeline, first: int
) -> None:
    """Write 0 into the (N, T) values wherever a slot has been abandoned by then.

    The values start at the position `first`. Earlier ones in those slots are kept.
    """
    dates = timeline.dates(first + np.arange(y.shape[1]))
    _, times = week_and_slot(*wall_clock(dates))
    for time in np.unique(times):
        columns = np.flatnonzero(times == time)
        is_closed = abandoned.has_dates(
            np.arange(len(y)), dates[columns[:1]].repeat(len(y))
        )
        cells = np.ix_(np.flatnonzero(is_closed), columns)
        is_after_last = np.logical_and.accumulate(np.isnan(y[cells])[:, ::-1], axis=1)
        y[cells] = np.where(is_after_last[:, ::-1], 0.0, y[cells])


def _warn_of(log: Log, code: str, numbers: Ints) -> None:
    """Note one of `_WARNINGS` for the series with these numbers, if there are any."""
    if len(numbers):
        log.note(SeriesMessage.of(numbers.tolist(), code, _WARNINGS[code]).as_warning())
