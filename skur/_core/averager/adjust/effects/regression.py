"""The regression of the effects."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.signal import lfilter
from scipy.sparse import csr_array

from skur._core.algebra.arrays import (
    Bools,
    Floats,
    Ints,
    count_true,
    matvec,
    ratio,
    sums_by_slot,
)
from skur._core.algebra.linalg import EXACT
from skur._core.algebra.ridge import Ridge
from skur._core.averager.adjust.effects.design import Columns
from skur._core.averager.inputs.training import Pool, Sums


@dataclass(frozen=True)
class Filter:
    """It acts on (B, T, k) arrays, and reads only the dates that have weight."""

    weights: Floats  # (B, T)
    slots: Ints  # (B, T)
    period: int
    memory: float  # of the level

    def apply(self, data: Floats) -> Floats:
        """Take out each slot's mean and the level of the dates before."""
        data = data - self.slot_means(data)
        data -= self.level(data)
        data -= self.slot_means(data)
        return data

    @property
    def n_rows(self) -> Floats:
        """The weight of the rows, less what the slots' means use up: (B,)."""
        squares, total = (
            sums_by_slot(part, self.slots, self.period)
            for part in (self.weights**2, self.weights)
        )
        return (total - ratio(squares, total)).sum(axis=1)

    def slot_means(self, data: Floats) -> Floats:
        """Return the weighted mean of each date's slot."""
        means = self._averages @ data.reshape(-1, data.shape[2])
        return means[self._cells]

    def level(self, data: Floats) -> Floats:
        """Return the exponentially weighted mean of the dates before each."""
        known = self.weights[..., None] > 0
        sums, total = (
            lfilter([0.0, 1.0], [1.0, -self.memory], part, axis=1)
            for part in (data if known.all() else data * known, 1.0 * known)
        )
        is_first = total < 1e-100
        sums /= np.where(is_first, 1.0, total)
        sums[is_first[..., 0]] = data[is_first[..., 0]]
        return sums

    @cached_property
    def _cells(self) -> Ints:
        return self.slots + self.period * np.c_[: len(self.slots)]

    @cached_property
    def _averages(self) -> csr_array:
        cells, weights = self._cells.ravel(), self.weights.ravel()
        shares = ratio(weights, np.bincount(cells, weights)[cells])
        shape = len(self.slots) * self.period, len(cells)
        return csr_array((shares, (cells, np.arange(len(cells)))), shape)


N_FOLDS = 4
_HUBER_BOUND = 2.5  # mean errors
_MOST_CORRELATION = 0.9


