"""Tables of the candidates at each step: the choice, scores and standard errors."""

from functools import partial

import numpy as np
import pandas as pd

from skur._algebra.arrays import Floats, Ints
from skur._ar.lag_family import LagFamily, WeightedCandidates
from skur._ar.least_squares import METHODS
from skur._ar.penalty_path import penalty_path
from skur._ar.standard_errors import equation_errors
from skur._fitted.fit import BatchQuery, Fit
from skur._fitted.reports import in_equation_order, labelled, side_by_side, tabulate
from skur._series.horizon import Request


def selection(query: BatchQuery[WeightedCandidates]) -> pd.DataFrame:
    """Report the order, method and score of the candidate with the largest weight."""
    weights = query.by_pair(query.model.weights)
    pair = np.arange(len(weights))
    family, method, order = heaviest_candidate(weights)
    orders = np.array(query.model.families[0].sample.orders)
    return pd.DataFrame(
        {
            "pair": pair,
            "order": orders[order],
            "method": np.array(METHODS)[method],
            "score": candidate_scores(query)[pair, family, method, order],
        }
    )


def criteria(query: BatchQuery[LagFamily]) -> pd.DataFrame:
    """Report the score of every candidate of a selector, and its parts under MIC."""
    (family,) = query.model.families
    columns = {"score": candidate_scores(query)}
    if family.residual is not None and family.trace is not None:
        squared_unit = family.sample.units.scale[..., None, None] ** 2
        penalty = family.scores - family.residual
        columns["residual_variance"] = query.by_pair(family.residual * squared_unit)
        columns["trace"] = query.by_pair(family.trace)
        columns["penalty"] = query.by_pair(penalty * squared_unit)
    return row_for_each_candidate(query, {}, columns)


def penalty_ranges(query: BatchQuery[LagFamily], method: str) -> pd.DataFrame:
    """Report each range of a selector's penalty, with its choice and its forecast."""
    family, pairs = query.model, (query.owner, query.step_index)
    path = penalty_path(family, method, query.history, query.future, pairs)
    n_orders = family.shares.shape[-1]
    method_index, order_index = np.divmod(path.candidate, n_orders)
    return pd.DataFrame(
        {
            "pair": path.pair,
            "lower": path.lower,
            "upper": path.upper,
            "order": order_index + 1,
            "method": np.array(METHODS)[method_index],
            "forecast": path.forecast,
        }
    )


def candidate_scores(query: BatchQuery[WeightedCandidates]) -> Floats:
    """Return each lag candidate's score in the data's units: (r, F, 2, K)."""
    scores = [
        family.scores * family.sample.units.scale[..., None, None] ** 2
        for family in query.model.families
    ]
    return query.by_pair(np.stack(scores, axis=2))


def heaviest_candidate(weights: Floats) -> tuple[Ints, ...]:
    """Return the family, method and order of the largest of (r, F, 2, K) weights."""
    flat_place = weights.reshape(len(weights), -1).argmax(axis=1)
    return np.unravel_index(flat_place, weights.shape[1:])


def row_for_each_candidate(
    query: BatchQuery[WeightedCandidates],
    outer: dict[str, tuple[str, ...]],
    columns: dict[str, Floats],
) -> pd.DataFrame:
    """Flatten arrays by pair, `outer` labels, method and order into one table."""
    axes = {
        "pair": range(len(query.rows)),
        **outer,
        "method": METHODS,
        "order": query.model.families[0].sample.orders,
    }
    labels = pd.MultiIndex.from_product(list(axes.values()), names=list(axes))
    flat = {name: values.ravel() for name, values in columns.items()}
    return labels.to_frame(index=False).assign(**flat)


def standard_error_table(fit: Fit, request: Request, robust: bool) -> pd.DataFrame:
    """Return the standard errors of `coefficient_table`, NaN where there are none."""
    report = partial(_standard_errors, fit=fit, robust=robust)
    return in_equation_order(tabulate(fit, request, report, []))


def degrees_of_freedom(fit: Fit, request: Request) -> pd.Series:
    """Return the residual degrees of freedom of each series and step."""

    def report(query: BatchQuery[LagFamily]) -> pd.DataFrame:
        """Report the degrees of freedom of one batch."""
        dof = query.by_pair(query.model.dof)
        return pd.DataFrame({"pair": np.arange(len(dof)), "dof": dof})

    return tabulate(fit, request, report, [])["dof"]


def _standard_errors(
    query: BatchQuery[LagFamily], fit: Fit, robust: bool
) -> pd.DataFrame:
    """Report the standard errors of one batch's equations, laid out as these are."""
    model, history, future = query.model, query.history, query.future
    equations = model.equations(history, future)
    coefficients = side_by_side(equations, query, fit)
    errors = np.zeros_like(coefficients)
    for part in equation_errors(
        model.candidates, model.shares, history, future, robust
    ):
        errors = np.hypot(errors, side_by_side(part, query, fit))

    # An error of zero means an exact fit, or else a coefficient that was not estimated:
    # the 0 of a term that is left out, or the 1 of an imposed unit root.
    is_imposed = coefficients == 0
    is_imposed[:, 0] |= model.candidates.sample.terms.unit_root
    errors[is_imposed & (errors == 0)] = np.nan
    return labelled(errors, equations, query, fit)
