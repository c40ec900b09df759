"""The second pass for totals: forecast each total as a series of its own.

These are the *base forecasts*, which do not yet add up.

A total is given the regressors in which its members agree. It cannot be given those in
which they differ, such as each item's own promotions, so its forecast would undo their
effects and is not used. Its bounds are still wanted, because only the total's own
errors show how far its members' errors cancel. For those bounds it gets one more
regressor: the sum of the effects that the differing regressors have on the members.
"""

import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from skur._algebra.arrays import Bools, Floats, chunks
from skur._algebra.mase import mase_scale
from skur._series.rows.names import Names, SeriesMessage
from skur._series.rows.records import Records
from skur._series.time.axes import WEEKDAYS
from skur._tables.chunks.notes import Log
from skur._tables.jobs.job import Job
from skur._tables.jobs.partition import Outcome, Process, answer_chunks
from skur._tables.runners.forecaster import (
    TableForecaster,
    past_regressors,
    skur_parts,
)
from skur._tables.runners.task import Task
from skur._tables.totals.history import TotalHistory, naive_variance
from skur._warnings import collected, warn

_SUMMED_ID = "(all)"  # stands in messages for an id that a total sums over
_MEMBERS_EFFECTS = "skur:effects on the members"  # the name of the further regressor
_ROWS_IN_CHUNK = 2**18  # as in a chunk of series, to bound the memory of a fit
_NOT_FORECAST = "Took {count} totals as the sums of their members. "
_LATE_START = (
    "has members that start after others, so its earlier values are scaled up to allow "
    "for them. If they were 0 until then, give them those rows."
)


@dataclass(frozen=True)
class BaseForecast:
    """The forecasts of one total from one cutoff, by each of M models."""

    values: Floats  # (M, H, the forecast and its bounds); NaN where there are none
    moves_members: Bools  # (M,): whether a forecast takes part in reconciling
    variance: float  # of the total's naive forecast
    scale: float  # of MASE


@dataclass(frozen=True)
class TotalsChunk:
    """Some totals of one window, which are given the same regressors."""

    window: int
    regressors: tuple[Hashable, ...]
    histories: dict[tuple, TotalHistory]  # by the totals' keys
    labels: pd.DataFrame  # the totals' ids, for messages


def base_forecasts(
    job: Job, histories: dict, share: slice, caller: Process, n_workers: int
) -> Outcome:
    """Forecast one partition's share of the totals that have several members.

    `histories` and the result's `found` are keyed by the window and the total's key.
    """
    with_several = [key for key, history in histories.items() if history.n_members > 1]
    own_share = {key: histories[key] for key in sorted(with_several, key=repr)[share]}
    parts = _cut_into_chunks(job, own_share, n_workers)
    return sum(answer_chunks(job, _forecast_chunk, parts, caller, n_workers), Outcome())


def _cut_into_chunks(
    job: Job, histories: dict, n_workers: int
) -> Iterator[TotalsChunk]:
    """Group totals by window and regressors, in chunks for all the workers."""
    alike: dict[tuple, dict] = {}
    for (window, key), history in histories.items():
        regressors = _shared_regressors(job, history)
        alike.setdefault((window, regressors), {})[key] = history
    for (window, regressors), group in alike.items():
        keys = list(group)
        n_rows = max(len(history.exog) for history in group.values())
        totals_per_worker = math.ceil(len(keys) / n_workers)
        budget = min(_ROWS_IN_CHUNK, totals_per_worker * n_rows)
        runs = (
            [slice(None)] if job.needs_one_chunk else chunks(len(keys), n_rows, budget)
        )
        for run in runs:
            ids = [
                [_SUMMED_ID if part is None else part for part in key]
                for key in keys[run]
            ]
            labels = pd.DataFrame(ids, columns=list(job.columns.ids), dtype=object)
            own = {key: group[key] for key in keys[run]}
            yield TotalsChunk(window, regressors, own, labels)


def _exog_columns(job: Job) -> list[Hashable]:
    """Name the columns of a history's regressors, with text turned into dummies."""
    return job.reader.schema.dummies_of(job.columns.regressors)


