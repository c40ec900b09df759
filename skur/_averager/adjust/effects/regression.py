"""The regression of y on the design matrix, which estimates the effects.

y and every column first pass one filter, which takes out the season and the local
level. Regressing the one on the others then tells the effects from those two (the
Frisch-Waugh theorem). The regression is run in two forms, of y and of its logarithm,
and arrays that hold both have the form as their first axis, of length 2.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.signal import lfilter
from scipy.sparse import csr_array

from skur._algebra.arrays import (
    Bools,
    Floats,
    Ints,
    count_true,
    matvec,
    ratio,
    sums_by_position,
)
from skur._algebra.linalg import EXACT
from skur._algebra.ridge import GroupRidge, huber_weights
from skur._averager.adjust.effects.design import DesignMatrix
from skur._averager.inputs.training import Pool, Sums

N_FOLDS = 4  # for the out-of-sample fits by which the two forms are weighted
_EFFECT_SUMS = "effects 1"  # the name of the pooled sums
_NO_WEIGHT = 1e-100  # a total weight below this means that no date came before

# Each series' own regression updates its prior so often before residuals are
# winsorized, and then after. With fewer passes, useless terms stay. More cost time.
_PILOT_PASSES = 2
_FINAL_PASSES = 4
# Residuals are winsorized at so many mean residuals. A lower bound cuts into large real
# effects, and under a higher one outliers sway the fit.
_HUBER_BOUND = 2.5
# The residual variance is times this, beyond what autocorrelation implies. With less,
# chance patterns pass for effects. With more, real effects are shrunk away.
_NOISE_INFLATION = 1.5
# The highest autocorrelation that is allowed for. Nearer 1, slow residuals would shrink
# every effect to nothing. Further from it, they would pass for evidence.
_MOST_CORRELATION = 0.9

# The penalties of terms, in degrees of freedom. Under lower ones a short series fits
# noise, and under higher ones weak effects are lost.
_TERM_PENALTY = 0.2  # of a term that is not a main one, on a long series
_TERM_PENALTY_ROWS = 80.0  # with n rows, this number over n is added
_MAIN_PENALTY = 3.0  # of a main term, times the main columns for each row
_MOST_MAIN_PENALTY = 2.0  # beyond this, the columns are screened instead
_SCREENING_BOUND = 4.0  # times the log of the number of columns: the t^2 that passes

# The prior variances of main terms in the standard errors. With lower ones, intervals
# miss on the dates of a rare effect. With higher ones, any idle column widens them.
_UNSEEN_PRIOR = 4.0  # an effect that has not been seen yet may be large
# An effect that was not found may exist. Among m main columns this is divided by m^2.
_SEEN_PRIOR = 1.0
_VARIATION = 0.3  # the share of an effect seen once by which the next one may differ

# The pooled regression. If it is shrunk less, it hands chance patterns to every series.
# If it is shrunk more, it loses the weak effects that only a pool can show.
_POOL_PASSES = 8  # updates of the prior
_POOL_TERM_PENALTY = 0.5
_POOL_LEAST_NOISE = 0.01  # added to each series' variance, so that none dominates
# Series err together, so the noise is times this and the root of their number.
_POOL_NOISE_INFLATION = 3.0


@dataclass(frozen=True)
class SeasonAndLevelFilter:
    """Takes the season and the local level out of (B, T, k) arrays.

    Only the dates that have weight are read.
    """

    weights: Floats  # (B, T)
    positions: Ints  # (B, T): the seasonal position of each date
    period: int
    memory: float  # the factor by which a date's weight in the level falls each step

    def apply(self, data: Floats) -> Floats:
        """Subtract the seasonal means, the level, and the seasonal means once more."""
        data = data - self.seasonal_means(data)
        data -= self.level(data)
        data -= self.seasonal_means(data)
        return data

    @property
    def n_rows(self) -> Floats:
        """The rows' total weight, less what the seasonal means use up: (B,)."""
        totals = sums_by_position(self.weights, self.positions, self.period)
        squares = sums_by_position(self.weights**2, self.positions, self.period)
        return (totals - ratio(squares, totals)).sum(axis=1)

    def seasonal_means(self, data: Floats) -> Floats:
        """Return, at each date, the weighted mean of its seasonal position."""
        means = self._averaging_matrix @ data.reshape(-1, data.shape[2])
        return means[self._groups]

    def level(self, data: Floats) -> Floats:
        """Return, at each date, the exponentially weighted mean of the dates before.

        A date with none before it is its own level.
        """
        known = self.weights[..., None] > 0
        known_data = data if known.all() else np.where(known, data, 0.0)
        sums = self._discounted_sums(known_data)
        total_weight = self._discounted_sums(known.astype(float))
        is_first = total_weight < _NO_WEIGHT
        level = sums / np.where(is_first, 1.0, total_weight)
        level[is_first[..., 0]] = data[is_first[..., 0]]
        return level

    def _discounted_sums(self, data: Floats) -> Floats:
        """Sum the values before each date, discounting each by its age."""
        return lfilter([0.0, 1.0], [1.0, -self.memory], data, axis=1)

    @cached_property
    def _groups(self) -> Ints:
        """A number for each date, shared within one series and position: (B, T)."""
        return self.positions + self.period * np.arange(len(self.positions))[:, None]

    @cached_property
    def _averaging_matrix(self) -> csr_array:
        """The sparse matrix that turns all dates' values into each group's mean."""
        groups, weights = self._groups.ravel(), self.weights.ravel()
        shares = ratio(weights, np.bincount(groups, weights)[groups])
        shape = len(self.positions) * self.period, len(groups)
        return csr_array((shares, (groups, np.arange(len(groups)))), shape)


