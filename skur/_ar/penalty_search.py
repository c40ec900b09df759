"""A backtest's score at every penalty, and the penalty that it chooses."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from skur._algebra.arrays import Floats, Ints
from skur._ar.strategy import Selection

PAPER_PENALTY = 2.0
_EQUAL = 1e-12  # scores this close, relatively, differ by the order of their sums
_BITS = 17  # of each breakpoint that are kept, which is five decimal digits


def rounded_edges(edges: Floats) -> Floats:
    """Round breakpoints to five digits.

    A narrower range could come from rounding alone, and no refit would find it again.
    Rounding also bounds the number of ranges, however many series there are.
    """
    mantissa, exponent = np.frexp(edges)
    return np.ldexp(np.rint(np.ldexp(mantissa, _BITS)), exponent - _BITS)


@dataclass(frozen=True)
class Curve:
    """A sum of `count` scores, constant from each `lower` penalty to the next."""

    lower: Floats
    total: Floats
    count: int = 1

    @staticmethod
    def sum(curves: list["Curve"]) -> "Curve":
        """Add up curves pairwise, so that few additions involve a long curve."""
        if len(curves) == 1:
            return curves[0]
        half = len(curves) // 2
        return Curve.sum(curves[:half]) + Curve.sum(curves[half:])

    def __add__(self, other: "Curve") -> "Curve":
        """Add two curves, keeping the breakpoints of both."""
        lower = np.union1d(self.lower, other.lower)
        return Curve(lower, self.at(lower) + other.at(lower), self.count + other.count)

    def at(self, penalties: Floats) -> Floats:
        """Return the sum at each penalty."""
        return self.total[np.searchsorted(self.lower, penalties, side="right") - 1]


@dataclass(frozen=True)
class FoldScores:
    """The score curves of some series, by fold. Adding two joins their series."""

    by_fold: dict[int, Curve] = field(default_factory=dict)
    n_folds: float = np.inf  # that all series have; sktime uses no more of a panel

    def __add__(self, other: Self) -> "FoldScores":
        """Join the scores of two sets of series, fold by fold."""
        mine, theirs = self.by_fold, other.by_fold
        both = {fold: mine[fold] + theirs[fold] for fold in mine.keys() & theirs.keys()}
        return FoldScores(mine | theirs | both, min(self.n_folds, other.n_folds))

    def mean(self) -> Curve | None:
        """Average over the series and the folds, if any has a score."""
        folds = sorted(fold for fold in self.by_fold if fold < self.n_folds)
        if not folds:
            return None
        curve = Curve.sum([self.by_fold[fold] for fold in folds])
        return Curve(curve.lower, curve.total / curve.count)


@dataclass(frozen=True)
class Search:
    """The penalties that were tried, with their scores: (P,)."""

    best_penalty: float
    penalties: Floats
    scores: Floats  # NaN if the series were too short
    lower: Floats | None = None  # on the whole path, where each one's range begins

    @classmethod
    def of_list(cls, curve: Curve, penalties: Floats, sign: int) -> Self:
        """Choose the first best of `penalties`. `sign` is -1 if higher is better."""
        scores = curve.at(penalties)
        best = _are_lowest(sign * scores).argmax()
        return cls(float(penalties[best]), penalties, scores)

    @classmethod
    def of_path(cls, curve: Curve, sign: int) -> Self:
        """Choose the best range of the curve, and of equal ones the nearest to 2.

        A range is represented by its middle, or by the paper's 2 if it holds that.
        """
        changes = np.r_[True, ~_are_equal(curve.total[1:], curve.total[:-1])]
        lower, scores = curve.lower[changes], curve.total[changes]
        upper = np.r_[lower[1:], np.inf]
        penalties = np.r_[(lower[:-1] + lower[1:]) / 2, 2 * lower[-1]]
        penalties[(lower < PAPER_PENALTY) & (upper > PAPER_PENALTY)] = PAPER_PENALTY
        distance = np.abs(np.clip(PAPER_PENALTY, lower, upper) - PAPER_PENALTY)
        best = np.where(_are_lowest(sign * scores), distance, np.inf).argmin()
        return cls(float(penalties[best]), penalties, scores, lower)

    @classmethod
    def without_folds(cls, penalties: Floats | None) -> Self:
        """Keep the paper's penalty, for series too short to give any fold."""
        penalties = np.array([PAPER_PENALTY]) if penalties is None else penalties
        return cls(PAPER_PENALTY, penalties, np.full_like(penalties, np.nan))


@dataclass(frozen=True, kw_only=True)
class SearchedSelection(Selection):
    """The paper's strategy, with the search that gave its penalty."""

    search: Search
    steps: Ints  # that the default folds score; a refit uses them again


def _are_lowest(scores: Floats) -> np.ndarray:
    """Flag the scores that tie with the lowest."""
    return _are_equal(scores, scores.min())


def _are_equal(first: Floats, second: Floats) -> np.ndarray:
    """Flag the scores that differ by rounding alone."""
    return np.isclose(first, second, rtol=_EQUAL, atol=0.0)
