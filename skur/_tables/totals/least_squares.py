"""Reconciliation by weighted least squares, within limits, on sparse matrices."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.optimize import brentq
from scipy.sparse import csr_array
from scipy.sparse.linalg import LinearOperator, cg

from skur._core.algebra.arrays import Floats

_MOST_ROUNDS = 50
_TOLERANCE = 1e-12
_LEAST_SHARE = 1e-6  # of its members' weight, so that a constant total can still yield


def reconciled(
    summing: csr_array,
    series: Floats,
    totals: Floats,
    variances: Floats,
    total_variances: Floats,
    limits: tuple[Floats, Floats],
) -> Floats:
    """Return the b within `limits` that is closest to the base forecasts: (N, H).

    At each step it minimises sum (b - series)^2 / w + sum (A b - totals)^2 / v, with A
    the (T, N) `summing` matrix. This is MinT with a diagonal covariance
    (Wickramasuriya, Athanasopoulos and Hyndman 2019). w holds the series' variances,
    and v the totals', each divided by its number of members: the members' errors are
    not independent, so they know less of their sum than their variances say.
    """
    v = total_variances / summing.sum(axis=1)
    v = np.maximum(v, _LEAST_SHARE * (summing @ variances))
    v[v == 0] = 1.0  # none of its members can move
    problem = partial(_Dual, summing, summing.T.tocsr(), variances, v)
    steps = map(problem, series.T, totals.T, limits[0].T, limits[1].T)
    return np.column_stack([step.solution() for step in steps])


@dataclass(frozen=True)
class _Dual:
    """One step, in terms of a Lagrange multiplier x for each total.

    The series are b = clip(series + W A' x), at the x where A b + V x = totals.
    """

    summing: csr_array
    transposed: csr_array
    w: Floats
    v: Floats
    series: Floats
    totals: Floats
    lower: Floats
    upper: Floats

    def solution(self) -> Floats:
        """Find b by Newton's method, which takes one round where no limit binds."""
        x = np.zeros_like(self.totals)
        for _ in range(_MOST_ROUNDS):
            sides = self._sides(x)
            change = self._solved(self.w * (sides == 0), self._excess(x))
            slope = partial(self._slope, x, change)
            if (self._sides(x + change) == sides).all() or slope(0.0) <= 0:
                return self._clipped(x + change)
            x = x + change * (1.0 if slope(1.0) >= 0 else brentq(slope, 0.0, 1.0))
        return self._clipped(x)

    def _moved(self, x: Floats) -> Floats:
        return self.series + self.w * (self.transposed @ x)

    def _clipped(self, x: Floats) -> Floats:
        return np.clip(self._moved(x), self.lower, self.upper)

    def _sides(self, x: Floats) -> Floats:
        """Return -1 below the floor, 1 above the ceiling, and else 0."""
        return np.sign(self._moved(x) - self._clipped(x))

    def _excess(self, x: Floats) -> Floats:
        return self.totals - self.summing @ self._clipped(x) - self.v * x

    def _slope(self, x: Floats, change: Floats, length: float) -> float:
        return float(change @ self._excess(x + length * change))

    def _solved(self, w: Floats, right: Floats) -> Floats:
        """Solve (V + A W A') x = right by conjugate gradients, which never form it.

        Its factors can be dense where groupings cross. It is scaled to a unit diagonal,
        so that the tolerance holds for small totals as for large ones.
        """
        unit = 1 / np.sqrt(self.v + self.summing @ w)

        def times(x: Floats) -> Floats:
            x = unit * x
            return unit * (self.v * x + self.summing @ (w * (self.transposed @ x)))

        system = LinearOperator((len(unit), len(unit)), times, dtype=np.float64)
        return unit * cg(system, unit * right, rtol=_TOLERANCE)[0]
