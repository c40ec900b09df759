"""An averager's summary, which leads with what it found in the data."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from skur._ar.summary import choices, diagnostic_table, term_table
from skur._averager.members.lags.weighting import FAMILIES
from skur._averager.model import Average
from skur._averager.reports.responses import responses
from skur._averager.reports.seasonal_patterns import seasonal_patterns
from skur._averager.reports.weights import candidate_weights, heaviest, smoother_weight
from skur._fitted.fit import BatchQuery, Fit
from skur._fitted.reports import tabulate, tabulate_by_series
from skur._fitted.summary import (
    Passage,
    Summary,
    abridged,
    as_cells,
    as_decimal,
    as_number,
    shared_decimals,
)
from skur._series.horizon import Request

_MAX_LISTED = 10  # holidays or anomalies; the largest are shown
_MAX_NAMED = 3  # holidays in a sentence
_ANOMALY_KINDS = np.array(["outlier", "level shift"])
_FAMILY_HEADINGS = {
    "levels": "mean-reverting lags",
    "unit_root": "lags with a unit root",
    "drift": "lags with a drift",
    "smoother": "smoothers",
}


@dataclass(frozen=True, repr=False, eq=False)
class AveragerSummary(Summary):
    """A summary of seasons, closures, effects and anomalies, and of the weights."""

    effects: pd.DataFrame  # one row for each series, regressor or holiday, and level
    anomalies: pd.DataFrame  # one row for each outlier and level shift
    seasons: pd.DataFrame  # one row for each series and period

    @classmethod
    def of(cls, title: str, fit: Fit, request: Request) -> "AveragerSummary":
        """Gather the summary of a fit at the requested steps, which all lie ahead."""
        effects = partial(responses, fit=fit, with_standard_errors=True)
        return cls(
            title,
            dates=fit.history.y.first_and_last_date,
            steps=tabulate(fit, request, _weights_by_family, []),
            diagnostics=diagnostic_table(fit),
            coefficients=term_table(fit, request.first_steps()),
            effects=tabulate_by_series(fit, effects, ["driver", "level"]),
            anomalies=anomaly_table(fit),
            seasons=tabulate_by_series(fit, seasonal_patterns, ["period"]),
        )

    def _passages(self) -> Iterator[Passage]:
        """Yield the findings, the effects, a lone series' anomalies and the weights."""
        findings = [self._size(), self._periods(), *self._patterns(), *self._closures()]
        if self._is_panel:
            findings += self._anomaly_counts()
        yield Passage(findings)
        yield from self._effects()
        if len(self.anomalies) and not self._is_panel:
            yield self._largest_anomalies()
        yield self._weights()

    def _patterns(self) -> Iterator[str]:
        """Say, for each season, when y is highest and lowest."""
        for cycle, seasons in self.seasons.groupby("cycle", sort=False):
            clear = seasons.dropna(subset="highest")
            if clear.empty:
                pattern = "no clear pattern"
            elif self._is_panel:
                pattern = (
                    f"a clear pattern in {len(clear):,} series, most often highest "
                    f"{_when(clear['highest'].mode()[0])} and lowest "
                    f"{_when(clear['lowest'].mode()[0])}"
                )
            else:
                season = clear.iloc[0]
                above = _deviation(season["above"], season["mean"])
                below = _deviation(season["below"], season["mean"])
                pattern = (
                    f"highest {_when(season['highest'])} ({above}), "
                    f"lowest {_when(season['lowest'])} ({below})"
                )
            name = cycle if cycle[0].isdigit() else f"the {cycle}"
            yield f"Over {name}: {pattern}"

    def _closures(self) -> Iterator[str]:
        """List the days, hours, states of X and holidays at which y is always zero."""
        counts = Counter(map(_when, self.seasons["always_zero"].explode().dropna()))
        closing = self.effects[self.effects["form"] == "closes"].index
        holidays = []
        for *_, name, level in closing:
            if name == "holidays":
                holidays.append(level)
            else:
                counts[f"when {name} is {level}"] += 1
        causes = [
            cause if count == len(self.diagnostics) else f"{cause} in {count:,} series"
            for cause, count in counts.items()
        ]
        holidays = list(dict.fromkeys(holidays))
        if len(holidays) > _MAX_NAMED:
            named = " and ".join(holidays[:2])
            causes.append(f"on {len(holidays)} holidays, such as {named}")
        else:
            causes += [f"on {holiday}" for holiday in holidays]
        if causes:
            yield f"Closed, with values of zero: {'; '.join(causes)}"

    def _effects(self) -> Iterator[Passage]:
        """Tabulate what X and the holidays add, and name those that add nothing."""
        rows = self.effects[~self.effects["form"].isin(["closes", "reference"])]
        by_level = rows.groupby(level=["driver", "level"], sort=False)
        figures = ["value", "effect", "share", "standard_error", "carried_over"]
        table = by_level[figures].median().reset_index()
        if self._is_panel:
            table["standard_error"] = math.nan  # one series' says nothing of a median
        has_effect = table["effect"] != 0
        is_holiday = table["driver"] == "holidays"
        notes = []
        holidays = table[is_holiday & has_effect]
        holidays = holidays.sort_values("effect", key=abs, ascending=False)
        if len(holidays) > _MAX_LISTED:
            notes.append(
                f"The largest {_MAX_LISTED} of {len(holidays)} holidays are shown."
            )
        shown = pd.concat([table[~is_holiday & has_effect], holidays[:_MAX_LISTED]])
        idle = table["driver"][~table["driver"].isin(shown["driver"])].unique()
        if len(idle):
            where = " in most series" if self._is_panel else ""
            notes.append(f"No effect was found{where} for {', '.join(idle)}.")
        if shown.empty:
            if notes:
                yield Passage(notes)
            return

        if shown["value"].notna().any():
            notes.append(
                "A number is compared with its recent mean. A tenth of its values lie "
                "beyond low or high."
            )
        if shown["carried_over"].any():
            notes.append(
                "An effect is that of a lasting change. Carried over: the part of it "
                "that builds up after the first date."
            )
        if (shown["standard_error"] > 0).any():
            notes.append(
                "Give or take: two standard errors. A smaller effect may be chance."
            )
        median = ", as the median over series" if self._is_panel else ""
        yield Passage([f"Effects on y{median}:"], _effect_cells(shown), notes)

    def _anomaly_counts(self) -> list[str]:
        """Count the outliers and level shifts of a panel, and the series with any."""
        counts = []
        for kind, rows in self.anomalies.groupby("kind", sort=False):
            n_series = rows.index.droplevel("date").nunique()
            counts.append(
                f"{kind.capitalize()}s set aside: {len(rows):,} in {n_series:,} series"
            )
        return [". ".join(counts)] if counts else []

    def _largest_anomalies(self) -> Passage:
        """Tabulate one series' largest outliers and level shifts, in order of date."""
        anomalies = self.anomalies
        rank = anomalies["size"].abs().rank(method="first", ascending=False)
        shown = anomalies[rank.to_numpy() <= _MAX_LISTED]
        rounded = partial(as_decimal, decimals=shared_decimals(shown["size"]))
        table = pd.DataFrame(
            {
                "date": shown.index.get_level_values("date").astype(str),
                "kind": shown["kind"],
                "actual": as_cells(shown["actual"], rounded),
                "expected": as_cells(shown["expected"], rounded),
                "size": as_cells(shown["size"], partial(rounded, sign="+")),
            }
        )
        heading = "Unusual values that were set aside"
        if len(shown) < len(anomalies):
            heading += f", the largest {len(shown)} of {len(anomalies):,}"
        return Passage([f"{heading}:"], table)

    def _weights(self) -> Passage:
        """Tabulate each step's weight on the families of models, with the checks."""
        weights = self.steps[list(_FAMILY_HEADINGS)].groupby(level="step").mean()
        table = (
            weights.map("{:.0%}".format).rename(columns=_FAMILY_HEADINGS).reset_index()
        )
        mean = ", as the mean over series" if self._is_panel else ""
        heading = f"The weight of each kind of model in the forecast{mean}:"
        checks = [f"{self._root()}.", f"{self._autocorrelation()}."]
        return Passage([heading], abridged(table), checks)