def _shared_regressors(job: Job, history: TotalHistory) -> tuple[Hashable, ...]:
    """List the columns of the regressors in which all members of a total agree."""
    differs = dict(zip(_exog_columns(job), history.differs, strict=True))
    shared = []
    for regressor in job.columns.regressors:
        columns = job.reader.schema.dummies_of([regressor])
        if not any(differs[column] for column in columns):
            shared += columns
    return tuple(shared)


def _forecast_chunk(job: Job, chunk: TotalsChunk, log: Log) -> Outcome:
    """Return the `BaseForecast` of each total of a chunk, by its window and key."""
    y = _total_values(job, list(chunk.histories.values()), log)
    shape = len(y), len(job.models), job.horizon, len(job.forecast_names)
    values = np.full(shape, np.nan)
    moves_members = np.array([_may_move_members(m, chunk) for m in job.models])
    for place, model in enumerate(job.models):
        coverage = job.coverage if model.gives_bounds(job.cumulative) else []
        if moves_members[place] or coverage:
            values[:, place] = _forecast_totals(job, chunk, y, model, coverage, log)

    variances = naive_variance(y, job.timeline.season)
    scales = mase_scale(y, job.timeline.season)
    forecasts = {
        (chunk.window, key): BaseForecast(
            values[place], moves_members, variances[place], scales[place]
        )
        for place, key in enumerate(chunk.histories)
    }
    return Outcome(found=forecasts)


def _may_move_members(model: TableForecaster, chunk: TotalsChunk) -> bool:
    """Tell whether a model's forecasts of some totals may move those of the members.

    They may not if the totals lack a regressor of the members. Nor may they if a floor
    or ceiling sits inside a composite: it binds on values that may be transformed, so
    reconciling cannot know which forecasts keep to it.
    """
    if not {*model.known, *model.past} <= set(chunk.regressors):
        return False
    if model.is_ours:
        return True
    for part in skur_parts(model.forecaster):
        has_floor = getattr(part, "floor", None) not in (None, "auto")
        if has_floor or getattr(part, "ceiling", None) is not None:
            return False
    return True


def _forecast_totals(
    job: Job,
    chunk: TotalsChunk,
    y: Floats,
    model: TableForecaster,
    coverage: list[float],
    log: Log,
) -> Floats:
    """Return one model's forecasts and bounds for N totals, or NaN: (N, H, columns)."""
    exog = _total_regressors(job, chunk, model)
    model = _model_for_totals(model, list(exog))
    past, future = _total_rows(job, chunk.window, y, exog)
    future_exog = []
    if model.known:
        known = [future.columns.index(name) for name in model.known]
        future_exog = [
            replace(future, columns=model.known, values=future.values[:, known])
        ]
    task = Task(past, job.horizon, coverage, future_exog, cumulative=job.cumulative)
    labels = pd.DataFrame({"total": range(len(y))})
    on_fault = partial(log.fault, preface=_NOT_FORECAST)
    with collected() as caught:
        parts = model.forecast(task, job.context, labels, on_fault)
    for warning in caught:
        if _MEMBERS_EFFECTS not in str(warning):  # the user has no such column to mend
            warn(warning)

    values = np.full((len(y), job.horizon, len(job.forecast_names)), np.nan)
    cutoff = job.timeline.cutoffs[chunk.window]
    for part in parts:
        # A total that keeps a calendar of its own has forecasts for other dates.
        steps = np.tile(np.arange(1, job.horizon + 1), len(part.numbers))
        is_right_date = part.dates == job.timeline.dates(cutoff + steps)
        is_usable = is_right_date.reshape(-1, job.horizon).all(axis=1)
        usable = part.values[0, is_usable]
        values[part.numbers[is_usable], :, : usable.shape[-1]] = usable
    return values


