"""Wild values of y, which must stay out of the regression of the effects.

Outliers are taken out only after the effects, since a promotion looks like one. But in
a short series one wild value would hide every effect. The filter spreads it over its
seasonal position and the dates after it, where winsorizing cannot reach it.
"""

from dataclasses import replace

import numpy as np

from skur._algebra.arrays import Bools, Floats, Ints, count_true, ratio
from skur._algebra.linalg import EXACT
from skur._algebra.smoothing import median
from skur._averager.adjust.effects.design import DesignMatrix
from skur._averager.adjust.effects.regression import (
    EffectRows,
    SeasonAndLevelFilter,
    pilot_ridge,
)

# A row with less than this share of the sum of squares cannot sway the regression. A
# lower share costs needless fits, and a higher one lets wild values hide effects.
_LEAST_SHARE = 0.1
# A wild value is so many median residuals, or 4.7 standard deviations of normal noise.
# A lower bound drops ordinary peaks, and a higher one keeps errors in the data.
_BOUND = 7.0
# The most that are left out of one series. Fewer miss a second one. More cost a fit
# each, and take a series' usual spikes for errors.
_MOST_VALUES = 3


def wild_values(
    matrix: DesignMatrix, target: Floats, filter: SeasonAndLevelFilter
) -> Bools:
    """Mark the values of a (B, T) target that dominate it, unexplained by X.

    Each pass takes a series' largest residual, since that one distorts the others.
    """
    is_wild = np.zeros(target.shape, bool)
    series = np.arange(len(target))
    for _ in range(_MOST_VALUES):
        own = _filter_of(filter, series, is_wild)
        filtered = own.apply(target[series, :, None])[..., 0] * np.sqrt(own.weights)
        series = series[_has_dominant_row(filtered)]
        if not len(series):
            break
        own = _filter_of(filter, series, is_wild)
        residuals = _residuals(matrix, matrix.values[series], target[series], own)
        sizes = ratio(np.abs(residuals), np.sqrt(own.weights), np.nan)
        usual, largest = median(sizes)[:, 0], np.nan_to_num(sizes).argmax(axis=1)
        is_found = sizes[np.arange(len(series)), largest] > _BOUND * usual + EXACT
        is_found &= _has_dominant_row(residuals)
        series = series[is_found]
        is_wild[series, largest[is_found]] = True
        if not len(series):
            break
    return is_wild


def _filter_of(
    filter: SeasonAndLevelFilter, series: Ints, is_wild: Bools
) -> SeasonAndLevelFilter:
    """Return the filter of some series, with no weight on their wild values."""
    weights = np.where(is_wild[series], 0.0, filter.weights[series])
    return replace(filter, weights=weights, positions=filter.positions[series])


def _has_dominant_row(rows: Floats) -> Bools:
    """Tell whether one of (B, T) rows has much of a series' sum of squares: (B,)."""
    squares = rows**2
    return squares.max(axis=1) > _LEAST_SHARE * squares.sum(axis=1) + EXACT


def _residuals(
    matrix: DesignMatrix, columns: Floats, target: Floats, filter: SeasonAndLevelFilter
) -> Floats:
    """Return the weighted residuals of a pilot regression on some columns: (B, T).

    An interaction that is active on one date alone would explain any value there, and
    so it is left out. A flag or a holiday that was seen once may explain its date.
    """
    n_active = count_true((columns != 0) & (filter.weights > 0)[:, None])
    is_interaction = ~matrix.is_main & (matrix.owners >= 0)
    columns = np.where((is_interaction & (n_active == 1))[..., None], 0.0, columns)
    one_fold = np.zeros(target.shape[1], np.int64)
    rows = EffectRows.of(columns, target[None], filter, one_fold)
    pilot = pilot_ridge(matrix, rows, filter.n_rows)
    return rows.residuals(pilot.solve(pilot.gram, pilot.cross))[0]