def anomaly_table(fit: Fit) -> pd.DataFrame:
    """Return the outliers and level shifts that an averager set aside, by date."""
    return tabulate_by_series(fit, partial(_anomalies, fit=fit), ["date"])


def _anomalies(query: BatchQuery[Average], fit: Fit) -> pd.DataFrame:
    """Report each anomaly that was set aside, and the value expected without it."""
    by_kind = query.model.adjusted(query.history).set_aside
    sizes = by_kind[:, query.owner].transpose(1, 2, 0)  # by pair, date and kind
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


def _weights_by_family(query: BatchQuery) -> pd.DataFrame:
    """Report each step's heaviest candidate, and the weight of each family."""
    table, smoother = choices(query, heaviest), smoother_weight(query)
    table["direct_weight"] += smoother * (1 - table["direct_weight"])
    table[list(FAMILIES)] = candidate_weights(query).sum(axis=(2, 3))
    table["smoother"] = smoother
    return table


def _effect_cells(effects: pd.DataFrame) -> pd.DataFrame:
    """Write effects as text, and leave out the columns that would be empty."""
    cases = [
        level if math.isnan(value) else f"{level} ({as_number(value)})"
        for level, value in zip(effects["level"], effects["value"], strict=True)
    ]
    table = pd.DataFrame({"cause": effects["driver"], "case": cases})
    # All figures are in the units of y, so the largest sets the decimals of the rest.
    margins = 2 * effects["standard_error"]
    decimals = shared_decimals(pd.concat([effects["effect"], margins]))
    signed = partial(as_decimal, decimals=decimals, sign="+")
    table["effect"] = as_cells(effects["effect"], signed)
    if (margins > 0).any():
        table["give or take"] = as_cells(
            margins, partial(as_decimal, decimals=decimals)
        )
    if effects["share"].notna().any():
        table["share"] = as_cells(effects["share"], "{:+z.1%}".format)
    if effects["carried_over"].any():
        table["carried over"] = as_cells(effects["carried_over"], signed)
    return table


def _signed(value: float) -> str:
    """Write a `as_number` with its sign, also if that is a plus."""
    return f"+{as_number(value)}" if value > 0 else as_number(value)


def _deviation(size: float, mean: float) -> str:
    """Write a deviation as a share of the mean, or in y's units if there is no mean."""
    return f"{size / mean:+.1%}" if mean > 0 else _signed(size)


def _when(label: str) -> str:
    """Put the right preposition before a weekday, an hour, a month or a position."""
    if label.endswith("day"):
        return f"on {label}s"
    if label.endswith(":00") or label.startswith("position"):
        return f"at {label}"
    return f"in {label}"