@dataclass(frozen=True)
class EffectRows:
    """Two forms of y, as it is and in logarithms, share the columns."""

    x: Floats  # (B, T, m)
    y: Floats  # (2, B, T)
    root: Floats  # (B, T): of the weights
    folds: Ints  # (T,)
    grams: Floats  # (folds, B, m, m)

    @classmethod
    def of(
        cls, columns: Floats, targets: Floats, filter: Filter, folds: Ints
    ) -> "EffectRows":
        """Filter (B, m, T) columns and (2, B, T) targets."""
        data = np.concatenate([columns.mT, targets.transpose(1, 2, 0)], axis=2)
        before = np.einsum("bt,btk,btk->bk", filter.weights, data, data)
        data, root = filter.apply(data), np.sqrt(filter.weights)
        data *= root[..., None]
        # What was all season or level is now all rounding.
        data *= (np.einsum("btk,btk->bk", data, data) > EXACT * before)[:, None]
        parts = (data[:, folds == fold, :-2] for fold in range(N_FOLDS))
        grams = np.array([part.mT @ part for part in parts])
        return cls(
            data[..., :-2], np.moveaxis(data[..., -2:], 2, 0), root, folds, grams
        )

    @property
    def crosses(self) -> Floats:
        """X'y of each fold: (folds, 2, B, m)."""
        by_fold = self.y[:, :, None] * (self.folds == np.c_[:N_FOLDS])
        return np.moveaxis(by_fold @ self.x, 2, 0)

    def less(self, coefficients: Floats) -> "EffectRows":
        """Take what (2, B, m) coefficients explain out of y."""
        return replace(self, y=self.y - matvec(self.x, coefficients))

    def winsorized(self, coefficients: Floats) -> tuple["EffectRows", Floats]:
        """Cut y's largest errors, and return their (2, B) autocorrelation too."""
        misses = self.less(coefficients).y
        usual = ratio(
            np.vecdot(np.abs(misses), self.root), np.vecdot(self.root, self.root)
        )
        bound = _HUBER_BOUND * usual[..., None] * self.root
        kept = misses.clip(-bound, bound)
        r = ratio(np.vecdot(kept[..., 1:], kept[..., :-1]), np.vecdot(kept, kept))
        return replace(self, y=self.y - misses + kept), r.clip(0, _MOST_CORRELATION)

    def with_target(self) -> Floats:
        """Return all the sums, with y as a last column: (2, B, m + 1, m + 1)."""
        m = self.x.shape[2]
        whole = np.empty((*self.y.shape[:2], m + 1, m + 1))
        whole[..., :m, :m], whole[..., m, m] = (
            self.grams.sum(0),
            np.vecdot(self.y, self.y),
        )
        whole[..., :m, m] = whole[..., m, :m] = self.crosses.sum(axis=0)
        return whole


_EFFECTS = "effects 1"
_LEAST_NOISE = 0.01  # so that no series dominates
_POOL_N_PASSES = 8
_POOL_CHARGE = 0.5
_POOL_INFLATION = (
    3.0  # times the root of the number of series, whose errors move together
)


def lend(pool: Pool, keys: list[tuple], gram: Floats, n_rows: Floats) -> Sums:
    """Add up (2, B, m + 1, m + 1) sums, with y last, by each series' precision.

    A further row ends in the number of rows, and that of series.
    """
    square = gram[..., -1, -1]
    counts = square > 0
    precision = counts / (square / np.maximum(n_rows, 1.0) + _LEAST_NOISE)
    total = np.zeros((2, len(keys) + 2, len(keys) + 2))
    total[:, :-1, :-1] = np.einsum("fb,fbij->fij", precision, gram)
    total[:, -1, -2:] = np.c_[counts @ n_rows, counts.sum(axis=1)]
    return Sums({pool.key(_EFFECTS, tuple(keys)): total})


def borrow(pool: Pool, keys: list[tuple]) -> Floats:
    """Solve the pool's sums, whatever columns each part had, and pick these: (2, m)."""
    parts = pool.all(_EFFECTS)
    known = sorted({key for (own,) in parts for key in own}, key=repr)
    if not known:
        return np.zeros((2, len(keys)))
    place = {key: index for index, key in enumerate(known)}
    total = np.zeros((2, len(known) + 2, len(known) + 2))
    for (own,), sums in parts.items():
        at = np.array([*map(place.get, own), -2, -1])
        total[:, at[:, None], at] += sums
    _, groups = np.unique([name for name, _ in known], return_inverse=True)
    gram, cross, square = total[:, :-2, :-2], total[:, :-2, -2], total[:, -2, -2]
    n_rows, n_series = total[:, -1, -2:].T
    charge, inflation = (
        np.full(groups.max() + 1, _POOL_CHARGE),
        _POOL_INFLATION * n_series**0.5,
    )
    ridge = Ridge(gram, cross, square, n_rows, groups, charge, inflation)
    solved = ridge.with_evidence(_POOL_N_PASSES).solve(gram, cross)
    return np.c_[solved, [0, 0]][:, [place.get(key, -1) for key in keys]]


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
        prior_mean = borrow(pool, keys)[:, None] * unit[:, :-1]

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
        lent = lend(pool, keys, sums, n_rows)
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
