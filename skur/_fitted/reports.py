"""Tables of the candidates at each step: the choice, the scores and the weights.

A report is written for one batch of series. Each of its rows belongs to a *pair* of a
series and a step that was asked for, and r is the number of such pairs.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from skur._algebra.arrays import Floats, Ints
from skur._ar.lag_family import LagFamily
from skur._ar.least_squares import METHODS
from skur._ar.penalty_path import penalty_path
from skur._averager.model import Average
from skur._fitted.fit import BatchQuery, Fit
from skur._series.horizon import Request
from skur._series.rows.records import Records

# A report's column "pair" holds each row's place among the pairs of the `BatchQuery`.
Report = Callable[[BatchQuery], pd.DataFrame]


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


def selection(query: BatchQuery) -> pd.DataFrame:
    """Report the order, method and score of the candidate with the largest weight."""
    weights = query.by_pair(query.model.weights)
    pair = np.arange(len(weights))
    family, method, order = heaviest_candidate(weights)
    orders = np.array(query.model.families[0].sample.orders)
    table = pd.DataFrame(
        {
            "pair": pair,
            "order": orders[order],
            "method": np.array(METHODS)[method],
            "score": candidate_scores(query)[pair, family, method, order],
        }
    )
    smoother = smoother_weight(query)
    heaviest_lags = (1 - smoother) * weights[pair, family, method, order]
    smoother_wins = smoother > heaviest_lags
    if smoother_wins.any():
        table.loc[smoother_wins, ["order", "method", "score"]] = 0, "direct", np.nan
    return table


def criteria(query: BatchQuery) -> pd.DataFrame:
    """Report the score of every candidate of a selector, and its parts under MIC."""
    (family,) = query.model.families
    columns = {"score": candidate_scores(query)}
    if family.residual is not None and family.trace is not None:
        squared_unit = family.sample.units.scale[..., None, None] ** 2
        penalty = family.scores - family.residual
        columns["residual_variance"] = query.by_pair(family.residual * squared_unit)
        columns["trace"] = query.by_pair(family.trace)
        columns["penalty"] = query.by_pair(penalty * squared_unit)
    return _row_for_each_candidate(query, {}, columns)


def weights(query: BatchQuery, family_names: tuple[str, ...]) -> pd.DataFrame:
    """Report an averager's weight on every lag candidate, and then on the smoother."""
    lag_rows = _row_for_each_candidate(
        query, {"family": family_names}, {"weight": candidate_weights(query)}
    )
    smoother_rows = pd.DataFrame(
        {
            "pair": np.arange(len(query.rows)),
            "family": "smoother",
            "method": "direct",
            "order": 0,
            "weight": smoother_weight(query),
        }
    )
    return pd.concat([lag_rows, smoother_rows])


def penalty_ranges(query: BatchQuery, method: str) -> pd.DataFrame:
    """Report each range of a selector's penalty, with its choice and its forecast."""
    family, pairs = query.model, (query.owner, query.step_index)
    assert isinstance(family, LagFamily)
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


def smoother_weight(query: BatchQuery) -> Floats:
    """Return the weight that each pair's forecast gives the smoother family: (r,)."""
    if not isinstance(query.model, Average):
        return np.zeros(len(query.rows))
    return query.by_pair(query.model.smoother_weight)


def candidate_weights(query: BatchQuery) -> Floats:
    """Return each lag candidate's weight in the whole forecast: (r, F, 2, K)."""
    left_by_smoother = 1 - smoother_weight(query)
    return query.by_pair(query.model.weights) * left_by_smoother[:, None, None, None]


def candidate_scores(query: BatchQuery) -> Floats:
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


def _row_for_each_candidate(
    query: BatchQuery, outer: dict[str, tuple[str, ...]], columns: dict[str, Floats]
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
