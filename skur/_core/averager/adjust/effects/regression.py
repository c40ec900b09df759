"""The regression of some series on their terms, in both forms."""

from dataclasses import dataclass, replace

import numpy as np

from skur._core.algebra.arrays import Bools, Floats, count_true, ratio
from skur._core.averager.adjust.effects import pooling
from skur._core.averager.adjust.effects.design import Columns
from skur._core.averager.adjust.effects.evidence import Ridge
from skur._core.averager.adjust.effects.rows import EffectRows
from skur._core.averager.inputs.pool import Pool, Sums

_N_PASSES = 2, 4  # before outliers are cut, and after
_INFLATION = 1.5
_CHARGE = 0.2  # on a term that is not a main one
_CHARGE_ROWS = 80.0  # at which it pays one more
_MAIN_CHARGE = 3.0  # times the main columns for each row
_MOST_MAIN_CHARGE = 2.0  # beyond which the columns are screened instead
_SCREEN = 4.0  # times the logarithm of their number: the t^2 that passes

# For the intervals.
_UNSEEN_PRIOR = 4.0  # an effect not yet seen may be large
_SEEN_PRIOR = 1.0  # and one not found may be there; far less so if it is one of many
_VARIATION = 0.3  # of an effect seen once, by which the next may differ


@dataclass(frozen=True)
class Regression:
    """The first axis is the form: y itself, then its logarithm."""

    coefficients: Floats  # (2, B, m)
    covariance: Floats  # (2, B, m, m)
    by_fold: Floats  # (folds, 2, B, m): from the other folds' rows
    lent: Sums

    @classmethod
    def fit(
        cls, columns: Columns, rows: EffectRows, n_rows: Floats, pool: Pool
    ) -> "Regression":
        """Shrink each term toward the pool's effect, or else toward none."""
        terms, ones = columns.terms, np.ones((len(n_rows), 1))
        keys = [key for term in terms for key in term.keys]
        unit = np.c_[columns.each(np.hstack([t.unit * ones for t in terms])), ones]
        sums = rows.with_target() * unit[:, None] * unit[..., None]
        prior_mean = pooling.borrow(pool, keys)[:, None] * unit[:, :-1]

        rows = rows.less(prior_mean)
        ridge = _first_ridge(columns, rows, n_rows).with_evidence(_N_PASSES[0])
        rows, r = rows.winsorized(ridge.solve(ridge.gram, ridge.cross))
        crosses, square = rows.crosses, np.vecdot(rows.y, rows.y)
        inflation = _INFLATION * np.sqrt((1 + r) / (1 - r))
        ridge = replace(ridge, cross=crosses.sum(0), square=square, inflation=inflation)
        ridge = ridge.with_evidence(_N_PASSES[1])

        solved = ridge.solve(ridge.gram, ridge.cross)
        by_fold = ridge.solve((ridge.gram - rows.grams)[:, None], ridge.cross - crosses)
        covariance = _covariance(columns, rows, ridge, solved)
        lent = pooling.lend(pool, keys, sums, n_rows)
        return cls(prior_mean + solved, covariance, prior_mean + by_fold, lent)


def _first_ridge(columns: Columns, rows: EffectRows, n_rows: Floats) -> Ridge:
    """Charge each term for being there, the more so the fewer the rows.

    With too many columns for the rows, only those that stand out alone take part: sure
    independence screening (Fan and Lv 2008).
    """
    gram, cross = rows.grams.sum(axis=0), rows.crosses.sum(axis=0)
    square, n = np.vecdot(rows.y, rows.y), np.maximum(n_rows, 1)[:, None]
    is_main = np.array([term.is_main for term in columns.terms])
    n_main = _n_main(columns, gram.diagonal(0, 1, 2) > 0)
    main = np.minimum(_MAIN_CHARGE * n_main / n, _MOST_MAIN_CHARGE)
    charge = np.where(is_main, main, _CHARGE + _CHARGE_ROWS / n)

    explained = ratio(cross**2, gram.diagonal(0, 1, 2))
    passes = n * explained > _SCREEN * np.log(n_main) * (square[..., None] - explained)
    prior = np.where(main < _MOST_MAIN_CHARGE, 1.0, passes)
    groups = columns.each(np.arange(len(is_main)))
    return Ridge(gram, cross, square, n_rows, groups, charge, prior=prior)


def _covariance(
    columns: Columns, rows: EffectRows, ridge: Ridge, solved: Floats
) -> Floats:
    """Return the posterior's, with more doubt about the main terms: (2, B, m, m)."""
    is_main = columns.is_main
    is_seen = ridge.gram.diagonal(0, 1, 2) > 0
    least = np.where(
        is_seen, _SEEN_PRIOR / _n_main(columns, is_seen) ** 2, _UNSEEN_PRIOR
    )
    found = replace(ridge, prior=np.maximum(ridge.prior, least * is_main)).covariance()
    noise = ridge.noise(solved, np.vecdot(found, ridge.gram).sum(axis=-1))
    n_seen = count_true((columns.values != 0) & (rows.root > 0)[:, None])
    variation = _VARIATION * is_main * ratio(solved, n_seen)
    own = variation[..., None] ** 2 * np.eye(len(is_main))
    return found * noise[..., None, None] + own


def _n_main(columns: Columns, is_seen: Bools) -> Floats:
    """Count the main columns among the (B, m) that vary, and at least one: (B, 1)."""
    return np.maximum(count_true(is_seen & columns.is_main), 1.0)[:, None]
