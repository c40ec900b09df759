"""A fit described for people, as text for a terminal and as HTML for a notebook."""

import math
import textwrap
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from html import escape

import pandas as pd

_MAX_ROWS = 40  # of a table of steps or terms, whose middle is left out beyond that
_MAX_LISTED = 10  # holidays or anomalies; the largest are shown
_MAX_NAMED = 3  # holidays in a sentence
_LINE_WIDTH = 88
_TEST_LEVEL = 0.05
# Sizes outside this range are written with an exponent.
_SMALLEST_PLAIN, _LARGEST_PLAIN = 1e-6, 1e15
_FAMILIES = {
    "levels": "mean-reverting lags",
    "unit_root": "lags with a unit root",
    "drift": "lags with a drift",
    "smoother": "smoothers",
}
# Inline, because the styles of a notebook or a site may leave cells without padding.
_CELL_STYLE = 'style="padding: 0.15em 0.8em; text-align: right; white-space: nowrap"'


@dataclass(frozen=True)
class Passage:
    """Lines of text, then perhaps a table whose cells are text, and notes on it."""

    lines: list[str]
    table: pd.DataFrame | None = None
    notes: list[str] = field(default_factory=list)

    def as_text(self) -> str:
        """Write the passage for a terminal."""
        lines = [textwrap.fill(line, _LINE_WIDTH) for line in self.lines]
        if self.table is not None:
            rows = [list(self.table), *self.table.astype(str).to_numpy()]
            widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
            lines += ["  ".join(map(str.rjust, row, widths)) for row in rows]
        lines += [textwrap.fill(note, _LINE_WIDTH) for note in self.notes]
        return "\n".join(lines)

    def as_html(self) -> str:
        """Write the passage for a notebook."""
        html = ""
        if self.lines:
            html += f"<p>{'<br>'.join(map(escape, self.lines))}</p>"
        if self.table is not None:
            table = self.table.to_html(index=False, border=0)
            for tag in ("th", "td"):
                table = table.replace(f"<{tag}>", f"<{tag} {_CELL_STYLE}>")
            html += table
        if self.notes:
            html += f"<p><small>{escape(' '.join(self.notes))}</small></p>"
        return html


@dataclass(frozen=True, repr=False, eq=False)
class Summary:
    """The tables that describe a fit. It prints as text, and displays as HTML."""

    title: str
    steps: pd.DataFrame  # one row for each series and step
    diagnostics: pd.DataFrame  # one row for each series
    coefficients: pd.DataFrame  # one row for each series and term of its first step
    effects: pd.DataFrame  # one row for each series, regressor or holiday, and level
    anomalies: pd.DataFrame  # one row for each outlier and level shift
    seasons: pd.DataFrame  # one row for each series and period, of an averager
    dates: pd.Index  # the first and the last

    def __repr__(self) -> str:
        """Write the summary as text."""
        text = "\n\n".join(passage.as_text() for passage in self._passages())
        return f"{self.title}\n{text}"

    def _repr_html_(self) -> str:
        """Write the summary as HTML. Notebooks call this by its name."""
        html = "".join(passage.as_html() for passage in self._passages())
        return f"<p><strong>{escape(self.title)}</strong></p>{html}"

    def _passages(self) -> Iterator[Passage]:
        """Yield the parts of the summary. An averager's leads with what it found."""
        if "smoother" not in self.steps:
            facts = [
                self._size(),
                self._periods(),
                self._root(),
                self._autocorrelation(),
            ]
            yield Passage(facts)
            yield self._choices()
            if not self._is_panel:
                yield self._equation()
            return

        findings = [self._size(), self._periods(), *self._patterns(), *self._closures()]
        if self._is_panel:
            findings += self._anomaly_counts()
        yield Passage(findings)
        yield from self._effects()
        if len(self.anomalies) and not self._is_panel:
            yield self._largest_anomalies()
        yield self._weights()

    @property
    def _is_panel(self) -> bool:
        """Whether there are several series, whose figures are then condensed."""
        return len(self.diagnostics) > 1

    def _size(self) -> str:
        """Say how many series and observations there are, and over which dates."""
        lengths = self.diagnostics["observations"]
        count = f"{lengths.max():,} observation{'' if lengths.max() == 1 else 's'}"
        if lengths.min() < lengths.max():
            count = f"{lengths.min():,} to {count}"
        if self._is_panel:
            count = f"{len(lengths):,} series of {count}"
        first, last = self.dates.astype(str)
        size = f"{count}, from {first} to {last}"
        if self._is_panel or "smoother" in self.steps:
            return size
        return f"{size}, largest order {self.diagnostics['max_order'].item()}"

    def _periods(self) -> str:
        """Name the seasonal periods, and in a panel how many series have each set."""
        counts = Counter(self.diagnostics["seasons"]).most_common()
        parts = []
        for periods, count in counts:
            part = " and ".join(map(str, periods)) or "none"
            parts.append(f"{part} in {count:,} series" if len(counts) > 1 else part)
        return f"Seasons: {', '.join(parts)}"

    def _root(self) -> str:
        """Give the largest root of the one-step model."""
        roots = self.diagnostics["largest_root"]
        if self._is_panel:
            return (
                f"Largest root: median {roots.median():.3f}, highest {roots.max():.3f}"
            )
        return f"Largest root: {roots.item():.3f}"

    def _autocorrelation(self) -> str:
        """Give the result of the Ljung-Box test on the one-step residuals."""
        p_values = self.diagnostics["p_value"]
        if p_values.isna().all():
            result = "cannot be tested"
        elif self._is_panel:
            result = (
                f"found in {(p_values < _TEST_LEVEL).sum():,} of {p_values.count():,} "
                f"series, at the {_TEST_LEVEL:.0%} level"
            )
        else:
            n_lags = self.diagnostics["ljung_box_lags"].item()
            result = f"p = {p_values.item():.3f} at {n_lags} lags"
        return f"Residual autocorrelation (Ljung-Box): {result}"

    # The paper's classes

    def _choices(self) -> Passage:
        """Tabulate the order and the method of each step."""
        note = "other method: its best score against the one used"
        if self._is_panel:
            by_step = self.steps.groupby(level="step")
            columns = {
                "series": _cells(by_step.size(), "{:,}".format),
                "median order": _cells(by_step["order"].median(), "{:g}".format),
                "direct": _cells(by_step["direct_weight"].mean(), "{:.0%}".format),
            }
            excess = by_step["other_method"].median()
            note += ", median over series"
        else:
            steps = self.steps.set_axis(self.steps.index.get_level_values("step"))
            columns = {
                "order": steps["order"],
                "method": steps["method"],
                "score": _cells(steps["score"], _number),
            }
            excess = steps["other_method"]
        columns["other method"] = _cells(excess, "{:+.1%}".format)
        table = _abridged(pd.DataFrame(columns).reset_index())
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
                "coefficient": _cells(terms["coefficient"], _number),
                "standard error": _cells(terms["standard_error"], _number),
                "t statistic": _cells(terms["t_statistic"], "{:.2f}".format),
                "p-value": _cells(terms["p_value"], "{:.3f}".format),
            }
        )
        heading = f"The equation of step {step} ({method.iloc[0]}):"
        note = "The standard errors and tests take the chosen order as given."
        return Passage([heading], _abridged(table), [note])

    # The averager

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
        rounded = partial(_rounded, decimals=_shared_decimals(shown["size"]))
        table = pd.DataFrame(
            {
                "date": shown.index.get_level_values("date").astype(str),
                "kind": shown["kind"],
                "actual": _cells(shown["actual"], rounded),
                "expected": _cells(shown["expected"], rounded),
                "size": _cells(shown["size"], partial(rounded, sign="+")),
            }
        )
        heading = "Unusual values that were set aside"
        if len(shown) < len(anomalies):
            heading += f", the largest {len(shown)} of {len(anomalies):,}"
        return Passage([f"{heading}:"], table)

    def _weights(self) -> Passage:
        """Tabulate each step's weight on the families of models, with the checks."""
        weights = self.steps[list(_FAMILIES)].groupby(level="step").mean()
        table = weights.map("{:.0%}".format).rename(columns=_FAMILIES).reset_index()
        mean = ", as the mean over series" if self._is_panel else ""
        heading = f"The weight of each kind of model in the forecast{mean}:"
        checks = [f"{self._root()}.", f"{self._autocorrelation()}."]
        return Passage([heading], _abridged(table), checks)


