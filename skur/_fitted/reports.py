"""Tables of what a forecaster did at each step."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from skur._core.algebra.arrays import Floats, Ints
from skur._core.criteria.ranking import METHODS
from skur._core.data.exog_lags import ExogLags
from skur._core.forecasts.contract import Equations
from skur._fitted.fit import Fit, Solved
from skur._series.horizon import Request
from skur._series.rows.records import Records

# The rows of one batch. Its column "pair" holds places in the `Solved` arrays, and
# the columns that `tabulate` is told of become index levels.
Report = Callable[[Solved], pd.DataFrame]


@np.errstate(over="ignore", invalid="ignore")  # an overflow is reported as inf
def tabulate(
    fit: Fit,
    request: Request,
    report: Report,
    levels: list[str],
    exog: Records | None = None,
) -> pd.DataFrame:
    """Join the batches' rows, indexed by series, step and `levels`."""
    fit.check_reach(request)
    parts = []
    for solved in fit.solve(request, exog):
        part = report(solved)
        parts.append(part.assign(pair=solved.rows[part["pair"]]))
    table = pd.concat(parts).sort_values("pair", kind="stable")
    pair = table.pop("pair").to_numpy()
    table = table.assign(step=request.shown[pair]).set_index(["step", *levels])
    names = fit.history.names.by_series
    return table.set_axis(names.index(request.series[pair], table.index))


def selection(solved: Solved) -> pd.DataFrame:
    """Report the candidate with the largest weight."""
    weights, scores = solved.by_pair(solved.model.weights), scores_of(solved)
    pair = np.arange(len(weights))
    family, method, order = heaviest(weights)
    table = pd.DataFrame(
        {
            "pair": pair,
            "order": np.array(solved.model.families[0].sample.orders)[order],
            "method": np.array(METHODS)[method],
            "score": scores[pair, family, method, order],
        }
    )
    share = smoother_weight(solved)
    if (outweighs := share > (1 - share) * weights[pair, family, method, order]).any():
        table.loc[outweighs, ["order", "method", "score"]] = 0, "direct", np.nan
    return table


def criteria(solved: Solved) -> pd.DataFrame:
    """Report the score of every candidate of one family, and its parts under MIC."""
    (family,) = solved.model.families
    columns = {"score": scores_of(solved)}
    if family.residual is not None and family.trace is not None:
        square = family.sample.units.scale[..., None, None] ** 2
        columns["residual_variance"] = solved.by_pair(family.residual * square)
        columns["trace"] = solved.by_pair(family.trace)
        penalty = (family.scores - family.residual) * square
        columns["penalty"] = solved.by_pair(penalty)
    return _by_candidate(solved, {}, columns)


def weights(solved: Solved, family_names: tuple[str, ...]) -> pd.DataFrame:
    """Report the weight of every candidate, and then the smoother family's."""
    share = smoother_weight(solved)
    lags = solved.by_pair(solved.model.weights) * (1 - share)[:, None, None, None]
    smoother = {"family": "smoother", "method": "direct", "order": 0, "weight": share}
    return pd.concat(
        [
            _by_candidate(solved, {"family": family_names}, {"weight": lags}),
            pd.DataFrame({"pair": np.arange(len(share))} | smoother),
        ]
    )


def smoother_weight(solved: Solved) -> Floats:
    """Return each pair's weight on the smoother family: (r,)."""
    share = solved.model.smoother_weight
    return np.zeros(len(solved.rows)) if share is None else solved.by_pair(share)


def coefficients(
    solved: Solved,
    exog_columns: list,
    exog_lags: ExogLags,
    equations: Equations | None = None,
) -> pd.DataFrame:
    """Report each step's equation, or other `equations` under the same names."""
    equations = equations or solved.model.equations(solved.history, solved.future)
    lags, deterministic, exog = (
        solved.by_pair(part)
        for part in (equations.lags, equations.deterministic, equations.exog)
    )
    horizon = solved.steps[solved.step_index.max()]
    read = exog_lags.dates_read(len(exog_columns), horizon)
    exog = exog_lags.narrow(exog[..., :horizon])[:, read]
    names = [f"lag{lag}" for lag in range(1, lags.shape[1] + 1)] + equations.names
    for column, date in np.argwhere(read):
        names.append(f"{exog_columns[column]}@{date + 1 - exog_lags.reach}")
    values = np.hstack([lags, deterministic, exog])
    return pd.DataFrame(values, columns=names).assign(pair=np.arange(len(values)))


def in_equation_order(table: pd.DataFrame) -> pd.DataFrame:
    """Tidy the joined `coefficients` of batches that differ in their columns."""
    kinds = {"lag": 0, "const": 1, "trend": 2, "season": 3}
    stems = [re.sub(r"-?\d+$", "", name) for name in table.columns]
    rank = {stem: len(kinds) + place for place, stem in enumerate(dict.fromkeys(stems))}
    numbers = [int(n[len(stem) :] or 0) for n, stem in zip(table, stems, strict=True)]
    order = np.lexsort([numbers, [(rank | kinds)[stem] for stem in stems]])
    return table.iloc[:, order].fillna(0.0) + 0.0  # adding zero clears the sign of -0.0


def scores_of(solved: Solved) -> Floats:
    """Return each pair's scores in the data's units: (r, F, 2, K)."""
    scores = [
        family.scores * family.sample.units.scale[..., None, None] ** 2
        for family in solved.model.families
    ]
    return solved.by_pair(np.stack(scores, axis=2))


def heaviest(weights: Floats) -> tuple[Ints, ...]:
    """Locate the largest of each pair's (F, 2, K) weights."""
    flat = weights.reshape(len(weights), -1).argmax(axis=1)
    return np.unravel_index(flat, weights.shape[1:])


def _by_candidate(
    solved: Solved, outer: dict[str, tuple[str, ...]], columns: dict[str, Floats]
) -> pd.DataFrame:
    orders = solved.model.families[0].sample.orders
    axes = {
        "pair": range(len(solved.rows)),
        **outer,
        "method": METHODS,
        "order": orders,
    }
    labels = pd.MultiIndex.from_product(list(axes.values()), names=list(axes))
    flat = {name: values.ravel() for name, values in columns.items()}
    return labels.to_frame(index=False).assign(**flat)
