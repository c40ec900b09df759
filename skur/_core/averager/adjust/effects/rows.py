"""The filtered, weighted rows of the effects' regression, and their sums."""

from dataclasses import dataclass, replace

import numpy as np

from skur._core.algebra.arrays import Floats, Ints, matvec, ratio
from skur._core.algebra.linalg import EXACT
from skur._core.averager.adjust.effects.filtering import Filter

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
