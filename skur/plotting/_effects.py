"""`plot_effects`: what each regressor and each holiday does to y."""

import math
from collections.abc import Hashable, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from skur._averager.reports.responses import responses
from skur._extras import require
from skur._fitted.reports import tabulate
from skur._series.horizon import Request
from skur._series.rows.names import listing
from skur.forecasters.averager import MultistepAverager
from skur.plotting._axes import (
    BLUE,
    LEGEND_STYLE,
    VERMILION,
    escape_dollars,
    format_number,
    new_figure,
    write_large_numbers_in_full,
)
from skur.plotting._choices import check_fitted
from skur.plotting._keys import choose_key, rows_with_key, series_title

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NORMAL_QUANTILE = 1.96  # a 95% interval reaches this many standard errors each way
# A curve has a point at every 2.5% of the regressor's values.
_CURVE_QUANTILES = {f"{share:.1%}": share for share in np.linspace(0, 1, 41)}

# The rest were chosen by eye.
_PALE_BLUE = "#92c0dc"  # for an effect whose interval includes zero
_MOST_PLOTS = 12  # shown by default: four rows of three fill a page
_FEWEST_BARS = 3  # that a plot has room for, so that a lone bar is not a block
_MOST_TICK_SPACES = 4  # on an x axis; the labels of more ticks would touch
_ROW_HEIGHT = 2.8  # of a row of plots, in inches, unless its bars need more
_BAR_HEIGHT = 0.2  # in inches
_ROOM_FOR_LABELS = 0.6  # on the right of the bars, as a share of the range of effects


def plot_effects(
    forecaster: MultistepAverager,
    drivers: Hashable | list[Hashable] = None,
    *,
    series: Hashable = None,
    ax: "Axes | Sequence[Axes] | None" = None,
) -> "list[Axes]":
    """Plot what each regressor and each holiday does to y, in its units.

    All the plots share one scale, so that their effects can be compared. Each effect
    has a 95% interval, and is pale if that interval includes zero.

    - A number gets a curve over the range seen, which is zero at the number's recent
      mean. There is a dot at every 2.5% of its values.
    - A flag gets a bar, which compares it with being off.
    - A text column gets a bar for each level, which compares it with the first level.
    - A holiday gets a bar for its mean effect on its past dates.

    A regressor's effect is a mean over the last seasonal cycle, with the other
    regressors as they were. It includes what carries over from earlier dates, as with
    `exog_lags`.

    Parameters
    ----------
    forecaster : MultistepAverager
        Fitted with X or `holidays`.
    drivers : hashable or list, optional
        Columns of X, and "holidays". By default all, up to the 12 with the
        largest effects.
    series : hashable, optional
        The key of a panel's series, or the name of a frame's column. For a panel of
        several columns, a tuple: the column, then the key.
    ax : matplotlib.axes.Axes or sequence of them, optional
        Where to draw, one for each of `drivers`. By default, a new figure.

    Returns
    -------
    list of matplotlib.axes.Axes
        One for each of `drivers`.

    Examples
    --------
    >>> import pandas as pd
    >>> from skur import MultistepAverager
    >>> from skur.plotting import plot_effects
    >>> X = pd.DataFrame([{"promo": t % 7 == 4, "price": 5 + t % 3} for t in range(60)])
    >>> y = 100 + 50 * X["promo"] - 8 * X["price"]
    >>> [ax.get_title() for ax in plot_effects(MultistepAverager().fit(y, X))]
    ['promo', 'price']
    """
    check_fitted(forecaster, MultistepAverager, "a MultistepAverager")
    effects, title, target = _effects_of_series(forecaster, series)
    names = _choose_drivers(effects, drivers)
    tables = [effects.loc[[name]].droplevel(0) for name in names]
    axes = _new_axes(tables, title) if ax is None else _given_axes(ax, names)

    limits = _shared_limits(pd.concat(tables))
    effect_label = f"effect on {escape_dollars(target)}"
    for own_ax, name, table in zip(axes, names, tables, strict=True):
        if _is_numeric(table):
            _draw_curve(own_ax, table, limits)
            own_ax.set(xlabel=escape_dollars(name), ylabel=effect_label)
        else:
            _draw_bars(own_ax, table, limits)
            own_ax.set(xlabel=effect_label)
        own_ax.set_title(escape_dollars(name))
    if ax is None:
        _add_legend_below(axes)
    return axes


