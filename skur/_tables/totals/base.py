"""The base forecasts of the totals: each is a series of its own, until reconciled."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from skur._core.algebra.arrays import Bools, Floats, chunks
from skur._series.rows.names import Names, SeriesMessage
from skur._series.rows.records import Records
from skur._series.time.axes import WEEKDAYS
from skur._tables.chunks.notes import Log
from skur._tables.jobs.job import Job
from skur._tables.jobs.partition import Outcome, Process, answered
from skur._tables.runners.forecaster import TableForecaster, skur_parts
from skur._tables.runners.task import Task
from skur._tables.totals.history import History, mean_change, naive_variance
from skur.forecasters._parameters import past_names

_SUMMED = "(all)"  # in messages, for an id that a total sums over
_ROWS_IN_CHUNK = 2**18
_NOT_FORECAST = "Took {count} totals as the sums of their members. "
_LATE_START = (
    "has members that start after others, so its earlier values are scaled up to allow "
    "for them. If they were 0 until then, give them those rows."
)


@dataclass(frozen=True)
class BaseForecast:
    """One total from one cutoff."""

    values: Floats  # (models, H, the forecast and its bounds); NaN where there are none
    variance: float
    scale: float
    is_informed: Bools  # (models,): whether it had every regressor that its members had


@dataclass(frozen=True)
class TotalsChunk:
    """Totals of one window that keep the same regressors."""

    window: int
    regressors: tuple[Hashable, ...]
    histories: dict[tuple, History]
    labels: pd.DataFrame


def base_forecasts(
    job: Job, histories: dict, share: slice, caller: Process, n_workers: int
) -> Outcome:
    """Forecast one partition's share of the totals that have several members."""
    several = [key for key, history in histories.items() if history.n_members > 1]
    keys = sorted(several, key=repr)[share]
    cut = _chunks(job, {key: histories[key] for key in keys}, n_workers)
    return sum(answered(job, _answer, cut, caller, n_workers), Outcome())


