"""A fit described for people, as text for a terminal and as HTML for a notebook."""

import math
import textwrap
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from html import escape

import pandas as pd

_MAX_ROWS = 40  # of a table of steps or terms, whose middle is left out beyond that
_LINE_WIDTH = 88
_TEST_LEVEL = 0.05
# Sizes outside this range are written with an exponent.
_SMALLEST_PLAIN, _LARGEST_PLAIN = 1e-6, 1e15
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
    dates: pd.Index  # the first and the last
    steps: pd.DataFrame  # one row for each series and step
    diagnostics: pd.DataFrame  # one row for each series
    coefficients: pd.DataFrame  # one row for each series and term of its first step

    def __repr__(self) -> str:
        """Write the summary as text."""
        text = "\n\n".join(passage.as_text() for passage in self._passages())
        return f"{self.title}\n{text}"

    def _repr_html_(self) -> str:
        """Write the summary as HTML. Notebooks call this by its name."""
        html = "".join(passage.as_html() for passage in self._passages())
        return f"<p><strong>{escape(self.title)}</strong></p>{html}"

    def _passages(self) -> Iterator[Passage]:
        """Yield the parts of the summary, which a product chooses."""
        raise NotImplementedError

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
        return f"{count}, from {first} to {last}"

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


def as_cells(values: pd.Series, write: Callable[[float], str]) -> pd.Series:
    """Write numbers as text, with a dash for a missing one."""
    return values.map(lambda value: "-" if math.isnan(value) else write(value))


def as_number(value: float) -> str:
    """Write at least four digits, without an exponent unless the size is extreme."""
    if value == 0 or not _SMALLEST_PLAIN <= abs(value) < _LARGEST_PLAIN:
        return f"{value:.4g}"
    n_whole_digits = math.floor(math.log10(abs(value))) + 1
    return f"{value:,.{max(4 - n_whole_digits, 0)}f}"


def shared_decimals(values: pd.Series) -> int | None:
    """Return the decimals that give the largest value three digits, or more if whole.

    The result is None if that value is so extreme that it needs an exponent.
    """
    largest = values.abs().max()
    if not _SMALLEST_PLAIN <= largest < _LARGEST_PLAIN:
        return None
    n_whole_digits = math.floor(math.log10(largest)) + 1
    return max(3 - n_whole_digits, 0)


def as_decimal(value: float, decimals: int | None, sign: str = "") -> str:
    """Write a number to some decimals, and without a sign if it rounds to zero."""
    if decimals is None:
        return f"{value:{sign}.3g}"
    if round(value, decimals) == 0:
        return f"{0:.{decimals}f}"
    return f"{value:{sign},.{decimals}f}"


def abridged(table: pd.DataFrame) -> pd.DataFrame:
    """Replace the middle of a long table by a row of dots."""
    if len(table) <= _MAX_ROWS:
        return table
    dots = pd.DataFrame("...", index=[0], columns=table.columns)
    half = _MAX_ROWS // 2
    return pd.concat([table.iloc[:half], dots, table.iloc[-half:]])