def _effects_of_series(
    forecaster: MultistepAverager, series: Hashable
) -> tuple[pd.DataFrame, str, str]:
    """Return one series' effects with their intervals, its title, and the name of y.

    The effects are indexed by driver, which is a regressor or "holidays", and level.
    """
    fit = forecaster._fitted
    if not fit.history.exog_columns and forecaster.holidays is None:
        raise ValueError(
            "This forecaster has no effects to plot. Give X to fit, or set holidays. "
            "A text column needs at least two levels."
        )
    names = fit.history.names
    keys = [()] if names.by_series.keys is None else names.by_series.keys.tolist()
    key = choose_key(keys, series)

    # Reports are made by step. The effects are the same at every step, so one will do.
    first_step = np.array([1])
    request = Request(np.array([keys.index(key)]), first_step, first_step)
    report = partial(
        responses, fit=fit, quantiles=_CURVE_QUANTILES, with_standard_errors=True
    )
    table = tabulate(fit, request, report, ["driver", "level"])
    if table.empty:
        raise ValueError(
            "This fit has no effects to plot: no holiday falls among its values, or it "
            "was saved by a release with slopes alone. Check holidays, or fit again."
        )

    effects = _with_intervals(rows_with_key(table, key).droplevel("step"))
    column = names.variables[0] if len(names.variables) == 1 else key[0]
    target = column if isinstance(column, str) else "y"
    return effects, series_title(key, table.index.names), target


def _with_intervals(effects: pd.DataFrame) -> pd.DataFrame:
    """Add each effect's 95% bounds, and whether it is a closure or could be zero."""
    half_width = _NORMAL_QUANTILE * effects["standard_error"]
    return effects.assign(
        lower=effects["effect"] - half_width,
        upper=effects["effect"] + half_width,
        could_be_zero=effects["effect"].abs() <= half_width,
        is_closure=effects["form"] == "closes",
    )


def _choose_drivers(
    effects: pd.DataFrame, drivers: Hashable | list[Hashable]
) -> list[str]:
    """Return the names of the regressors to plot, with "holidays" for the holidays."""
    largest_effect = effects["effect"].abs().groupby(level="driver", sort=False).max()
    available = largest_effect.index.tolist()
    if drivers is None:
        strongest = largest_effect.nlargest(_MOST_PLOTS).index
        return [name for name in available if name in strongest]
    given = drivers if isinstance(drivers, list) else [drivers]
    names = [str(name) for name in given]
    if not names or not set(names) <= set(available):
        raise ValueError(
            f"drivers must be among {listing(available)}, not {drivers!r}."
        )
    return names


def _is_numeric(table: pd.DataFrame) -> bool:
    """Tell whether effects belong to a number, and not to a flag, text or holidays."""
    return bool(table["value"].notna().all())


def _given_axes(ax: "Axes | Sequence[Axes]", names: list[str]) -> "list[Axes]":
    """Return the caller's axes as a list, which must have one for each name."""
    axes = np.ravel(np.array(ax, dtype=object)).tolist()
    if len(axes) != len(names):
        raise ValueError(
            f"ax holds {len(axes)} axes, but there are {len(names)} drivers to plot: "
            f"{listing(names)}. Give one for each, or name fewer with drivers=."
        )
    return axes


def _new_axes(tables: list[pd.DataFrame], title: str) -> "list[Axes]":
    """Open a figure with a plot for each table, in rows high enough for their bars."""
    n_plots = len(tables)
    n_columns = 2 if n_plots == 4 else min(n_plots, 3)
    n_rows = math.ceil(n_plots / n_columns)
    heights = [_ROW_HEIGHT] * n_rows
    for place, table in enumerate(tables):
        if not _is_numeric(table):
            row = place // n_columns
            needed_height = 1 + _BAR_HEIGHT * len(table)  # an inch goes to the labels
            heights[row] = max(heights[row], needed_height)

    figure = new_figure(width=max(8, 4.2 * n_columns), height=sum(heights) + 0.3)
    if title:
        figure.suptitle(title)
    grid = figure.add_gridspec(n_rows, n_columns, height_ratios=heights)
    return [figure.add_subplot(grid[place]) for place in range(n_plots)]


