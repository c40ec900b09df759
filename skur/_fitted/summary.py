"""A fit described for people."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from html import escape

import numpy as np
import pandas as pd

from skur._fitted.summary_rows import DIAGNOSTICS, FAMILY_COLUMNS

_MAX_ROWS = 24
_LEVEL = 0.05
_MAX_ANOMALIES = 10
_EFFECTS = (
    "Effects against a number's recent mean, a flag's being off, a text's first level, "
    "or no holiday{}.\nlow and high: a tenth of the values lie beyond."
)
_FORMATS = {
    "score": "{:#.4g}",
    "other method": "{:+.1%}",
    "direct weight": "{:.1%}",
    "median order": "{:g}",
    "direct": "{:.0%}",
    "coefficient": "{:#.4g}",
    "standard error": "{:#.4g}",
    "value": "{:.4g}",
    "effect": "{:+#.4g}",
    "share": "{:+.1%}",
    "size": "{:+#.4g}",
    **{name.replace("_", " "): "{:.0%}" for name in FAMILY_COLUMNS},
}


@dataclass(frozen=True, repr=False, eq=False)
class Summary:
    """Text for a terminal and HTML for a notebook, from five DataFrames."""

    title: str
    steps: pd.DataFrame  # one row for each series and step
    diagnostics: pd.DataFrame  # one row for each series
    coefficients: pd.DataFrame  # one row for each series and term of its step 1
    effects: pd.DataFrame  # one row for each series, driver and level
    anomalies: pd.DataFrame  # one row for each outlier and level shift

    @classmethod
    def of(
        cls,
        title: str,
        rows: pd.DataFrame,
        equation: pd.DataFrame,
        errors: pd.DataFrame,
        effects: pd.DataFrame,
        anomalies: pd.DataFrame,
    ) -> "Summary":
        """Arrange `summary_rows`, and the equation of step 1 with its errors."""
        diagnostics = rows[DIAGNOSTICS]
        if rows.index.nlevels > 1:
            diagnostics = diagnostics.droplevel("step")
            diagnostics = diagnostics[~diagnostics.index.duplicated()]
        else:
            diagnostics = diagnostics.iloc[:1].reset_index(drop=True)
        steps = rows.drop(columns=DIAGNOSTICS)
        terms = _terms_in_use(equation, errors)
        return cls(title, steps, diagnostics, terms, effects, anomalies)

    def __repr__(self) -> str:
        lines = [self.title, *self._facts()]
        for table, legend in self._tables():
            lines += ["", table.to_string(index=False, max_rows=_MAX_ROWS), "", legend]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        facts = "<br>".join(map(escape, self._facts()))
        html = f"<p><strong>{escape(self.title)}</strong><br>{facts}</p>"
        for table, legend in self._tables():
            html += table.to_html(index=False, max_rows=_MAX_ROWS, border=0)
            html += f"<p><small>{escape(legend)}</small></p>"
        return html

    def _tables(self) -> Iterator[tuple[pd.DataFrame, str]]:
        """Yield each table as text, with its legend."""
        median = ", median over series" if len(self.diagnostics) > 1 else ""
        legend = f"other method: its best score against the one used{median}."
        if "smoother" in self.steps:
            legend += " Families: their weights."
        yield _as_text(self._by_step()), legend
        if len(self.diagnostics) == 1 and len(self.coefficients):
            table = self.coefficients.dropna(axis=1, how="all")
            table = table.set_axis(table.index.get_level_values("term"))
            yield _as_text(table), "The equation of step 1, as in get_coefficients."
        if len(self.effects):
            yield _as_text(self._by_driver()), _EFFECTS.format(median)
        if len(self.diagnostics) == 1 and len(self.anomalies):
            yield self._largest_anomalies()

    def _by_step(self) -> pd.DataFrame:
        table = self.steps
        if len(self.diagnostics) > 1:
            spec = {
                "series": ("order", "size"),
                "median order": ("order", "median"),
                "direct": ("direct_weight", "mean"),
                "other_method": ("other_method", "median"),
            }
            spec |= {name: (name, "mean") for name in FAMILY_COLUMNS if name in table}
            return table.groupby(level="step").agg(**spec)
        if table["direct_weight"].isin([0, 1]).all():
            table = table.drop(columns="direct_weight")
        return table.set_axis(table.index.get_level_values("step"))

    def _by_driver(self) -> pd.DataFrame:
        table, levels = self.effects, ["driver", "level"]
        if len(self.diagnostics) > 1:
            return table.groupby(level=levels, sort=False).agg(
                series=("form", "size"),
                effect=("effect", "median"),
                share=("share", "median"),
                form=("form", lambda forms: forms.mode()[0]),
            )
        table = table.reset_index(levels).set_index(levels)
        return table.dropna(axis=1, how="all")

    def _largest_anomalies(self) -> tuple[pd.DataFrame, str]:
        table = self.anomalies.set_axis(self.anomalies.index.get_level_values("date"))
        legend = "Outliers and level shifts that were set aside"
        if len(table) > _MAX_ANOMALIES:
            legend += f": the largest {_MAX_ANOMALIES} of {len(table):,}"
        rank = table["size"].abs().rank(method="first", ascending=False)
        return _as_text(table[rank.to_numpy() <= _MAX_ANOMALIES]), f"{legend}."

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
                self._seasons(),
                f"Largest root: median {roots.median():.3f}, highest {roots.max():.3f}",
                f"Residual autocorrelation (Ljung-Box, {_LEVEL:.0%} level): found in "
                f"{(p_values < _LEVEL).sum():,} of {p_values.count():,} series tested",
                *self._counts_of_anomalies(),
            ]
        test = "cannot be tested"
        if p_values.notna().item():
            test = f"p = {p_values.item():.3f} at {table['ljung_box_lags'].item()} lags"
        return [
            f"{n.item():,} observations, largest order {table['max_order'].item()}",
            self._seasons(),
            f"Largest root: {roots.item():.3f}",
            f"Residual autocorrelation (Ljung-Box): {test}",
        ]

    def _counts_of_anomalies(self) -> Iterator[str]:
        for kind, rows in self.anomalies.groupby("kind", sort=False):
            count = rows.index.droplevel("date").nunique()
            yield f"{kind.capitalize()}s set aside: {len(rows):,} in {count:,} series"

    def _seasons(self) -> str:
        """Name the periods, and in a panel how many series have each set of them."""
        counts = Counter(self.diagnostics["seasons"]).most_common()
        return "Seasons: " + ", ".join(
            (" and ".join(map(str, periods)) or "none")
            + (f" in {count:,} series" if len(counts) > 1 else "")
            for periods, count in counts
        )


def _terms_in_use(equation: pd.DataFrame, errors: pd.DataFrame) -> pd.DataFrame:
    """Give each term a row. A coefficient that is imposed has no standard error."""
    parts = {
        "coefficient": equation,
        "standard_error": errors.reindex(columns=equation.columns),
    }
    table = pd.DataFrame(
        {
            name: part.rename_axis(columns="term").stack(future_stack=True)
            for name, part in parts.items()
        }
    ).droplevel("step")
    table["standard_error"] = table["standard_error"].replace(0.0, np.nan)
    return table[(table["coefficient"] != 0) | table["standard_error"].notna()]


def _as_text(table: pd.DataFrame) -> pd.DataFrame:
    table = table.rename(columns=lambda name: name.replace("_", " ")).reset_index()
    for name in table.columns.intersection(list(_FORMATS)):
        text = table[name].map(_FORMATS[name].format)
        table[name] = text.str.rstrip(".").where(table[name].notna(), "-")
    return table