def _total_values(job: Job, histories: list[TotalHistory], log: Log) -> Floats:
    """Return N totals' values up to the cutoff, with NaN for the unknown: (N, T)."""
    n_dates = max(len(history.values) for history in histories)
    y = np.full((len(histories), n_dates), np.nan)
    for row, history in zip(y, histories, strict=True):
        # Under fill, a series starts at its first sale, and was 0 until then.
        values = history.chain_linked() if job.fill is None else history.values
        is_observed = history.is_observed[-len(values) :]
        row[-len(values) :] = np.where(is_observed, values, np.nan)
    late = [number for number, each in enumerate(histories) if len(each.cohorts) > 1]
    if late and job.fill is None:
        log.note(SeriesMessage.of(late, "late_start", _LATE_START).as_warning())
    return y


def _total_regressors(
    job: Job, chunk: TotalsChunk, model: TableForecaster
) -> dict[Hashable, Floats]:
    """Return the regressors of a model for N totals by name, each (N, T + H)."""
    columns, histories = _exog_columns(job), list(chunk.histories.values())
    shape = (
        len(histories),
        max(len(history.exog) for history in histories),
        len(columns),
    )
    exog, effects = np.full((2, *shape), np.nan)
    for place, history in enumerate(histories):
        exog[place, -len(history.exog) :] = history.exog
        effects[place, -len(history.exog) :] = history.effects
    regressors = {
        name: exog[..., columns.index(name)]
        for name in chunk.regressors
        if name in (*model.known, *model.past)
    }
    differing = [columns.index(n) for n in model.known if n not in chunk.regressors]
    if differing:
        regressors[_MEMBERS_EFFECTS] = effects[..., differing].sum(axis=-1)
    return regressors


def _total_rows(
    job: Job, window: int, y: Floats, exog: dict[Hashable, Floats]
) -> tuple[Records, Records]:
    """Return the totals' rows up to the cutoff, and their rows for the dates ahead."""
    n_totals, n_dates = y.shape
    y_and_ahead = np.pad(y, [(0, 0), (0, job.horizon)], constant_values=np.nan)
    values = np.stack([y_and_ahead, *exog.values()], axis=-1)
    is_missing, regressors = np.isnan(y_and_ahead), values[..., 1:]
    # As for the members, a date without a value keeps the regressors of the last one.
    dates_with_holes = np.flatnonzero(np.isnan(regressors).any(axis=(0, 2)))
    for date in dates_with_holes[dates_with_holes > 0]:
        is_carried = np.isnan(regressors[:, date]) & is_missing[:, date, None]
        regressors[:, date][is_carried] = regressors[:, date - 1][is_carried]

    has_row = np.logical_or.accumulate(~is_missing, axis=1)
    # Dates without a value get no row, except the cutoff, from which the steps count.
    # On a calendar of weekdays they all keep theirs, or they would pass for holidays.
    if job.timeline.rule.axis != WEEKDAYS:
        has_row[:, : n_dates - 1] &= ~is_missing[:, : n_dates - 1]
    series, codes = has_row.nonzero()
    steps = np.arange(1 - n_dates, job.horizon + 1)
    rows = Records(
        names=Names(pd.MultiIndex.from_arrays([np.arange(n_totals)])),
        bounds=np.searchsorted(series, np.arange(n_totals + 1)),
        dates=job.timeline.dates(job.timeline.cutoffs[window] + steps),
        codes=codes,
        columns=[job.columns.target, *exog],
        values=values[has_row],
    )
    return rows.where(codes < n_dates), rows.where(codes >= n_dates)


def _model_for_totals(
    model: TableForecaster, regressors: list[Hashable]
) -> TableForecaster:
    """Give a model the totals' regressors, and drop the members' limits and pooling."""
    forecaster = model.forecaster.clone()
    for part in skur_parts(forecaster):
        if names := past_regressors(part):
            part.set_params(past_exog=[n for n in names if n in regressors] or None)
        if getattr(part, "floor", None) not in (None, "auto", 0):
            part.set_params(floor="auto")
        if getattr(part, "ceiling", None) is not None:
            part.set_params(ceiling=None)
    known = [name for name in regressors if name not in model.past]
    past = [name for name in regressors if name in model.past]
    model = replace(model, forecaster=forecaster, known=known, past=past)
    return model.unpooled() if model.needs_pooled_sums else model
