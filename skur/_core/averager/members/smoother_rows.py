"""The smoother's regression."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skur._core.algebra.arrays import Bools, Floats, Ints, ahead, count_true, ratio
from skur._core.averager.inputs.features import SmoothedFeatures
from skur._core.averager.inputs.window import Window
from skur._core.data.rows import Rows
from skur._core.predictors.row_sums import gram_matrix

N_FOLDS = 4  # blocks of dates, each forecast by a fit to the others
_LEAST_HISTORY = 3
_FIRST_RIDGE = 0.075  # of the full one, for the fit that finds what stays unexplained
_LEAST_RIDGE = 1e-9
_OLDEST_WEIGHT = 0.2  # of the oldest row against the newest
_RIDGE = 8.0  # rows' worth of belief that a coefficient is zero
_RIDGE_PER_STEP = 2.0  # more for each step, since errors overlap
_LEAST_SQUARE = 0.05  # added to a column's mean square for that ridge


def usable_targets(window: Window) -> Bools:
    """Leave out the first cycle of the longest season that has two: (B, W)."""
    first = np.zeros_like(window.n_observed)
    for period in window.periods:
        first[window.n_observed >= 2 * period] = period
    return ~np.isnan(window.z) & (window.n_so_far > first)


def moves(at_targets: Floats, at_origin: Floats, coefficients: Floats) -> Floats:
    """Apply (B, S, m) coefficients to (B, S, c, T) and (B, a, T) columns: (B, S, T)."""
    n_own = at_targets.shape[2]
    shared = coefficients[..., n_own:] @ at_origin
    if not n_own:
        return shared
    return shared + (coefficients[:, :, None, :n_own] @ at_targets)[:, :, 0]


def ridge_solution(gram: Floats, cross: Floats, ridge: Floats) -> Floats:
    """Solve ``(gram + diag(ridge)) b = cross``. Empty columns get zero."""
    gram = gram.copy()
    diagonal = np.einsum("...ii->...i", gram)
    diagonal += ridge + _LEAST_RIDGE * diagonal
    diagonal[diagonal < 1e-200] = 1.0
    return np.asarray(np.linalg.solve(gram, cross[..., None])[..., 0], float)


@dataclass(frozen=True)
class SmootherRows:
    """The rows ``z[t + h] - level[t]`` on the features, times the root of a weight."""

    features: SmoothedFeatures
    steps: Ints
    own: Floats  # (B, S, 1 + c, W): the target, and the profiles in its slot
    shared: Floats  # (B, a, W)
    origins: Bools  # (B, S, W)
    root: Floats  # (B, 1, W)

    @classmethod
    def of(cls, features: SmoothedFeatures, steps: Ints) -> "SmootherRows":
        """Lay out the rows of each step."""
        window = features.window
        age = ratio(np.arange(window.z.shape[1])[::-1], window.n_observed)
        root = _OLDEST_WEIGHT ** (np.minimum(age, 1.0)[:, None] / 2)
        origins = ahead(usable_targets(window), steps)
        origins = origins & (window.n_so_far >= _LEAST_HISTORY)[:, None]
        move = ahead(window.z, steps) - features.level[:, None]
        target = np.where(origins, move, 0.0)
        profiles = features.at_targets(slice(None), ahead(window.clocks, steps))
        own = np.concatenate([target[:, :, None], profiles], axis=2)
        own *= root[:, None]
        return cls(features, steps, own, features.at_origin * root, origins, root)

    @cached_property
    def grams(self) -> Floats:
        """The sums of each fold, with the target first: (folds, B, S, 1 + m, 1 + m)."""
        grams = []
        for at in self.folds:
            own, shared = self.own[..., at], self.shared[:, None, :, at]
            rows = Rows((own,), (shared,), self.origins[..., at])
            grams.append(gram_matrix(rows, rows.origins))
        return np.stack(grams)

    def rough_fit(self) -> tuple[Floats, Floats]:
        """Return a lightly shrunk fit's (B, S, W) errors, and the (B, S, m - 1) ridge.

        That is scaled by the share of the target that stays unexplained, so a very
        regular series is hardly shrunk.
        """
        whole, n_rows = self.grams.sum(axis=0), count_true(self.origins)
        ridge, total = self.ridge_of(whole, n_rows)[..., :-1], whole[..., :-1, :-1]
        rough = ridge_solution(
            total[..., 1:, 1:], total[..., 0, 1:], _FIRST_RIDGE * ridge
        )
        misses = (self.own[:, :, 0] - self._moves(_padded(rough))) * self.origins
        unexplained = ratio(np.vecdot(misses, misses), total[..., 0, 0], 1.0)
        unexplained *= 1 + ratio(rough.shape[-1], n_rows)
        return misses, ridge * np.minimum(unexplained, 1.0)[..., None]

    def solve(self, ridge: Floats, cross: Floats, n: int) -> tuple[Floats, Floats]:
        """Return (B, S, m) coefficients, and forecasts of z from the other folds' fit.

        `cross` is each fold's X'y. The constant is left out: the lag families carry any
        drift. Forecasts are (B, S, n), from the last origins.
        """
        # Leave out each fold in turn, and then none.
        gram, cross = (
            sums.sum(axis=0) - np.concatenate([sums, np.zeros_like(sums[:1])])
            for sums in (self.grams[..., 1:-1, 1:-1], cross[..., :-1])
        )
        *by_fold, whole = _padded(ridge_solution(gram, cross, ridge))
        return whole, self.forecasts(by_fold, n)

    def forecasts(self, by_fold: list[Floats], n_origins: int) -> Floats:
        """Forecast z from the last origins, by each one's fold: (B, S, n_origins)."""
        first = self.root.shape[2] - n_origins
        parts = [
            self._moves(coefficients, slice(max(at.start, first), at.stop))
            for coefficients, at in zip(by_fold, self.folds, strict=True)
            if at.stop > first
        ]
        found = np.concatenate(parts, axis=2) / self.root[..., first:]
        found += self.features.level[:, None, first:]
        return np.where(self.origins[..., first:], found, np.nan)

    def ridge_of(self, gram: Floats, n_rows: Floats | Ints) -> Floats:
        """Return a share of each column's square, falling with the rows: (B, S, m).

        A column that has hardly moved may yet do so, and must get no huge coefficient.
        """
        squares = gram.diagonal(axis1=-2, axis2=-1)[..., 1:]
        share = (_RIDGE + _RIDGE_PER_STEP * self.steps) / (n_rows + 1)
        return share[..., None] * (squares + _LEAST_SQUARE * squares[..., -1:])

    @property
    def folds(self) -> list[slice]:
        """The blocks of dates."""
        length = self.root.shape[2] // N_FOLDS
        return [slice(fold * length, (fold + 1) * length) for fold in range(N_FOLDS)]

    def _moves(self, coefficients: Floats, dates: slice = slice(None)) -> Floats:
        return moves(self.own[:, :, 1:, dates], self.shared[..., dates], coefficients)


def _padded(coefficients: Floats) -> Floats:
    """Give the constant a coefficient of zero."""
    return np.concatenate([coefficients, 0 * coefficients[..., :1]], axis=-1)
