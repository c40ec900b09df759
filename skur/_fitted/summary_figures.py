"""The figures behind a summary, one batch at a time."""

import numpy as np
import pandas as pd

from skur._core.algebra.arrays import ratio
from skur._core.algebra.linalg import EXACT
from skur._core.algebra.polynomial import largest_root
from skur._core.averager.members.lags.weighting import FAMILIES
from skur._core.averager.model import Average
from skur._core.criteria.ranking import DIRECT, admissible
from skur._core.forecasts.equations import one_step_standard_errors
from skur._core.forecasts.lag_family import LagFamily
from skur._core.forecasts.ljung_box import ljung_box
from skur._core.forecasts.stability import lags_in_use
from skur._fitted import reports
from skur._fitted.fit import Fit, Solved

FAMILY_COLUMNS = [*FAMILIES, "smoother"]
DIAGNOSTICS = [
    "observations",
    "max_order",
    "seasons",
    "largest_root",
    "ljung_box_lags",
    "p_value",
]
_ANOMALIES = np.array(["outlier", "level shift"])
_TESTED_LAGS = 10  # beyond the order


def summary_rows(solved: Solved) -> pd.DataFrame:
    """Report each step's choice, the other method's gap, and diagnostics."""
    model = solved.model
    table, weights = reports.selection(solved), solved.by_pair(model.weights)
    family, method, _ = reports.heaviest(weights)
    allowed = np.stack([admissible(f.scores, "auto") for f in model.families], axis=2)
    rivals = np.where(solved.by_pair(allowed), reports.scores_of(solved), np.inf)
    rival = rivals[np.arange(len(table)), family, 1 - method].min(axis=1)
    score = table["score"].to_numpy()
    table["other_method"] = np.where(rival == score, 1, ratio(rival, score, np.nan)) - 1
    smoother = reports.smoother_weight(solved)
    weights = weights * (1 - smoother)[:, None, None, None]
    table["direct_weight"] = weights[:, :, DIRECT].sum(axis=(1, 2)) + smoother
    if len(model.families) > 1:
        table[FAMILY_COLUMNS] = np.c_[weights.sum(axis=(2, 3)), smoother]
    by_series = zip(DIAGNOSTICS, _diagnostics(solved), strict=True)
    return table.assign(**{name: values[solved.owner] for name, values in by_series})


def standard_errors(solved: Solved, fit: Fit) -> pd.DataFrame:
    """Report those of the one-step equation. An average of models has none."""
    model = solved.model
    if not isinstance(model, LagFamily):
        return pd.DataFrame({"pair": np.arange(len(solved.rows))})
    errors = one_step_standard_errors(model.candidates, model.shares)
    columns, lags = fit.history.exog_columns, fit.strategy.exog_lags
    return reports.coefficients(solved, columns, lags, errors)


def anomalies(solved: Solved, fit: Fit) -> pd.DataFrame:
    """Report the outliers and level shifts that an averager has set aside."""
    sizes = np.zeros((len(solved.owner), 0, len(_ANOMALIES)))
    if isinstance(solved.model, Average):
        found = solved.model.adjusted(solved.history).set_aside
        sizes = found[:, solved.owner].transpose(1, 2, 0)
    pair, place, kind = np.nonzero(sizes)
    series, steps = solved.series[solved.owner[pair]], place + 1 - sizes.shape[1]
    dates = fit.history.calendar.dates(series, steps) if len(pair) else None
    return pd.DataFrame(
        {
            "pair": pair,
            "date": fit.history.y.dates[:0] if dates is None else dates,
            "kind": _ANOMALIES[kind],
            "size": sizes[pair, place, kind],
        }
    )


def _diagnostics(solved: Solved) -> list[np.ndarray]:
    """Examine each series' one-step model, in the order of `DIAGNOSTICS`."""
    model, history = solved.model, solved.history
    sample = model.families[0].sample
    shares = model.weights[:, 0].sum(axis=(1, 2))
    order = np.rint(shares @ np.array(sample.orders)).astype(np.int64)
    residuals = (history.values - model.fitted(history).mean) / sample.units.scale
    residuals[np.abs(residuals) < EXACT] = 0.0
    n = history.observed.sum(axis=1)
    seasons = (tuple(p for p in history.periods if p < length) for length in n)
    return [
        n,
        np.full_like(order, sample.max_order),
        np.fromiter(seasons, object),
        largest_root(lags_in_use(model, np.zeros_like(order))),
        order + _TESTED_LAGS,
        ljung_box(residuals, order + _TESTED_LAGS, order),
    ]
