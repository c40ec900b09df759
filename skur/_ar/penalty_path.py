"""The paper's choice at every value of the penalty, from one fit.

Each score is a line in the c of ``C_n = c ln(n) / n``. So each minimum in the rule of
choice is a lower envelope of lines, and changes only where that bends.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from skur._algebra.arrays import Bools, Floats, Ints, ratio
from skur._ar.lag_family import LagFamily
from skur._ar.least_squares import DIRECT
from skur._ar.paper import (
    TIE,
    admissible,
    best_candidate,
    choose,
    estimation_penalty,
    noise_variance,
    penalty_rate,
)
from skur._series.batch import Batch, Future


@dataclass(frozen=True)
class PenaltyPath:
    """Ranges of c within which the choice is constant, with one entry for each range.

    A range belongs to a pair of a series and a step, whose first range starts at 0.
    """

    pair: Ints  # the place of the range's pair among those asked for
    lower: Floats  # the c at which the range begins
    candidate: Ints  # the place among the (2, K) methods and orders
    forecast: Floats

    @staticmethod
    def joined(paths: list["PenaltyPath"]) -> "PenaltyPath":
        """Put paths together and sort them by pair, keeping each pair's order."""
        integers, floats = np.empty(0, np.int64), np.empty(0)
        paths = [PenaltyPath(integers, floats, integers, floats), *paths]
        columns = zip(*(vars(path).values() for path in paths), strict=True)
        path = PenaltyPath(*map(np.concatenate, columns))
        return path.take(path.pair.argsort(kind="stable"))

    @property
    def upper(self) -> Floats:
        """The next range's lower end, or infinity after a pair's last."""
        is_last_of_pair = np.diff(self.pair, append=-1) != 0
        return np.where(is_last_of_pair, np.inf, np.roll(self.lower, -1))

    def take(self, rows: Ints | Bools | slice) -> "PenaltyPath":
        """Return the path with only the ranges that `rows` selects."""
        return PenaltyPath(*(part[rows] for part in vars(self).values()))


def penalty_path(
    family: LagFamily,
    method: str,
    history: Batch,
    future: Future,
    pairs: tuple[Ints, Ints],
) -> PenaltyPath:
    """Trace the choice for `pairs` of places among the family's series and steps."""
    parts = []
    for lower, upper, allowed, at_c in _first_step_ranges(family, method):
        # The one-step choice also fills any gap among the last lags.
        forecasts = at_c.candidate_forecasts(history, future)[pairs]
        intercept, slope = (part[pairs] for part in _lines(family))
        allowed, series = allowed[pairs], pairs[0]
        edges = _bends(_flat(np.where(allowed, intercept, np.inf)), _flat(slope))
        edges = np.clip(edges, lower[series, None], upper[series, None])
        pair, place = np.nonzero(edges[:, :-1] < edges[:, 1:])
        start, stop = edges[pair, place], edges[pair, place + 1]
        scores = _scores(intercept[pair], slope[pair], _inside(start, stop))
        best = best_candidate(scores, allowed[pair])
        parts.append(PenaltyPath(pair, start, best, _flat(forecasts)[pair, best]))
    return _merged(PenaltyPath.joined(parts))


def _first_step_ranges(
    family: LagFamily, method: str
) -> Iterator[tuple[Floats, Floats, Bools, LagFamily]]:
    """Yield each (B,) range of c in which the order chosen at step 1 is constant.

    A range may be empty. Each comes with the candidates that this order admits at the
    later steps, and with the family as it is chosen there.
    """
    intercept, slope = _lines(family)
    edges = _bends(intercept[:, 0, DIRECT], slope[:, 0, DIRECT])
    for lower, upper in pairwise(edges.T):
        inside = np.where(lower < upper, _inside(lower, upper), 0.0)
        scores = _scores(intercept, slope, inside[:, None])
        scores[~family.candidates.scored] = np.nan
        allowed = admissible(scores, method)
        yield lower, upper, allowed, replace(family, shares=choose(scores, allowed))


def _lines(family: LagFamily) -> tuple[Floats, Floats]:
    """Return the intercept and the slope of each score as a line in c: (B, S, 2, K).

    They are ``v`` and ``trace s2 ln(n) / n``, or infinity and 0 without a score.
    """
    candidates = family.candidates
    assert candidates.residual is not None
    assert candidates.trace is not None
    c_n = penalty_rate(1.0, candidates.sample.n_observed)
    slope = estimation_penalty(
        candidates.trace, noise_variance(candidates.one_step), c_n
    )
    known = np.isfinite(candidates.residual + slope)
    return np.where(known, candidates.residual, np.inf), np.where(known, slope, 0.0)


def _scores(intercept: Floats, slope: Floats, penalty: Floats) -> Floats:
    """Evaluate the lines of all candidates at a penalty: (..., 2, K)."""
    return intercept + slope * penalty[..., None, None]


def _bends(intercept: Floats, slope: Floats) -> Floats:
    """Return 0, the bends of the lower envelope of (N, L) lines, then infinities.

    The envelope starts on the lowest line, and passes to each flatter one it meets.
    """
    rows, line = np.arange(len(slope)), intercept.argmin(axis=1)
    edges = [np.zeros(len(slope))]
    while np.isfinite(edges[-1]).any():
        height, steepness = intercept[rows, line, None], slope[rows, line, None]
        flatter = (slope < steepness * (1 - TIE)) & np.isfinite(intercept)
        slope_gap = np.where(flatter, steepness - slope, 0.0)
        crossing = ratio(intercept - height, slope_gap, np.inf)
        line = crossing.argmin(axis=1)
        edges.append(np.maximum(crossing[rows, line], edges[-1]))
    return np.stack(edges, axis=1)


def _inside(lower: Floats, upper: Floats) -> Floats:
    """Return a value of c inside each range: its middle, unless that is very large.

    At a huge c the scores' intercepts would be lost to rounding.
    """
    return np.minimum((lower + upper) / 2, 2 * lower + 1)


def _merged(path: PenaltyPath) -> PenaltyPath:
    """Join neighbouring ranges that have the same candidate and the same forecast."""
    before, after = path.take(np.s_[:-1]), path.take(np.s_[1:])
    same = (before.pair == after.pair) & (before.candidate == after.candidate)
    same &= (before.forecast == after.forecast) | np.isnan(after.forecast)
    return path.take(np.r_[True, ~same])


def _flat(by_candidate: Floats) -> Floats:
    """Join the axes of the method and the order: (N, 2, K) -> (N, 2K)."""
    return by_candidate.reshape(len(by_candidate), -1)