def _chunks(job: Job, histories: dict, n_least: int) -> Iterator[TotalsChunk]:
    alike: dict[tuple, dict] = {}
    for (window, key), history in histories.items():
        alike.setdefault((window, _shared(job, history)), {})[key] = history
    for (window, regressors), group in alike.items():
        keys, longest = list(group), max(len(each.exog) for each in group.values())
        budget = min(_ROWS_IN_CHUNK, -(-len(keys) // n_least) * longest)
        runs = [slice(None)] if job.is_whole else chunks(len(keys), longest, budget)
        for run in runs:
            ids = [[_SUMMED if c is None else c for c in key] for key in keys[run]]
            labels = pd.DataFrame(ids, columns=list(job.columns.ids), dtype=object)
            own = {key: group[key] for key in keys[run]}
            yield TotalsChunk(window, regressors, own, labels)


def _answer(job: Job, chunk: TotalsChunk, log: Log) -> Outcome:
    """Return the `BaseForecast` of each window and total."""
    histories, season = list(chunk.histories.values()), job.timeline.season
    cutoff, horizon = job.timeline.cutoffs[chunk.window], job.horizon
    y = _targets(job, histories, log)
    rows, ahead = _records(job, chunk, y)
    dates = job.timeline.dates(cutoff + np.arange(horizon + 1))
    shape = len(y), len(job.models), horizon, len(job.forecast_names)
    values = np.full(shape, np.nan)
    on_fault = partial(log.fault, preface=_NOT_FORECAST)
    numbers = pd.DataFrame({"total": range(len(y))})
    for place, model in enumerate(job.models):
        model = _for_totals(model, rows.columns[1:])
        known = [ahead.columns.index(name) for name in model.known]
        exog = replace(ahead, columns=model.known, values=ahead.values[:, known])
        coverage = job.coverage if model.has_intervals else []
        task = Task(model.own_columns(rows), horizon, coverage, [exog] * bool(known))
        for answer in model.answers(task, job.context, numbers, on_fault):
            expected = dates[np.arange(len(answer.dates)) % horizon + 1]
            is_dated = (answer.dates == expected).reshape(-1, horizon).all(axis=1)
            found = answer.values[0, is_dated]
            values[answer.numbers[is_dated], place, :, : found.shape[-1]] = found
    scales = mean_change(y, season, power=1)
    scales = np.where(np.isnan(scales), mean_change(y, 1, power=1), scales)
    informed = np.array([{*m.known, *m.past} <= {*rows.columns} for m in job.models])
    variances = naive_variance(y, season)
    bases = map(BaseForecast, values, variances, scales, [informed] * len(y))
    keys = [(chunk.window, key) for key in chunk.histories]
    return Outcome(found=dict(zip(keys, bases, strict=True)))


def _shared(job: Job, history: History) -> tuple[Hashable, ...]:
    """List the columns of the regressors in which all members of a total agree."""
    schema, names = job.reader.schema, job.columns.regressors
    differs = dict(zip(schema.dummies_of(names), history.differs, strict=True))
    each = [schema.dummies_of([name]) for name in names]
    return tuple(c for own in each if not any(map(differs.get, own)) for c in own)


def _targets(job: Job, histories: list[History], log: Log) -> Floats:
    """Return the totals' values up to the cutoff, with NaN for the unknown: (N, T)."""
    y = np.full((len(histories), max(len(each.values) for each in histories)), np.nan)
    for row, history in zip(y, histories, strict=True):
        # Under fill, a series starts at its first sale, and was 0 until then.
        values = history.chain_linked() if job.fill is None else history.values
        is_observed = history.is_observed[-len(values) :]
        row[-len(values) :] = np.where(is_observed, values, np.nan)
    late = [number for number, each in enumerate(histories) if len(each.cohorts) > 1]
    if late and job.fill is None:
        log.note(UserWarning(SeriesMessage.of(late, "late_start", _LATE_START)))
    return y


def _records(job: Job, chunk: TotalsChunk, y: Floats) -> tuple[Records, Records]:
    """Return the totals' rows up to the cutoff, and their regressors after it."""
    (n_totals, n_dates), horizon = y.shape, job.horizon
    names = job.reader.schema.dummies_of(job.columns.regressors)
    kept = [names.index(name) for name in chunk.regressors]
    values = np.full((n_totals, n_dates + horizon, 1 + len(kept)), np.nan)
    values[:, :n_dates, 0] = y
    for own, history in zip(values, chunk.histories.values(), strict=True):
        own[-len(history.exog) :, 1:] = history.exog[:, kept]
    # As for the members, a date without a value keeps the regressors of the last one.
    for date in np.flatnonzero(np.isnan(values[:, 1:, 1:]).any(axis=(0, 2))) + 1:
        unknown = np.isnan(values[:, date, 1:]) & np.isnan(values[:, date, :1])
        values[:, date, 1:][unknown] = values[:, date - 1, 1:][unknown]

    cutoff = job.timeline.cutoffs[chunk.window]
    dates = job.timeline.dates(cutoff + np.arange(1 - n_dates, horizon + 1))
    keys = Names(pd.MultiIndex.from_arrays([np.arange(n_totals)]))
    columns = [job.columns.target, *chunk.regressors]
    has_row = np.logical_or.accumulate(~np.isnan(values[..., 0]), axis=1)
    if job.timeline.rule.axis != WEEKDAYS:  # absent weekdays would not be steps
        has_row[:, : n_dates - 1] &= ~np.isnan(y[:, :-1])
    series, codes = has_row.nonzero()
    bounds = np.searchsorted(series, np.arange(n_totals + 1))
    rows = Records(keys, bounds, dates, codes, columns, values[has_row])
    return rows.where(codes < n_dates), rows.where(codes >= n_dates)


def _for_totals(model: TableForecaster, regressors: list[Hashable]) -> TableForecaster:
    """Keep some regressors, and drop the members' own limits and pool."""
    forecaster = model.forecaster.clone()
    for part in skur_parts(forecaster):
        params = part.get_params()
        if past := past_names(params.get("past_exog")):
            part.set_params(past_exog=[n for n in past if n in regressors] or None)
        if params.get("floor") not in (None, "auto", 0):
            part.set_params(floor="auto")
        if params.get("ceiling") is not None:
            part.set_params(ceiling=None)
    known, past = (
        [n for n in own if n in regressors] for own in (model.known, model.past)
    )
    model = replace(model, forecaster=forecaster, known=known, past=past)
    return model.unpooled() if model.pools and model.is_ours else model
