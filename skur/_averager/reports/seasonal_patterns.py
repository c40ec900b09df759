"""Where in each season a series is highest and lowest, for an averager's summary.

The pattern describes the adjusted series, from which effects and outliers are gone. It
is not used to forecast: several members each model the season in their own way.
"""

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from skur._algebra.arrays import Floats, Ints, ratio
from skur._algebra.smoothing import centred_sums, means_by_position
from skur._averager.adjust.closures import ZerosByPosition
from skur._averager.inputs.calendar import SECONDS_PER_DAY
from skur._averager.model import Average
from skur._fitted.fit import BatchQuery
from skur._series.batch import Batch

_HOURS = np.array([f"{hour:02d}:00" for hour in range(24)])
# Times count from 1 January 1970, which was a Thursday.
_WEEKDAYS = pd.date_range("1970-01-01", periods=7).day_name().to_numpy()
_MONTHS = pd.date_range("1970-01-01", periods=12, freq="MS").month_name().to_numpy()
_QUARTERS = np.array([f"quarter {number}" for number in range(1, 5)])
# A pattern is reported only if chance would give it this rarely. The test takes
# neighbouring dates to be independent, so a looser level would report slow noise. A
# stricter one would miss the seasons of short series.
_SIGNIFICANCE = 0.001
_COLUMNS = {
    "pair": int,
    "period": int,
    "cycle": object,  # "day", "week" or "year", or else like "5 steps"
    "highest": object,  # a label such as "Saturday", if the pattern is clear
    "above": float,  # by how much it lies above the mean, in the units of y
    "lowest": object,
    "below": float,
    "mean": float,  # NaN if the series has negative values, so that shares mislead
    "always_zero": object,  # a tuple of labels
}


def seasonal_patterns(query: BatchQuery[Average]) -> pd.DataFrame:
    """Report the pattern of each season of which an averager has seen two cycles."""
    rows = []
    adjusted = query.model.adjusted(query.history).adjusted
    given = query.history.tail(adjusted.values.shape[1])
    for pair, series in enumerate(query.owner):
        for period in adjusted.periods:
            if given.observed[series].sum() >= 2 * period:
                pattern = _pattern(given, adjusted, series, period)
                rows.append({"pair": pair, "period": int(period), **pattern})
    return pd.DataFrame(rows, columns=list(_COLUMNS)).astype(_COLUMNS)


def _pattern(given: Batch, adjusted: Batch, series: int, period: int) -> dict:
    """Describe one season of one series, under the names of `_COLUMNS`."""
    own = slice(given.observed[series].argmax(), None)
    y, positions = given.values[series, own], given.positions[series, own]
    times = None if given.times is None else given.times[series, own]
    cycle, codes, labels = _label_dates(times, positions, period)

    counts = ZerosByPosition.of(y, codes, len(labels))
    always_zero = counts.always_zero
    if counts.n_zeros[~always_zero].sum() >= counts.n_values[~always_zero].sum() / 2:
        always_zero[:] = False  # zeros are common at any date
    pattern = {"cycle": cycle, "always_zero": tuple(labels[always_zero].tolist())}

    # Scaling keeps the squares in the test from overflowing.
    scale = np.nanmax(np.abs(y)) or 1.0
    values = np.where(always_zero[codes], np.nan, adjusted.values[series, own]) / scale
    deviations = values - _moving_average(values, period)
    cells = codes + len(labels) * (np.arange(len(y)) // period)
    n_cells = len(labels) * (len(y) // period + 1)
    by_cycle = means_by_position(deviations, cells, n_cells).reshape(-1, len(labels))
    if not _differs_by_column(by_cycle):
        return pattern
    profile = means_by_position(deviations, codes, len(labels)) * scale
    return pattern | {
        "highest": str(labels[np.nanargmax(profile)]),
        "above": np.nanmax(profile),
        "lowest": str(labels[np.nanargmin(profile)]),
        "below": np.nanmin(profile),
        "mean": np.nan if (y < 0).any() else np.nanmean(values) * scale,
    }


def _label_dates(
    times: Ints | None, positions: Ints, period: int
) -> tuple[str, Ints, np.ndarray]:
    """Name a cycle, and place each date in it by hour, weekday, month or position.

    Returns the name, each date's code, and the label of each code.
    """
    if times is not None:
        duration = np.median(times[period:] - times[:-period])
        if _lasts_about(duration, SECONDS_PER_DAY):
            return "day", times % SECONDS_PER_DAY // 3600, _HOURS
        if _lasts_about(duration, 7 * SECONDS_PER_DAY):
            return "week", times // SECONDS_PER_DAY % 7, _WEEKDAYS
        if _lasts_about(duration, 365.25 * SECONDS_PER_DAY):
            months = times.astype("datetime64[s]").astype("datetime64[M]")
            month = months.astype(np.int64) % 12
            if period <= len(_QUARTERS):
                return "year", month // 3, _QUARTERS
            return "year", month, _MONTHS
    labels = np.array([f"position {place}" for place in range(1, period + 1)])
    return f"{period} steps", (positions - 1) % period, labels


def _lasts_about(duration: float, seconds: float) -> bool:
    """Tell whether a cycle is about so long, as 52 weeks are about a year."""
    return abs(duration / seconds - 1) < 0.1


def _moving_average(values: Floats, period: int) -> Floats:
    """Return the mean of the cycle around each date, or of the nearest whole cycle."""
    half, n_whole = period // 2, len(values) - period + 1
    nearest = half + np.clip(np.arange(len(values)) - half, 0, n_whole - 1)
    sums, counts = centred_sums(values, period)[:, nearest]
    return ratio(sums, counts, np.nan)


def _differs_by_column(table: Floats) -> bool:
    """Tell by an F test whether the columns of a table with gaps differ in mean."""
    counts = (~np.isnan(table)).sum(axis=0)
    dof_between = np.count_nonzero(counts) - 1
    dof_within = counts.sum() - np.count_nonzero(counts)
    if min(dof_between, dof_within) < 1:
        return False
    means = ratio(np.nansum(table, axis=0), counts)
    between = counts @ (means - np.nanmean(table)) ** 2 / dof_between
    within = np.nansum((table - means) ** 2) / dof_within
    # The floor keeps the rounding errors of a constant from passing for a pattern.
    statistic = between / max(within, np.finfo(float).eps)
    return bool(fdtrc(dof_between, dof_within, statistic) < _SIGNIFICANCE)
