"""`plot_effects`: what each regressor and each holiday does to y."""

import math
from collections.abc import Hashable, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from skur._extras import require
from skur._fitted.reports import tabulate
from skur._fitted.responses import responses
from skur._series.horizon import Request
from skur._series.rows.names import listing
from skur.forecasters.averager import MultistepAverager
from skur.plotting._axes import escape_dollars
from skur.plotting._choices import check_fitted
from skur.plotting._keys import choose_key, rows_with_key, series_title

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLOR, _CLOSED = "#0072b2", "#d55e00"
_QUANTILES = {f"{share:.1%}": share for share in np.linspace(0, 1, 41)}
_MOST_DRIVERS = 12
_LEAST_BARS = 3  # that an axes has room for, so that a lone one is not a block
_ROW_HEIGHT, _BAR_HEIGHT = 2.8, 0.2  # in inches


def plot_effects(
    forecaster: MultistepAverager,
    drivers: Hashable | list[Hashable] = None,
    *,
    series: Hashable = None,
    ax: "Axes | Sequence[Axes] | None" = None,
) -> "list[Axes]":
    """Plot what each regressor and each holiday does to y, in its units.

    A number gets a curve over the range seen, against its recent mean, with a dot at
    every 2.5% of its values. A flag gets a bar against its being off, and a text one
    for each level against the first. These are means over the last seasonal cycle, with
    the other regressors as they were, and they include any `exog_lags`. A holiday's
    bar is its mean effect on its past dates.

    Parameters
    ----------
    forecaster : MultistepAverager
        Fitted with X or `holidays`.
    drivers : hashable or list, optional
        Columns of X, and "holidays". By default all, up to the 12 that do most.
    series : hashable, optional
        The key of a panel's series, or the name of a frame's column. For a panel of
        several columns, a tuple: the column, then the key.
    ax : matplotlib.axes.Axes or sequence of them, optional
        Where to draw, one for each driver. By default, a new figure.

    Returns
    -------
    list of matplotlib.axes.Axes
        One for each driver.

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
    table, title = _responses_of(forecaster, series)
    chosen = {name: table.loc[[name]].droplevel(0) for name in _names(table, drivers)}
    if ax is None:
        axes = _new_axes(
            [0 if _is_curve(t) else len(t) for t in chosen.values()], title
        )
    else:
        axes = np.ravel(np.array(ax, object)).tolist()
    if len(axes) != len(chosen):
        raise ValueError(
            f"ax holds {len(axes)} axes, but there are {len(chosen)} drivers to plot: "
            f"{listing(list(chosen))}. Give one for each, or name fewer with drivers=."
        )
    for each, (name, rows) in zip(axes, chosen.items(), strict=True):
        (_draw_curve if _is_curve(rows) else _draw_bars)(each, rows)
        each.set_title(escape_dollars(name))
    return axes


def _responses_of(
    forecaster: MultistepAverager, series: Hashable
) -> tuple[pd.DataFrame, str]:
    """Return one series' effects by driver and level, and its title."""
    fit = forecaster._fitted
    if not fit.history.exog_columns and forecaster.holidays is None:
        raise ValueError(
            "This forecaster has no effects to plot. Give X to fit, or set holidays."
        )
    index = fit.history.names.by_series.keys
    keys = [()] if index is None else index.tolist()
    key, first = choose_key(keys, series), np.array([1])
    request = Request(np.array([keys.index(key)]), first, first)
    report = partial(responses, fit=fit, quantiles=_QUANTILES)
    table = tabulate(fit, request, report, ["driver", "level"])
    if table.empty:
        raise ValueError(
            "This fit has no effects to plot: no holiday falls among its values, or it "
            "was saved by a release with slopes alone. Check holidays, or fit again."
        )
    return rows_with_key(table, key).droplevel("step"), series_title(
        key, table.index.names
    )


def _names(table: pd.DataFrame, drivers: Hashable | list[Hashable]) -> list[str]:
    sizes = table["effect"].abs().groupby(level="driver", sort=False).max()
    if drivers is None:
        return sizes.index[
            sizes.index.isin(sizes.nlargest(_MOST_DRIVERS).index)
        ].tolist()
    names = list(map(str, drivers if isinstance(drivers, list) else [drivers]))
    if not names or not set(names) <= set(sizes.index):
        raise ValueError(
            f"drivers must be among {listing(sizes.index.tolist())}, not {drivers!r}."
        )
    return names


def _new_axes(n_bars: list[int], title: str) -> "list[Axes]":
    """Lay out a grid whose rows are high enough for their bars."""
    n_columns = 3 if len(n_bars) == 3 or len(n_bars) > 4 else min(len(n_bars), 2)
    n_rows = math.ceil(len(n_bars) / n_columns)
    most = [max(n_bars[i * n_columns :][:n_columns]) for i in range(n_rows)]
    heights = [max(_ROW_HEIGHT, 1 + _BAR_HEIGHT * count) for count in most]
    figure = require("matplotlib.pyplot", "plot").figure(
        figsize=(max(8, 3.4 * n_columns), sum(heights)), layout="constrained"
    )
    if title:
        figure.suptitle(title)
    grid = figure.add_gridspec(n_rows, n_columns, height_ratios=heights)
    return [figure.add_subplot(grid[place]) for place in range(len(n_bars))]


def _is_curve(rows: pd.DataFrame) -> bool:
    return bool(rows["value"].notna().all())


def _draw_curve(ax: "Axes", rows: pd.DataFrame) -> None:
    closes = rows["form"] == "closes"
    ax.plot(*rows.loc[~closes, ["value", "effect"]].to_numpy().T, ".-", color=_COLOR)
    for value, effect in rows.loc[closes, ["value", "effect"]].to_numpy()[:1]:
        ax.plot(value, effect, "s", color=_CLOSED)
        ax.annotate("closes", (value, effect), (6, 0), textcoords="offset points")
    ax.axhline(0, color="0.8", lw=1, zorder=1)
    ax.set(xlabel="value", ylabel="effect")


def _draw_bars(ax: "Axes", rows: pd.DataFrame) -> None:
    """Draw the largest on top, each labelled with its share."""
    rows = rows.sort_values("effect", kind="stable")
    closes, places = (rows["form"] == "closes").to_numpy(), np.arange(len(rows))
    bars = ax.barh(places, rows["effect"], color=np.where(closes, _CLOSED, _COLOR))
    shares = rows["share"].map("{:+.0%}".format).where(rows["share"].notna(), "")
    labels = shares.mask(rows["form"].isin(["closes", "reference"]), rows["form"])
    ax.bar_label(bars, labels.tolist(), padding=3, size="small")
    ax.set_yticks(places, map(escape_dollars, rows.index), size="small")
    ax.axvline(0, color="0.2", lw=1)
    ax.use_sticky_edges = False
    ax.margins(x=0.45)  # room for the labels
    middle, half = places.mean(), max(len(rows), _LEAST_BARS) / 2 + 0.2
    ax.set(xlabel="effect", ylim=(middle - half, middle + half))
