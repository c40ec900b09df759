"""A fit described for people."""

from dataclasses import dataclass
from html import escape

import numpy as np
import pandas as pd

from skur._core.algebra.arrays import ratio
from skur._core.algebra.linalg import EXACT
from skur._core.algebra.polynomial import largest_root
from skur._core.criteria.ranking import DIRECT, admissible
from skur._core.forecasts.ljung_box import ljung_box
from skur._core.forecasts.stability import lags_in_use
from skur.forecasters import _reports
from skur.forecasters._fit import Solved

_TESTED_LAGS = 10  # beyond the order
_MAX_ROWS = 24
_LEVEL = 0.05
_DIAGNOSTICS = [
    "observations",
    "max_order",
    "largest_root",
    "ljung_box_lags",
    "p_value",
]
_FORMATS = {
    "score": "{:#.4g}",
    "other method": "{:+.1%}",
    "direct weight": "{:.1%}",
    "median order": "{:g}",
    "direct": "{:.0%}",
}


@dataclass(frozen=True, repr=False, eq=False)
class Summary:
    """Text for a terminal and HTML for a notebook, from two DataFrames."""

    title: str
    steps: pd.DataFrame  # one row for each series and step
    diagnostics: pd.DataFrame  # one row for each series

    def __repr__(self) -> str:
        table = self._table().to_string(index=False, max_rows=_MAX_ROWS)
        return "\n".join([self.title, *self._facts(), "", table, "", self._legend()])

    def _repr_html_(self) -> str:
        facts = "<br>".join(map(escape, self._facts()))
        return (
            f"<p><strong>{escape(self.title)}</strong><br>{facts}</p>"
            f"{self._table().to_html(index=False, max_rows=_MAX_ROWS, border=0)}"
            f"<p><small>{escape(self._legend())}</small></p>"
        )

    def _table(self) -> pd.DataFrame:
        table = self.steps
        if len(self.diagnostics) > 1:
            spec = {
                "series": ("order", "size"),
                "median order": ("order", "median"),
                "direct": ("direct_weight", "mean"),
                "other_method": ("other_method", "median"),
            }
            table = table.groupby(level="step").agg(**spec)
        else:
            table = table.set_axis(table.index.get_level_values("step"))
            if table["direct_weight"].isin([0, 1]).all():
                table = table.drop(columns="direct_weight")
        table = table.rename(columns=lambda name: name.replace("_", " ")).reset_index()
        for name in table.columns.intersection(list(_FORMATS)):
            text = table[name].map(_FORMATS[name].format)
            table[name] = text.str.rstrip(".").where(table[name].notna(), "-")
        return table

    def _facts(self) -> list[str]:
        table = self.diagnostics
        n, roots, p_values = (
            table["observations"],
            table["largest_root"],
            table["p_value"],
        )
        if len(table) > 1:
            return [
                f"{len(table):,} series of {n.min():,} to {n.max():,} observations",
                f"Largest root: median {roots.median():.3f}, highest {roots.max():.3f}",
                f"Residual autocorrelation (Ljung-Box, {_LEVEL:.0%} level): found in "
                f"{(p_values < _LEVEL).sum():,} of {p_values.count():,} series tested",
            ]
        test = "cannot be tested"
        if p_values.notna().item():
            test = f"p = {p_values.item():.3f} at {table['ljung_box_lags'].item()} lags"
        return [
            f"{n.item():,} observations, largest order {table['max_order'].item()}",
            f"Largest root: {roots.item():.3f}",
            f"Residual autocorrelation (Ljung-Box): {test}",
        ]

    def _legend(self) -> str:
        median = ", median over series" if len(self.diagnostics) > 1 else ""
        return f"other method: its best score against the one used{median}."


def summarize(title: str, table: pd.DataFrame) -> Summary:
    """Split a table of `summary_rows` into its parts by step and by series."""
    diagnostics = table[_DIAGNOSTICS]
    if table.index.nlevels > 1:
        diagnostics = diagnostics.droplevel("step")
        diagnostics = diagnostics[~diagnostics.index.duplicated()]
    else:
        diagnostics = diagnostics.iloc[:1].reset_index(drop=True)
    return Summary(title, table.drop(columns=_DIAGNOSTICS), diagnostics)


def summary_rows(solved: Solved) -> pd.DataFrame:
    """Report each step's choice, the other method's gap, and diagnostics."""
    model = solved.model
    table, weights = _reports.selection(solved), solved.by_pair(model.weights)
    family, method, _ = _reports.heaviest(weights)
    allowed = np.stack([admissible(f.scores, "auto") for f in model.families], axis=2)
    rivals = np.where(solved.by_pair(allowed), _reports.scores_of(solved), np.inf)
    rival = rivals[np.arange(len(table)), family, 1 - method].min(axis=1)
    score = table["score"].to_numpy()
    table["other_method"] = np.where(rival == score, 1, ratio(rival, score, np.nan)) - 1
    table["direct_weight"] = weights[:, :, DIRECT].sum(axis=(1, 2))
    by_series = zip(_DIAGNOSTICS, _diagnostics(solved), strict=True)
    return table.assign(**{name: values[solved.owner] for name, values in by_series})


def _diagnostics(solved: Solved) -> list[np.ndarray]:
    """Examine each series' one-step model, in the order of `_DIAGNOSTICS`."""
    model, history = solved.model, solved.history
    sample = model.families[0].sample
    shares = model.weights[:, 0].sum(axis=(1, 2))
    order = np.rint(shares @ np.array(sample.orders)).astype(np.int64)
    residuals = (history.values - model.fitted(history).mean) / sample.units.scale
    residuals[np.abs(residuals) < EXACT] = 0.0
    return [
        history.observed.sum(axis=1),
        np.full_like(order, sample.max_order),
        largest_root(lags_in_use(model, np.zeros_like(order))),
        order + _TESTED_LAGS,
        ljung_box(residuals, order + _TESTED_LAGS, order),
    ]