@dataclass(frozen=True)
class EffectRows:
    """The filtered rows of the regression, each times the root of its weight."""

    x: Floats  # (B, T, m): the same for both forms
    y: Floats  # (2, B, T)
    root_weights: Floats  # (B, T)
    folds: Ints  # (T,): the fold of each date
    grams: Floats  # (folds, B, m, m): X'X of each fold

    @classmethod
    def of(
        cls, columns: Floats, targets: Floats, filter: SeasonAndLevelFilter, folds: Ints
    ) -> "EffectRows":
        """Filter and weight (B, m, T) columns and (2, B, T) targets."""
        data = np.concatenate([columns.mT, targets.transpose(1, 2, 0)], axis=2)
        squares_before = np.einsum("bt,btk,btk->bk", filter.weights, data, data)
        root_weights = np.sqrt(filter.weights)
        data = filter.apply(data)
        data *= root_weights[..., None]
        # A column that was all season or level is now all rounding, and is set to zero.
        squares_after = np.einsum("btk,btk->bk", data, data)
        data *= np.where(squares_after > EXACT * squares_before, 1.0, 0.0)[:, None]

        n_columns = columns.shape[1]
        x, y = data[..., :n_columns], np.moveaxis(data[..., n_columns:], 2, 0)
        by_fold = (x[:, folds == fold] for fold in range(N_FOLDS))
        grams = np.array([rows.mT @ rows for rows in by_fold])
        return cls(x, y, root_weights, folds, grams)

    @property
    def crosses(self) -> Floats:
        """X'y of each fold: (folds, 2, B, m)."""
        is_in_fold = self.folds == np.arange(N_FOLDS)[:, None]
        y_by_fold = np.where(is_in_fold, self.y[:, :, None], 0.0)
        return np.moveaxis(y_by_fold @ self.x, 2, 0)

    def residuals(self, coefficients: Floats) -> Floats:
        """Return y less what (2, B, m) coefficients explain: (2, B, T)."""
        return self.y - matvec(self.x, coefficients)

    def winsorized(self, coefficients: Floats) -> tuple["EffectRows", Floats]:
        """Pull in the values of y that have the largest residuals.

        Returns the new rows, and the (2, B) autocorrelation of their residuals.
        """
        residuals, roots = self.residuals(coefficients), self.root_weights
        mean_size = ratio(np.vecdot(np.abs(residuals), roots), np.vecdot(roots, roots))
        bound = _HUBER_BOUND * mean_size[..., None] * roots
        kept = residuals * huber_weights(residuals, bound)
        autocovariance = np.vecdot(kept[..., 1:], kept[..., :-1])
        correlation = ratio(autocovariance, np.vecdot(kept, kept))
        rows = replace(self, y=self.y - residuals + kept)
        return rows, correlation.clip(0, _MOST_CORRELATION)

    def gram_with_target(self) -> Floats:
        """Return the sums of squares and products, y last: (2, B, m + 1, m + 1)."""
        m = self.x.shape[2]
        gram = np.empty((*self.y.shape[:2], m + 1, m + 1))
        gram[..., :m, :m] = self.grams.sum(axis=0)
        gram[..., :m, m] = gram[..., m, :m] = self.crosses.sum(axis=0)
        gram[..., m, m] = np.vecdot(self.y, self.y)
        return gram


