"""The summary of the paper's classes, and its tables that any lag families have."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import stdtr

from skur._algebra.arrays import Floats, ratio
from skur._algebra.linalg import EXACT, largest_root
from skur._algebra.ljung_box import ljung_box
from skur._ar.lag_family import WeightedCandidates, lags_in_use
from skur._ar.least_squares import DIRECT
from skur._ar.paper import admissible
from skur._ar.reports import (
    candidate_scores,
    degrees_of_freedom,
    heaviest_candidate,
    selection,
    standard_error_table,
)
from skur._fitted.fit import BatchQuery, Fit
from skur._fitted.reports import Report, coefficient_table, tabulate, tabulate_by_series
from skur._fitted.summary import Passage, Summary, abridged, as_cells, as_number
from skur._series.horizon import Request

# The Ljung-Box test reads this many lags beyond the fitted ones, which leaves it the
# ten degrees of freedom that are customary.
_TESTED_LAGS = 10


@dataclass(frozen=True, repr=False, eq=False)
class SelectionSummary(Summary):
    """A summary that gives each step's choice, and the equation of the first step."""

    @classmethod
    def of(cls, title: str, fit: Fit, request: Request) -> "SelectionSummary":
        """Gather the summary of a fit at the requested steps, which all lie ahead."""
        first_steps = request.first_steps()
        errors = standard_error_table(fit, first_steps, robust=False)
        dof = degrees_of_freedom(fit, first_steps).to_numpy()
        return cls(
            title,
            dates=fit.history.y.first_and_last_date,
            steps=tabulate(fit, request, choices, []),
            diagnostics=diagnostic_table(fit),
            coefficients=term_table(fit, first_steps, errors, dof),
        )

    # Every summary has these three tables, so that one program can read any of them.

    @property
    def effects(self) -> pd.DataFrame:
        """No rows, since each regressor's effect is its coefficient."""
        figures = ["value", "effect", "share", "carried_over", "standard_error"]
        return self._without_rows(["driver", "level"], [*figures, "form"])

    @property
    def anomalies(self) -> pd.DataFrame:
        """No rows, since the paper's classes set no value aside."""
        return self._without_rows(["date"], ["kind", "size", "actual", "expected"])

    @property
    def seasons(self) -> pd.DataFrame:
        """No rows, since each season has its coefficient."""
        extremes = ["highest", "above", "lowest", "below"]
        return self._without_rows(
            ["period"], ["cycle", *extremes, "mean", "always_zero"]
        )

    def _without_rows(self, levels: list[str], columns: list[str]) -> pd.DataFrame:
        """Return an empty table that is indexed by a panel's keys and these levels."""
        keys = self.diagnostics.index
        names = levels if isinstance(keys, pd.RangeIndex) else [*keys.names, *levels]
        index = pd.MultiIndex.from_arrays([[]] * len(names), names=names)
        if len(names) == 1:
            index = index.get_level_values(0)
        return pd.DataFrame(index=index, columns=columns, dtype=float)

    def _passages(self) -> Iterator[Passage]:
        """Yield the checks of the fit, the choices, and a lone series' equation."""
        size = self._size()
        if not self._is_panel:
            size += f", largest order {self.diagnostics['max_order'].item()}"
        yield Passage([size, self._periods(), self._root(), self._autocorrelation()])
        yield self._choices()
        if not self._is_panel:
            yield self._equation()

    def _choices(self) -> Passage:
        """Tabulate the order and the method of each step."""
        note = "other method: its best score against the one used"
        if self._is_panel:
            by_step = self.steps.groupby(level="step")
            columns = {
                "series": as_cells(by_step.size(), "{:,}".format),
                "median order": as_cells(by_step["order"].median(), "{:g}".format),
                "direct": as_cells(by_step["direct_weight"].mean(), "{:.0%}".format),
            }
            excess = by_step["other_method"].median()
            note += ", median over series"
        else:
            steps = self.steps.set_axis(self.steps.index.get_level_values("step"))
            columns = {
                "order": steps["order"],
                "method": steps["method"],
                "score": as_cells(steps["score"], as_number),
            }
            excess = steps["other_method"]
        columns["other method"] = as_cells(excess, "{:+.1%}".format)
        table = abridged(pd.DataFrame(columns).reset_index())
        return Passage([], table, [f"{note}."] if excess.notna().any() else [])

    def _equation(self) -> Passage:
        """Tabulate the equation of the first step asked for, with its tests."""
        terms = self.coefficients
        step, method = (
            self.steps.index.get_level_values("step")[0],
            self.steps["method"],
        )
        table = pd.DataFrame(
            {
                "term": terms.index.get_level_values("term"),
                "coefficient": as_cells(terms["coefficient"], as_number),
                "standard error": as_cells(terms["standard_error"], as_number),
                "t statistic": as_cells(terms["t_statistic"], "{:.2f}".format),
                "p-value": as_cells(terms["p_value"], "{:.3f}".format),
            }
        )
        heading = f"The equation of step {step} ({method.iloc[0]}):"
        note = "The standard errors and tests take the chosen order as given."
        return Passage([heading], abridged(table), [note])