def _shared_limits(effects: pd.DataFrame) -> tuple[float, float]:
    """Return the ends of a scale that holds zero, every effect and every interval."""
    values = effects[["effect", "lower", "upper"]].to_numpy(float)
    values = values[np.isfinite(values)]
    lowest, highest = values.min(initial=0), values.max(initial=0)
    margin = 0.05 * (highest - lowest) if highest > lowest else 1.0
    return lowest - margin, highest + margin


def _draw_curve(ax: "Axes", table: pd.DataFrame, limits: tuple[float, float]) -> None:
    """Draw a number's effect against its value, and mark a value that closes."""
    curve = table[~table["is_closure"]]
    values = curve["value"].to_numpy()
    color = _PALE_BLUE if curve["could_be_zero"].all() else BLUE
    ax.plot(values, curve["effect"].to_numpy(), ".-", color=color)
    ax.fill_between(values, curve["lower"], curve["upper"], color="0.9", lw=0)

    closures = table[table["is_closure"]]
    if len(closures):
        point = closures["value"].iloc[0], closures["effect"].iloc[0]
        ax.plot(*point, "s", color=VERMILION)
        ax.annotate("closes", point, xytext=(6, 0), textcoords="offset points")
    ax.axhline(0, color="0.6", lw=1, zorder=1)
    ax.set_ylim(limits)
    ax.locator_params(axis="x", nbins=_MOST_TICK_SPACES)
    write_large_numbers_in_full(ax.xaxis)
    write_large_numbers_in_full(ax.yaxis)


def _draw_bars(ax: "Axes", table: pd.DataFrame, limits: tuple[float, float]) -> None:
    """Draw a bar with its interval for each level or holiday, the highest on top."""
    table = table.sort_values("effect", kind="stable")
    places = np.arange(len(table))
    colors = np.select(
        [table["is_closure"], table["could_be_zero"]], [VERMILION, _PALE_BLUE], BLUE
    )
    ax.barh(places, table["effect"], color=colors)
    ax.hlines(places, table["lower"], table["upper"], color="k", lw=1.2)
    for place, row in enumerate(table.itertuples()):
        right_end = np.nanmax([0, row.effect, row.upper])
        ax.annotate(
            _bar_label(row.effect, row.share, row.form),
            (right_end, place),
            xytext=(4, 0),
            textcoords="offset points",
            va="center",
            size="small",
            color="0.45" if row.could_be_zero else "k",
        )
    ax.axvline(0, color="0.2", lw=1)

    ax.set_yticks(places, [escape_dollars(name) for name in table.index], size="small")
    half_height = max(len(table), _FEWEST_BARS) / 2 + 0.2
    ax.set_ylim(places.mean() - half_height, places.mean() + half_height)
    left, right = limits
    ax.set_xlim(left, right + _ROOM_FOR_LABELS * (right - left))
    ax.locator_params(axis="x", nbins=_MOST_TICK_SPACES)
    write_large_numbers_in_full(ax.xaxis)


def _bar_label(effect: float, share: float, form: str) -> str:
    """Describe an effect in the units of y and as a percentage, as in "+52 (+28%)"."""
    if form in ("closes", "reference"):
        return form
    if effect == 0:
        return "no effect"
    amount = format_number(effect)
    if effect > 0:
        amount = f"+{amount}"
    if np.isnan(share):  # y has been negative, so a percentage means nothing
        return amount
    decimals = 1 if abs(share) < 0.01 else 0
    return f"{amount} ({share:+.{decimals}%})"


def _add_legend_below(axes: "list[Axes]") -> None:
    """Explain the two shades of blue and the intervals, below all the plots."""
    patches = require("matplotlib.patches", "plot")
    lines = require("matplotlib.lines", "plot")
    interval = (patches.Patch(color="0.9"), lines.Line2D([], [], color="k", lw=1.2))
    entries = {
        "clear effect": patches.Patch(color=BLUE),
        "could be zero": patches.Patch(color=_PALE_BLUE),
        "95% interval": interval,
    }
    axes[0].figure.legend(
        list(entries.values()),
        list(entries),
        loc="outside lower center",
        ncols=len(entries),
        **LEGEND_STYLE,
    )
