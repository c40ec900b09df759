"""The regression of some series on their terms, in both forms."""

from dataclasses import dataclass, replace

import numpy as np

from skur._core.algebra.arrays import Floats
from skur._core.averager.adjust.effects import pooling
from skur._core.averager.adjust.effects.design import Columns
from skur._core.averager.adjust.effects.evidence import Ridge
from skur._core.averager.adjust.effects.rows import EffectRows
from skur._core.averager.inputs.pool import Pool, Sums

_N_PASSES = 2, 4  # before outliers are cut, and after
_INFLATION = 1.5
_CHARGE = 0.2  # on a term that is not a main one
_CHARGE_ROWS = 80.0  # at which it pays one more
_MAIN_CHARGE = 3.0  # times the main terms for each row
_LEAST_MAIN_PRIOR = 4.0  # for the intervals: an effect not yet seen may be large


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

        is_main, n = (
            np.array([t.is_main for t in terms]),
            np.maximum(n_rows, 1)[:, None],
        )
        n_main = np.count_nonzero(
            sums[0].diagonal(0, 1, 2)[:, :-1] * columns.each(is_main), 1
        )
        charge = np.where(
            is_main, _MAIN_CHARGE * n_main[:, None] / n, _CHARGE + _CHARGE_ROWS / n
        )
        rows, groups = rows.less(prior_mean), columns.each(np.arange(len(terms)))
        gram, square = rows.grams.sum(axis=0), np.vecdot(rows.y, rows.y)
        ridge = Ridge(gram, rows.crosses.sum(axis=0), square, n_rows, groups, charge)
        ridge = ridge.with_evidence(_N_PASSES[0])

        rows, r = rows.winsorized(ridge.solve(gram, ridge.cross))
        crosses, square = rows.crosses, np.vecdot(rows.y, rows.y)
        inflation = _INFLATION * np.sqrt((1 + r) / (1 - r))
        ridge = replace(ridge, cross=crosses.sum(0), square=square, inflation=inflation)
        ridge = ridge.with_evidence(_N_PASSES[1])
        solved = ridge.solve(gram, ridge.cross)
        by_fold = ridge.solve((gram - rows.grams)[:, None], ridge.cross - crosses)

        least = _LEAST_MAIN_PRIOR * is_main[groups]
        covariance = replace(ridge, prior=np.maximum(ridge.prior, least)).covariance()
        noise = ridge.noise(solved, np.vecdot(covariance, gram).sum(axis=-1))
        covariance *= noise[..., None, None]
        lent = pooling.lend(pool, keys, sums, n_rows)
        return cls(prior_mean + solved, covariance, prior_mean + by_fold, lent)
