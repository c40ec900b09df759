"""The smoother's regression rows, their sums, and their cross-validated ridge fit."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skur._algebra.arrays import Bools, Floats, Ints, ahead, count_true, ratio
from skur._algebra.ridge import ridge_inverse, solve_ridge
from skur._ar.products import gram_matrix
from skur._ar.rows import Rows
from skur._averager.inputs.features import SmoothedFeatures

N_FOLDS = 4  # blocks of dates, each forecast by a fit to the others
JITTER = 1e-9  # keeps a regression solvable when an exact fit leaves it no penalty

# The rows' weights fall geometrically from 1 to this. With less, few rows count. With
# more, the fit is slow to follow a series that changes its ways.
_OLDEST_WEIGHT = 0.2
# So many rows' worth of belief that a coefficient is zero. With less, short series fit
# noise. With more, the forecast stays near the level, without its season.
_PENALTY_ROWS = 8.0
_PENALTY_ROWS_PER_STEP = 2.0  # more for each step ahead, since errors then overlap
# This is added to each column's mean square, to which its penalty scales. With less, a
# column that has hardly moved gets a huge coefficient. With more, small ones get none.
_LEAST_SQUARE = 0.05
# The share of the full penalty that the pilot fit has. With less, it overfits and so
# makes the final penalty too light. With more, regular series are shrunk too.
_PILOT_PENALTY = 0.075


def predicted_change(
    at_targets: Floats, at_origin: Floats, coefficients: Floats
) -> Floats:
    """Return the change from the level that (B, S, m) coefficients predict: (B, S, T).

    They apply first to the (B, S, c, T) profiles at the targets, and then to the
    (B, a, T) regressors at the origins.
    """
    n_profiles = at_targets.shape[2]
    change = coefficients[..., n_profiles:] @ at_origin
    if n_profiles:
        change += (coefficients[:, :, None, :n_profiles] @ at_targets)[:, :, 0]
    return change


@dataclass(frozen=True)
class SmootherRows:
    """The regression of ``z[t + h] - level[t]`` on the features, for each step h.

    Each row is multiplied by the square root of its weight.
    """

    features: SmoothedFeatures
    steps: Ints
    by_step: Floats  # (B, S, 1 + c, W): the target, and the profiles at its position
    shared: Floats  # (B, a, W): the regressors that all steps have in common
    is_usable: Bools  # (B, S, W): which origins give a row
    root_weights: Floats  # (B, 1, W)

    @classmethod
    def of(cls, features: SmoothedFeatures, steps: Ints) -> "SmootherRows":
        """Lay out the weighted rows of each step."""
        window = features.window
        relative_age = ratio(np.arange(window.z.shape[1])[::-1], window.n_observed)
        root_weights = _OLDEST_WEIGHT ** (np.minimum(relative_age, 1.0)[:, None] / 2)
        is_usable = window.usable_origins(steps)
        change = ahead(window.z, steps) - features.level[:, None]
        target = np.where(is_usable, change, 0.0)
        profiles = features.at_targets(slice(None), ahead(window.clocks, steps))
        by_step = np.concatenate([target[:, :, None], profiles], axis=2)
        by_step *= root_weights[:, None]
        shared = features.at_origin * root_weights
        return cls(features, steps, by_step, shared, is_usable, root_weights)

    @property
    def folds(self) -> list[slice]:
        """The blocks of dates for cross-validation, which are equally long."""
        length = self.root_weights.shape[2] // N_FOLDS
        return [slice(fold * length, (fold + 1) * length) for fold in range(N_FOLDS)]

    @cached_property
    def grams(self) -> Floats:
        """The sums of squares and products in each fold: (folds, B, S, 1 + m, 1 + m).

        The first column is the target, and the last is the constant.
        """
        grams = []
        for dates in self.folds:
            by_step, shared = self.by_step[..., dates], self.shared[:, None, :, dates]
            rows = Rows((by_step,), (shared,), self.is_usable[..., dates])
            grams.append(gram_matrix(rows, rows.origins))
        return np.stack(grams)

    def full_penalty(self, gram: Floats, n_rows: Floats | Ints) -> Floats:
        """Return each column's ridge penalty if nothing were explained: (B, S, m).

        The penalty is a share of the column's sum of squares. A little is added to that
        sum, since a column that has hardly moved may yet do so, and must not get a huge
        coefficient.
        """
        squares = gram.diagonal(axis1=-2, axis2=-1)[..., 1:]
        total_weight = squares[..., -1:]
        share = (_PENALTY_ROWS + _PENALTY_ROWS_PER_STEP * self.steps) / (n_rows + 1)
        return share[..., None] * (squares + _LEAST_SQUARE * total_weight)

    def pilot_fit(self) -> tuple[Floats, Floats]:
        """Return a lightly penalized fit's residuals, and the penalty that they imply.

        That is the full penalty times the share of the target left unexplained, so a
        very regular series is hardly shrunk. The shapes are (B, S, W) and
        (B, S, m - 1), since the constant is left out.
        """
        gram, n_rows = self.grams.sum(axis=0), count_true(self.is_usable)
        penalty = self.full_penalty(gram, n_rows)[..., :-1]
        coefficients = solve_ridge(
            gram[..., 1:-1, 1:-1], gram[..., 0, 1:-1], _PILOT_PENALTY * penalty, JITTER
        )
        fitted = self._fitted(_with_zero_constant(coefficients))
        residuals = (self.by_step[:, :, 0] - fitted) * self.is_usable
        unexplained = ratio(np.vecdot(residuals, residuals), gram[..., 0, 0], 1.0)
        unexplained *= 1 + ratio(coefficients.shape[-1], n_rows)  # for overfitting
        return residuals, penalty * np.minimum(unexplained, 1.0)[..., None]

    def solve(self, penalty: Floats, n_origins: int) -> tuple[Floats, Floats]:
        """Return (B, S, m) coefficients, and cross-validated forecasts of z.

        The constant is left out, since the lag families carry any drift. The forecasts
        are those of the last `n_origins`.
        """
        grams = _without_each_fold(self.grams[..., 1:-1, 1:-1])
        crosses = _without_each_fold(self.grams[..., 0, 1:-1])
        solutions = solve_ridge(grams, crosses, penalty, JITTER)
        *by_fold, of_all_rows = _with_zero_constant(solutions)
        return of_all_rows, self.forecasts(by_fold, n_origins)

    def covariance(self, residuals: Floats, penalty: Floats) -> tuple[Floats, Floats]:
        """Return the coefficients' covariance V, and the rows' mean of ``x' V x``.

        V is the residual variance times ``(X'X + penalty)^-1``, without the constant.
        """
        gram = self.grams.sum(axis=0)
        squares, total_weight = gram[..., 1:-1, 1:-1], gram[..., -1, -1]
        noise = ratio(np.vecdot(residuals, residuals), total_weight)
        jitter = JITTER * squares.diagonal(axis1=-2, axis2=-1)
        covariance = noise[..., None, None] * ridge_inverse(squares, penalty + jitter)
        return covariance, ratio((covariance * squares).sum((-2, -1)), total_weight)

    def forecasts(self, by_fold: list[Floats], n_origins: int) -> Floats:
        """Forecast z from the last origins, each with the coefficients for its fold.

        The shape is (B, S, n_origins), with NaN at origins that give no row.
        """
        first = self.root_weights.shape[2] - n_origins
        fitted = [
            self._fitted(coefficients, slice(max(dates.start, first), dates.stop))
            for coefficients, dates in zip(by_fold, self.folds, strict=True)
            if dates.stop > first
        ]
        forecasts = np.concatenate(fitted, axis=2) / self.root_weights[..., first:]
        forecasts += self.features.level[:, None, first:]
        return np.where(self.is_usable[..., first:], forecasts, np.nan)

    def _fitted(self, coefficients: Floats, dates: slice = slice(None)) -> Floats:
        """Return the fitted values of the weighted rows at some dates: (B, S, T)."""
        profiles = self.by_step[:, :, 1:, dates]
        return predicted_change(profiles, self.shared[..., dates], coefficients)


def _without_each_fold(sums: Floats) -> Floats:
    """Add up the folds' sums, leaving out each fold in turn and then none."""
    left_out = np.concatenate([sums, np.zeros_like(sums[:1])])
    return sums.sum(axis=0) - left_out


def _with_zero_constant(coefficients: Floats) -> Floats:
    """Append a coefficient of zero for the constant."""
    zero = np.zeros_like(coefficients[..., :1])
    return np.concatenate([coefficients, zero], axis=-1)