@dataclass(frozen=True)
class Posterior:
    """What the coefficients' covariance is computed from, once intervals need it."""

    ridge: GroupRidge
    departures: Floats  # (2, B, m): the coefficients less their pooled prior
    is_main: Bools  # (m,)
    n_active: Ints  # (B, m): the rows in which each column is not zero

    @cached_property
    def covariance(self) -> Floats:
        """The covariance of the coefficients: (2, B, m, m).

        The fit may shrink a main term to exactly zero, which would leave it no
        uncertainty. So main terms keep a least prior variance here, and an effect that
        was seen on few dates may differ the next time.
        """
        is_seen = self.ridge.gram.diagonal(axis1=1, axis2=2) > 0
        n_main = _n_main_columns(self.is_main, is_seen)
        least_prior = np.where(is_seen, _SEEN_PRIOR / n_main**2, _UNSEEN_PRIOR)
        prior = np.maximum(self.ridge.prior, np.where(self.is_main, least_prior, 0.0))
        unscaled = replace(self.ridge, prior=prior).covariance()
        dof = np.vecdot(unscaled, self.ridge.gram).sum(axis=-1)
        noise = self.ridge.noise_variance(self.departures, dof)

        variation = _VARIATION * ratio(self.departures, self.n_active)
        variation = np.where(self.is_main, variation, 0.0)
        on_diagonal = variation[..., None] ** 2 * np.eye(len(self.is_main))
        return unscaled * noise[..., None, None] + on_diagonal


@dataclass(frozen=True)
class EffectsRegression:
    """The fitted regression of some series on their terms, in both forms."""

    coefficients: Floats  # (2, B, m)
    by_fold: Floats  # (folds, 2, B, m): for each fold, the fit to the other folds
    posterior: Posterior
    pooled_sums: Sums  # empty unless the pool is collecting

    @classmethod
    def fit(
        cls, matrix: DesignMatrix, rows: EffectRows, n_rows: Floats, pool: Pool
    ) -> "EffectsRegression":
        """Shrink each term toward the pool's effect, or else toward no effect."""
        keys = [key for term in matrix.terms for key in term.keys]
        ones = np.ones((len(n_rows), 1))
        by_term = np.hstack([term.pool_scale * ones for term in matrix.terms])
        pool_scale = matrix.by_column(by_term)
        sums = Sums()
        if pool.is_collecting:
            sums = _pooled_sums(pool, keys, rows, pool_scale, n_rows)
        prior_mean = _pooled_coefficients(pool, keys)[:, None] * pool_scale

        rows = replace(rows, y=rows.residuals(prior_mean))
        pilot = pilot_ridge(matrix, rows, n_rows)
        rows, r = rows.winsorized(pilot.solve(pilot.gram, pilot.cross))
        crosses = rows.crosses
        ridge = replace(
            pilot,
            cross=crosses.sum(axis=0),
            target_square=np.vecdot(rows.y, rows.y),
            noise_inflation=_NOISE_INFLATION * np.sqrt((1 + r) / (1 - r)),
        ).with_learned_prior(_FINAL_PASSES)

        departures = ridge.solve(ridge.gram, ridge.cross)
        by_fold = ridge.solve((ridge.gram - rows.grams)[:, None], ridge.cross - crosses)
        n_active = count_true((matrix.values != 0) & (rows.root_weights > 0)[:, None])
        posterior = Posterior(ridge, departures, matrix.is_main, n_active)
        departures = np.where(n_active, departures, departures[..., matrix.stand_ins])
        return cls(prior_mean + departures, prior_mean + by_fold, posterior, sums)