def _effect_cells(effects: pd.DataFrame) -> pd.DataFrame:
    """Write effects as text, and leave out the columns that would be empty."""
    cases = [
        level if math.isnan(value) else f"{level} ({_number(value)})"
        for level, value in zip(effects["level"], effects["value"], strict=True)
    ]
    table = pd.DataFrame({"cause": effects["driver"], "case": cases})
    # All figures are in the units of y, so the largest sets the decimals of the rest.
    margins = 2 * effects["standard_error"]
    decimals = _shared_decimals(pd.concat([effects["effect"], margins]))
    signed = partial(_rounded, decimals=decimals, sign="+")
    table["effect"] = _cells(effects["effect"], signed)
    if (margins > 0).any():
        table["give or take"] = _cells(margins, partial(_rounded, decimals=decimals))
    if effects["share"].notna().any():
        table["share"] = _cells(effects["share"], "{:+z.1%}".format)
    if effects["carried_over"].any():
        table["carried over"] = _cells(effects["carried_over"], signed)
    return table


def _cells(values: pd.Series, write: Callable[[float], str]) -> pd.Series:
    """Write numbers as text, with a dash for a missing one."""
    return values.map(lambda value: "-" if math.isnan(value) else write(value))


def _number(value: float) -> str:
    """Write at least four digits, without an exponent unless the size is extreme."""
    if value == 0 or not _SMALLEST_PLAIN <= abs(value) < _LARGEST_PLAIN:
        return f"{value:.4g}"
    n_whole_digits = math.floor(math.log10(abs(value))) + 1
    return f"{value:,.{max(4 - n_whole_digits, 0)}f}"


def _shared_decimals(values: pd.Series) -> int | None:
    """Return the decimals that give the largest value three digits, or more if whole.

    The result is None if that value is so extreme that it needs an exponent.
    """
    largest = values.abs().max()
    if not _SMALLEST_PLAIN <= largest < _LARGEST_PLAIN:
        return None
    n_whole_digits = math.floor(math.log10(largest)) + 1
    return max(3 - n_whole_digits, 0)


def _rounded(value: float, decimals: int | None, sign: str = "") -> str:
    """Write a number to some decimals, and without a sign if it rounds to zero."""
    if decimals is None:
        return f"{value:{sign}.3g}"
    if round(value, decimals) == 0:
        return f"{0:.{decimals}f}"
    return f"{value:{sign},.{decimals}f}"


def _signed(value: float) -> str:
    """Write a `_number` with its sign, also if that is a plus."""
    return f"+{_number(value)}" if value > 0 else _number(value)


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


def _abridged(table: pd.DataFrame) -> pd.DataFrame:
    """Replace the middle of a long table by a row of dots."""
    if len(table) <= _MAX_ROWS:
        return table
    dots = pd.DataFrame("...", index=[0], columns=table.columns)
    half = _MAX_ROWS // 2
    return pd.concat([table.iloc[:half], dots, table.iloc[-half:]])
