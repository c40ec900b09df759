"""The tables behind a summary: choices, diagnostics, terms, seasons and anomalies."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.special import stdtr

from skur._algebra.arrays import Floats, ratio
from skur._algebra.linalg import EXACT
from skur._algebra.ljung_box import ljung_box
from skur._algebra.polynomial import largest_root
from skur._ar.least_squares import DIRECT
from skur._ar.paper import admissible
from skur._ar.stability import lags_in_use
from skur._ar.strategy import Selection
from skur._averager.members.lags.weighting import FAMILIES
from skur._averager.model import Average
from skur._averager.reports.responses import responses
from skur._averager.reports.seasonal_patterns import seasonal_patterns
from skur._fitted import reports
from skur._fitted.coefficients import (
    coefficient_table,
    degrees_of_freedom,
    standard_error_table,
)
from skur._fitted.fit import BatchQuery, Fit
from skur._fitted.summary import Summary
from skur._series.horizon import Request

_ANOMALY_KINDS = np.array(["outlier", "level shift"])
# The Ljung-Box test reads this many lags beyond the fitted ones, which leaves it the
# ten degrees of freedom that are customary.
_TESTED_LAGS = 10


def summarize(title: str, fit: Fit, request: Request) -> Summary:
    """Gather the summary of a fit at the requested steps, which all lie ahead."""
    is_first = np.diff(request.series, prepend=-1) > 0
    first_steps, y = request.where(is_first), fit.history.y
    diagnostics = _by_series(fit, _diagnostics, [])
    if fit.history.names.by_series.keys is None:
        diagnostics = diagnostics.reset_index(drop=True)
    effects = partial(responses, fit=fit, with_standard_errors=True)
    return Summary(
        title=title,
        steps=reports.tabulate(fit, request, _choices, []),
        diagnostics=diagnostics,
        coefficients=_terms(fit, first_steps),
        effects=_by_series(fit, effects, ["driver", "level"]),
        anomalies=anomaly_table(fit),
        seasons=_by_series(fit, seasonal_patterns, ["period"]),
        dates=y.dates[[y.codes.min(), y.codes.max()]],
    )


def anomaly_table(fit: Fit) -> pd.DataFrame:
    """Return the outliers and level shifts that an averager set aside, by date."""
    return _by_series(fit, partial(_anomalies, fit=fit), ["date"])


def _by_series(fit: Fit, report: reports.Report, levels: list[str]) -> pd.DataFrame:
    """Tabulate a report that is the same at every step, with no level for steps."""
    series = np.arange(len(fit.history.names))
    first_step = Request(series, np.ones_like(series), np.ones_like(series))
    table = reports.tabulate(fit, first_step, report, levels)
    return table.droplevel("step") if table.index.nlevels > 1 else table


def _choices(query: BatchQuery) -> pd.DataFrame:
    """Report each step's choice, how close the other method came, and the weights."""
    table = reports.selection(query)
    table["other_method"] = _excess_of_other_method(query, table["score"].to_numpy())
    weights, smoother = (
        reports.candidate_weights(query),
        reports.smoother_weight(query),
    )
    table["direct_weight"] = weights[:, :, DIRECT].sum(axis=(1, 2)) + smoother
    if len(query.model.families) > 1:
        table[list(FAMILIES)] = weights.sum(axis=(2, 3))
        table["smoother"] = smoother
    return table


def _excess_of_other_method(query: BatchQuery, score: Floats) -> Floats:
    """Return the share by which the other method's best score exceeds `score`: (r,)."""
    model = query.model
    family, method, _ = reports.heaviest_candidate(query.by_pair(model.weights))
    by_family = [admissible(each.scores, "auto") for each in model.families]
    allowed = query.by_pair(np.stack(by_family, axis=2))
    scores = np.where(allowed, reports.candidate_scores(query), np.inf)
    best_other = scores[np.arange(len(score)), family, 1 - method].min(axis=1)
    # Two exact fits tie at a score of zero.
    return np.where(best_other == score, 0.0, ratio(best_other, score, np.nan) - 1)


def _diagnostics(query: BatchQuery) -> pd.DataFrame:
    """Report each series' length, seasons, largest root and Ljung-Box test."""
    model, history = query.model, query.history
    sample = model.families[0].sample
    order_weights = model.weights[:, 0].sum(axis=(1, 2))
    order = np.rint(order_weights @ np.array(sample.orders)).astype(np.int64)
    n_fitted_lags, n_tested = order - sample.terms.n_skipped_lags, order + _TESTED_LAGS
    residuals = (history.values - model.fitted(history).mean) / sample.units.scale
    residuals[np.abs(residuals) < EXACT] = 0.0
    n_observed = history.observed.sum(axis=1)
    seasons = [
        tuple(period for period in history.periods if period < length)
        for length in n_observed
    ]
    table = pd.DataFrame(
        {
            "observations": n_observed,
            "max_order": sample.max_order,
            "seasons": seasons,
            "largest_root": largest_root(lags_in_use(model, np.zeros_like(order))),
            "ljung_box_lags": n_tested,
            "p_value": ljung_box(residuals, n_tested, n_fitted_lags),
        }
    )
    return table.iloc[query.owner].assign(pair=np.arange(len(query.owner)))


def _terms(fit: Fit, request: Request) -> pd.DataFrame:
    """Give a row to each term in use in the equation of one step of each series.

    An average of models has no standard errors, and nor has an imposed coefficient.
    """
    coefficients = coefficient_table(fit, request, fit.history.exog)
    errors, dof = coefficients * np.nan, np.full(len(coefficients), np.nan)
    if isinstance(fit.strategy, Selection):
        errors = standard_error_table(fit, request, robust=False)
        dof = degrees_of_freedom(fit, request).to_numpy()
    t_statistics = coefficients / errors.where(errors > 0)
    columns = {
        "coefficient": coefficients,
        "standard_error": errors,
        "t_statistic": t_statistics,
        "p_value": 2 * stdtr(dof[:, None], -t_statistics.abs()),
    }
    table = pd.DataFrame(
        {
            name: wide.rename_axis(columns="term").stack(future_stack=True)
            for name, wide in columns.items()
        }
    ).droplevel("step")
    return table[(table["coefficient"] != 0) | table["standard_error"].notna()]


def _anomalies(query: BatchQuery, fit: Fit) -> pd.DataFrame:
    """Report each anomaly that was set aside, and the value expected without it."""
    sizes = np.zeros((len(query.owner), 0, len(_ANOMALY_KINDS)))  # pair, date, kind
    if isinstance(query.model, Average):
        by_kind = query.model.adjusted(query.history).set_aside
        sizes = by_kind[:, query.owner].transpose(1, 2, 0)
    pair, place, kind = np.nonzero(sizes)
    dates = fit.history.y.dates[:0]
    owner, steps = query.owner[pair], place + 1 - sizes.shape[1]
    if len(pair):
        dates = fit.history.calendar.dates(query.series[owner], steps)
    actual, size = query.history.values[owner, steps - 1], sizes[pair, place, kind]
    return pd.DataFrame(
        {
            "pair": pair,
            "date": dates,
            "kind": _ANOMALY_KINDS[kind],
            "size": size,
            "actual": actual,
            "expected": actual - size,
        }
    )