def choices(
    query: BatchQuery[WeightedCandidates], chosen: Report = selection
) -> pd.DataFrame:
    """Report each step's `chosen` candidate, and how close the other method came."""
    table = chosen(query)
    table["other_method"] = _excess_of_other_method(query, table["score"].to_numpy())
    weights = query.by_pair(query.model.weights)
    table["direct_weight"] = weights[:, :, DIRECT].sum(axis=(1, 2))
    return table


def diagnostic_table(fit: Fit) -> pd.DataFrame:
    """Give a row to each series, with its length, seasons and checks of its fit."""
    table = tabulate_by_series(fit, _diagnostics, [])
    is_lone = fit.history.names.by_series.keys is None
    return table.reset_index(drop=True) if is_lone else table


def term_table(
    fit: Fit,
    request: Request,
    errors: pd.DataFrame | float = np.nan,
    dof: Floats | float = np.nan,
) -> pd.DataFrame:
    """Give a row to each term in use in the equation of one step of each series.

    A term has tests only if it has standard `errors`, with their degrees of freedom.
    """
    coefficients = coefficient_table(fit, request, fit.history.exog)
    errors = pd.DataFrame(errors, coefficients.index, coefficients.columns)
    t_statistics = coefficients / errors.where(errors > 0)
    columns = {
        "coefficient": coefficients,
        "standard_error": errors,
        "t_statistic": t_statistics,
        "p_value": 2 * stdtr(np.reshape(dof, (-1, 1)), -t_statistics.abs()),
    }
    table = pd.DataFrame(
        {
            name: wide.rename_axis(columns="term").stack(future_stack=True)
            for name, wide in columns.items()
        }
    ).droplevel("step")
    return table[(table["coefficient"] != 0) | table["standard_error"].notna()]


def _excess_of_other_method(
    query: BatchQuery[WeightedCandidates], score: Floats
) -> Floats:
    """Return the share by which the other method's best score exceeds `score`: (r,)."""
    model = query.model
    family, method, _ = heaviest_candidate(query.by_pair(model.weights))
    by_family = [admissible(each.scores, "auto") for each in model.families]
    allowed = query.by_pair(np.stack(by_family, axis=2))
    scores = np.where(allowed, candidate_scores(query), np.inf)
    best_other = scores[np.arange(len(score)), family, 1 - method].min(axis=1)
    # Two exact fits tie at a score of zero.
    return np.where(best_other == score, 0.0, ratio(best_other, score, np.nan) - 1)


def _diagnostics(query: BatchQuery[WeightedCandidates]) -> pd.DataFrame:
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
        tuple(int(period) for period in history.periods if period < length)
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
