"""Tables of a fit by series and step, and the table of its equations.

A report is written for one batch of series. Each of its rows belongs to a *pair* of a
series and a step that was asked for, and r is the number of such pairs.
"""

import re
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from skur._algebra.arrays import Floats
from skur._fitted.contract import Equations
from skur._fitted.fit import BatchQuery, Fit
from skur._series.horizon import Request
from skur._series.rows.records import Records

# A report's column "pair" holds each row's place among the pairs of the `BatchQuery`.
Report = Callable[[BatchQuery], pd.DataFrame]

_OWN_TERMS = ["lag", "const", "trend", "season"]  # in the order of the columns


@np.errstate(over="ignore", invalid="ignore")  # an overflow is reported as inf
def tabulate(
    fit: Fit,
    request: Request,
    report: Report,
    levels: list[str],
    exog: Records | None = None,
) -> pd.DataFrame:
    """Run a report on every batch, and join the rows in the order of the request.

    The table is indexed by series, step and the report's columns named in `levels`.
    """
    fit.check_reach(request)
    parts = []
    for query in fit.solve(request, exog):
        part = report(query)
        parts.append(part.assign(pair=query.rows[part["pair"]]))
    table = pd.concat(parts).sort_values("pair", kind="stable")
    pair = table.pop("pair").to_numpy()
    table = table.assign(step=request.shown[pair]).set_index(["step", *levels])
    names = fit.history.names.by_series
    return table.set_axis(names.index(request.series[pair], table.index))


def tabulate_by_series(fit: Fit, report: Report, levels: list[str]) -> pd.DataFrame:
    """Tabulate a report that is the same at every step, with no level for steps."""
    series = np.arange(len(fit.history.names))
    first_step = Request(series, np.ones_like(series), np.ones_like(series))
    table = tabulate(fit, first_step, report, levels)
    return table.droplevel("step") if table.index.nlevels > 1 else table


def coefficient_table(fit: Fit, request: Request, exog: Records | None) -> pd.DataFrame:
    """Return the equation of each series and step, with zero for a term not in it."""
    table = tabulate(fit, request, partial(_coefficients, fit=fit), [], exog)
    # Batches differ in their terms. Adding zero clears the sign of -0.0.
    return in_equation_order(table).fillna(0.0) + 0.0


def _coefficients(query: BatchQuery, fit: Fit) -> pd.DataFrame:
    """Report the equations of one batch, with a column for each term."""
    equations = query.model.equations(query.history, query.future)
    return labelled(side_by_side(equations, query, fit), equations, query, fit)


def side_by_side(equations: Equations, query: BatchQuery, fit: Fit) -> Floats:
    """Give each pair a row: the lags, the deterministic terms, then X by date."""
    exog_lags, horizon = fit.strategy.exog_lags, _horizon(query)
    is_read = exog_lags.dates_read(len(fit.history.exog_columns), horizon)
    exog = exog_lags.narrow(query.by_pair(equations.exog)[..., :horizon])
    lags = query.by_pair(equations.lags)
    return np.hstack([lags, query.by_pair(equations.deterministic), exog[:, is_read]])


def labelled(
    values: Floats, equations: Equations, query: BatchQuery, fit: Fit
) -> pd.DataFrame:
    """Name the columns that `side_by_side` gives, as "lag1", "const" or "price@2"."""
    exog_lags, regressors = fit.strategy.exog_lags, fit.history.exog_columns
    names = [f"lag{lag}" for lag in range(1, equations.lags.shape[2] + 1)]
    names += equations.names
    is_read = exog_lags.dates_read(len(regressors), _horizon(query))
    for column, date in np.argwhere(is_read):
        names.append(f"{regressors[column]}@{date + 1 - exog_lags.reach}")
    return pd.DataFrame(values, columns=names).assign(pair=np.arange(len(values)))


def _horizon(query: BatchQuery) -> int:
    """Return the furthest step that was asked of a batch."""
    return int(query.steps[query.step_index.max()])


def in_equation_order(table: pd.DataFrame) -> pd.DataFrame:
    """Sort the terms: lags, constant, trend, seasons, then each regressor by date."""
    stems = [re.sub(r"-?\d+$", "", name) for name in table.columns]
    rank = {stem: place for place, stem in enumerate(dict.fromkeys(_OWN_TERMS + stems))}
    keys = [
        (rank[stem], int(name.removeprefix(stem) or 0))
        for name, stem in zip(table.columns, stems, strict=True)
    ]
    return table.iloc[:, sorted(range(len(keys)), key=keys.__getitem__)]