def pilot_ridge(matrix: DesignMatrix, rows: EffectRows, n_rows: Floats) -> GroupRidge:
    """Return a first, rough regression. Each term is penalized, more so on few rows.

    With too many columns for the rows, only the columns that stand out alone take part.
    That is sure independence screening (Fan and Lv 2008).
    """
    gram, cross = rows.grams.sum(axis=0), rows.crosses.sum(axis=0)
    column_squares = gram.diagonal(axis1=1, axis2=2)
    target_square = np.vecdot(rows.y, rows.y)
    n = np.maximum(n_rows, 1)[:, None]
    n_main = _n_main_columns(matrix.is_main, column_squares > 0)
    main_penalty = np.minimum(_MAIN_PENALTY * n_main / n, _MOST_MAIN_PENALTY)
    is_main = np.array([term.is_main for term in matrix.terms])
    penalty = np.where(is_main, main_penalty, _TERM_PENALTY + _TERM_PENALTY_ROWS / n)

    explained = ratio(cross**2, column_squares)
    unexplained = target_square[..., None] - explained
    stands_out = n * explained > _SCREENING_BOUND * np.log(n_main) * unexplained
    takes_part = (main_penalty < _MOST_MAIN_PENALTY) | stands_out
    groups = matrix.by_column(np.arange(len(matrix.terms)))
    prior = takes_part.astype(float)
    ridge = GroupRidge(gram, cross, target_square, n_rows, groups, penalty, prior=prior)
    return ridge.with_learned_prior(_PILOT_PASSES)


def _n_main_columns(is_main: Bools, varies: Bools) -> Floats:
    """Count each series' main columns that vary, and at least one: (B, 1)."""
    return np.maximum(count_true(varies & is_main), 1.0)[:, None]


def _pooled_sums(
    pool: Pool, keys: list[tuple], rows: EffectRows, pool_scale: Floats, n_rows: Floats
) -> Sums:
    """Add up the series' sums of squares and products, each over its variance of y.

    The result is one (2, m + 2, m + 2) array. After the m columns comes y, and the last
    row ends in the number of rows and the number of series.
    """
    scale = np.hstack([pool_scale, np.ones((len(n_rows), 1))])
    grams = rows.gram_with_target() * scale[:, None] * scale[..., None]
    target_square = grams[..., -1, -1]
    varies = target_square > 0
    variance = target_square / np.maximum(n_rows, 1.0) + _POOL_LEAST_NOISE
    precision = np.where(varies, 1 / variance, 0.0)
    total = np.zeros((2, len(keys) + 2, len(keys) + 2))
    total[:, :-1, :-1] = np.einsum("fb,fbij->fij", precision, grams)
    total[:, -1, -2] = varies @ n_rows
    total[:, -1, -1] = varies.sum(axis=1)
    return Sums({pool.key(_EFFECT_SUMS, tuple(keys)): total})


def _pooled_coefficients(pool: Pool, keys: list[tuple]) -> Floats:
    """Return the pool's coefficient for each named column, or else zero: (2, m).

    The batches of a pool may have had different columns, so their sums are first
    matched by the columns' keys.
    """
    by_batch = pool.all(_EFFECT_SUMS)
    all_keys = sorted({key for (own,) in by_batch for key in own}, key=repr)
    if not all_keys:
        return np.zeros((2, len(keys)))
    place_of = {key: place for place, key in enumerate(all_keys)}
    total = np.zeros((2, len(all_keys) + 2, len(all_keys) + 2))
    for (own_keys,), sums in by_batch.items():
        places = np.array([*(place_of[key] for key in own_keys), -2, -1])
        total[:, places[:, None], places] += sums

    _, groups = np.unique([name for name, _ in all_keys], return_inverse=True)
    n_rows, n_series = total[:, -1, -2:].T
    ridge = GroupRidge(
        gram=total[:, :-2, :-2],
        cross=total[:, :-2, -2],
        target_square=total[:, -2, -2],
        n_rows=n_rows,
        groups=groups,
        group_penalty=np.full(groups.max() + 1, _POOL_TERM_PENALTY),
        noise_inflation=_POOL_NOISE_INFLATION * n_series**0.5,
    ).with_learned_prior(_POOL_PASSES)
    coefficients = ridge.solve(ridge.gram, ridge.cross)
    then_zero = np.hstack([coefficients, np.zeros((2, 1))])
    return then_zero[:, [place_of.get(key, -1) for key in keys]]
