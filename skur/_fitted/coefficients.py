"""Tables of each step's equation: its coefficients and their standard errors."""

import re
from functools import partial

import numpy as np
import pandas as pd

from skur._algebra.arrays import Floats
from skur._ar.lag_family import LagFamily
from skur._ar.standard_errors import equation_errors
from skur._fitted.contract import Equations
from skur._fitted.fit import BatchQuery, Fit
from skur._fitted.reports import tabulate
from skur._series.horizon import Request
from skur._series.rows.records import Records

_OWN_TERMS = ["lag", "const", "trend", "season"]  # in the order of the columns


def coefficient_table(fit: Fit, request: Request, exog: Records | None) -> pd.DataFrame:
    """Return the equation of each series and step, with zero for a term not in it."""
    table = tabulate(fit, request, partial(_coefficients, fit=fit), [], exog)
    # Batches differ in their terms. Adding zero clears the sign of -0.0.
    return _in_equation_order(table).fillna(0.0) + 0.0


def standard_error_table(fit: Fit, request: Request, robust: bool) -> pd.DataFrame:
    """Return the standard errors of `coefficient_table`, NaN where there are none."""
    report = partial(_standard_errors, fit=fit, robust=robust)
    return _in_equation_order(tabulate(fit, request, report, []))


def degrees_of_freedom(fit: Fit, request: Request) -> pd.Series:
    """Return the residual degrees of freedom of each series and step."""

    def report(query: BatchQuery) -> pd.DataFrame:
        """Report the degrees of freedom of one batch."""
        assert isinstance(query.model, LagFamily)
        dof = query.by_pair(query.model.dof)
        return pd.DataFrame({"pair": np.arange(len(dof)), "dof": dof})

    return tabulate(fit, request, report, [])["dof"]


def _coefficients(query: BatchQuery, fit: Fit) -> pd.DataFrame:
    """Report the equations of one batch, with a column for each term."""
    equations = query.model.equations(query.history, query.future)
    return _labelled(_side_by_side(equations, query, fit), equations, query, fit)


def _standard_errors(query: BatchQuery, fit: Fit, robust: bool) -> pd.DataFrame:
    """Report the standard errors of one batch's equations, laid out as these are."""
    model, history, future = query.model, query.history, query.future
    assert isinstance(model, LagFamily)
    equations = model.equations(history, future)
    coefficients = _side_by_side(equations, query, fit)
    errors = np.zeros_like(coefficients)
    for part in equation_errors(
        model.candidates, model.shares, history, future, robust
    ):
        errors = np.hypot(errors, _side_by_side(part, query, fit))

    # An error of zero means an exact fit, or else a coefficient that was not estimated:
    # the 0 of a term that is left out, or the 1 of an imposed unit root.
    is_imposed = coefficients == 0
    is_imposed[:, 0] |= model.candidates.sample.terms.unit_root
    errors[is_imposed & (errors == 0)] = np.nan
    return _labelled(errors, equations, query, fit)


def _side_by_side(equations: Equations, query: BatchQuery, fit: Fit) -> Floats:
    """Give each pair a row: the lags, the deterministic terms, then X by date."""
    exog_lags, horizon = fit.strategy.exog_lags, _horizon(query)
    is_read = exog_lags.dates_read(len(fit.history.exog_columns), horizon)
    exog = exog_lags.narrow(query.by_pair(equations.exog)[..., :horizon])
    lags = query.by_pair(equations.lags)
    return np.hstack([lags, query.by_pair(equations.deterministic), exog[:, is_read]])


def _labelled(
    values: Floats, equations: Equations, query: BatchQuery, fit: Fit
) -> pd.DataFrame:
    """Name the columns that `_side_by_side` gives, as "lag1", "const" or "price@2"."""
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


def _in_equation_order(table: pd.DataFrame) -> pd.DataFrame:
    """Sort the terms: lags, constant, trend, seasons, then each regressor by date."""
    stems = [re.sub(r"-?\d+$", "", name) for name in table.columns]
    rank = {stem: place for place, stem in enumerate(dict.fromkeys(_OWN_TERMS + stems))}
    keys = [
        (rank[stem], int(name.removeprefix(stem) or 0))
        for name, stem in zip(table.columns, stems, strict=True)
    ]
    return table.iloc[:, sorted(range(len(keys)), key=keys.__getitem__)]
