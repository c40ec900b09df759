"""A warning for regressors that moved together in training, but part ahead.

If every promotion came with the same price cut, no fit can tell which of the two sold
the goods. That does no harm while they keep moving together. But the forecast for a
promotion at the full price depends on which column was given the effect.
"""

import numpy as np

from skur._algebra.arrays import Bools, Floats, ratio
from skur._algebra.linalg import independent, inverse_factor
from skur._ar.sample import Terms, is_constant, regressor_ranges
from skur._fitted.fit import BatchQuery, Fit
from skur._series.batch import Batch, Future
from skur._series.panel import Panel
from skur._series.rows.names import listing
from skur._warnings import warn

# A share of a column's range. It lies far above the rounding of single
# precision, and far below any change that could matter to a forecast.
_NEGLIGIBLE = 1e-3


def parted_regressors(fit: Fit, query: BatchQuery, terms: Terms) -> Bools:
    """Flag the regressors that break, ahead, a relation that held in training: (B, q).

    The columns are those of `Panel.exog_columns`.
    """
    training, strategy = query.training, fit.strategy
    n_columns = len(fit.history.exog_columns)
    flags = np.zeros((len(query.series), n_columns), dtype=bool)
    n_terms, n_exog = len(terms.names), training.exog.shape[1]
    if n_exog == 0 or (n_exog == 1 and n_terms <= 1):
        return flags

    complete = training.observed & ~np.isnan(training.exog).any(axis=1)
    past, ahead = _scaled_columns(terms, complete, query)
    relations = _exact_relations(past, complete)
    if not relations.any():
        return flags

    last_step = np.zeros(len(flags), dtype=np.int64)
    np.maximum.at(last_step, query.owner, query.steps[query.step_index])
    is_read = np.arange(ahead.shape[2]) < last_step[:, None]
    involves = np.abs(relations) > _NEGLIGIBLE
    is_unknown = involves @ np.isnan(ahead)
    gaps = np.abs(relations @ np.nan_to_num(ahead))
    breaks = (gaps > _NEGLIGIBLE) & ~is_unknown & is_read[:, None]
    is_broken = breaks.any(axis=2, keepdims=True)
    has_parted: Bools = np.any(involves[..., n_terms:] & is_broken, axis=1)
    for place, (column, _) in enumerate(strategy.exog_lags.sources(n_columns)):
        flags[:, column] |= has_parted[:, place]
    return flags


def warn_of_parted_regressors(panel: Panel, flags: Bools) -> None:
    """Name the regressors that `parted_regressors` flagged in any series of a panel."""
    series = np.flatnonzero(flags.any(axis=1))
    names = [panel.exog_columns[place] for place in np.flatnonzero(flags[series[0]])]
    if len(names) > 1:
        problem = (
            f"has regressors that always moved together in training, {listing(names)}, "
            "but part in the dates forecast. Their effects cannot be told apart, so "
            "the forecast depends on the order of the columns. Keep only the one that "
            "you believe has the effect, or train on dates where they differ."
        )
    else:
        problem = (
            f"has a regressor, {names[0]!r}, that followed a fixed pattern throughout "
            "training, but leaves it in the dates forecast. Its effect cannot be told "
            "from that of the trend, the seasons or its own lags. Leave those out, or "
            "train on dates where it leaves the pattern."
        )
    warn(panel.names.warning(series, "collinear_exog", problem))


def _scaled_columns(
    terms: Terms, complete: Bools, query: BatchQuery
) -> tuple[Floats, Floats]:
    """Return the deterministic columns and X, in training and ahead: (B, m, dates).

    Each regressor is divided by its size in training. One that never varied there has
    no effect to confuse with another's, and becomes zero.
    """
    training, future = query.training, query.future
    low, high = regressor_ranges(training)
    if terms.names:
        center, scale = low, np.where(is_constant(low, high), 0.0, high - low)
    else:
        center, scale = np.zeros_like(low), np.maximum(-low, high)

    def columns(batch: Batch, dates: Future | None) -> Floats:
        """Lay out the columns at a batch's own dates, or at the `dates` after it."""
        exog, positions = batch.exog, batch.positions
        if dates is not None:
            exog = dates.exog
            positions = batch.end[:, None] + np.arange(1, exog.shape[2] + 1)
        deterministic = terms.columns(positions, batch.slip(terms.sp, dates))
        if terms.trend == "ct":
            deterministic[:, 1] /= training.end[:, None]
        return np.concatenate([deterministic, ratio(exog - center, scale)], axis=1)

    past = np.where(complete[:, None], columns(training, None), 0.0)
    return past, columns(query.history, future)


def _exact_relations(columns: Floats, complete: Bools) -> Floats:
    """Find the weighted sums of (B, m, T) columns that are zero at every date.

    Row i of the (B, m, m) result is column i less its regression on earlier columns,
    or zeros if those do not explain it exactly.
    """
    gram = columns @ columns.mT
    factor = inverse_factor(gram)
    is_kept = independent(factor)
    is_explained = ~is_kept & (gram.diagonal(axis1=1, axis2=2) > 0)
    if not is_explained.any():
        return np.zeros_like(gram)
    # With no more rows than columns, any column is a sum of the others.
    is_explained &= (complete.sum(axis=1) > is_kept.sum(axis=1))[:, None]
    slopes = gram @ factor.mT @ factor
    return np.where(is_explained[..., None], np.eye(gram.shape[1]) - slopes, 0.0)
