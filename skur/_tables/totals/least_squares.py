"""Reconciliation by weighted least squares, within limits, on sparse matrices."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.sparse import csr_array
from scipy.sparse.linalg import LinearOperator, cg

from skur._algebra.arrays import Floats

# A safeguard. Newton's method stops by itself once the same limits bind twice in a row.
_MOST_ROUNDS = 50
# The relative residual of conjugate gradients, a few digits above rounding error.
_TOLERANCE = 1e-12
# A total's variance is at least this share of its members' summed. Any small number
# serves: it keeps the system solvable when a total has been constant.
_LEAST_VARIANCE_SHARE = 1e-6


def reconciled(
    summing: csr_array,
    series: Floats,
    totals: Floats,
    variances: Floats,
    total_variances: Floats,
    limits: tuple[Floats, Floats],
) -> Floats:
    """Return the series' forecasts that best agree with all base forecasts: (N, H).

    At each step the result b lies within `limits`, the (N, H) floors and ceilings, and
    minimises sum (b - series)^2 / w + sum (A b - totals)^2 / v. Here A is the `summing`
    matrix, with a row for each total. This is MinT with a diagonal covariance
    (Wickramasuriya, Athanasopoulos and Hyndman 2019).

    w holds the series' variances. v holds the totals', each divided by its number of
    members: the members' errors are not independent, so they know less about their sum
    than their variances say.
    """
    n_members = summing.sum(axis=1)
    least_variances = _LEAST_VARIANCE_SHARE * (summing @ variances)
    total_variances = np.maximum(total_variances / n_members, least_variances)
    # If a total and its members are all constant, nothing moves and any value serves.
    total_variances[total_variances == 0] = 1.0
    transposed = summing.T.tocsr()
    floors, ceilings = limits
    by_step = []
    for step in range(series.shape[1]):
        problem = _DualProblem(
            summing=summing,
            transposed=transposed,
            variances=variances,
            total_variances=total_variances,
            series=series[:, step],
            totals=totals[:, step],
            floor=floors[:, step],
            ceiling=ceilings[:, step],
        )
        by_step.append(problem.solve())
    return np.column_stack(by_step)


@dataclass(frozen=True)
class _DualProblem:
    """The reconciliation of one step, in terms of a Lagrange multiplier for each total.

    With multipliers x, the series' forecasts are b = clip(series + W A' x), where W and
    V are diagonal matrices of the series' and the totals' variances. The solution is
    the x at which A b + V x = totals, which maximises a concave function.
    """

    summing: csr_array  # A
    transposed: csr_array  # A'
    variances: Floats
    total_variances: Floats
    series: Floats
    totals: Floats
    floor: Floats
    ceiling: Floats

    def solve(self) -> Floats:
        """Return b by Newton's method, which takes one round where no limit binds."""
        multipliers = np.zeros_like(self.totals)
        for _ in range(_MOST_ROUNDS):
            binding = self._binding_limits(multipliers)
            free_variances = np.where(binding == 0, self.variances, 0.0)
            change = self._newton_step(free_variances, self._gradient(multipliers))
            same_limits = (self._binding_limits(multipliers + change) == binding).all()
            if same_limits or self._slope_along(0.0, multipliers, change) <= 0:
                return self._forecasts(multipliers + change)
            length = 1.0
            if self._slope_along(1.0, multipliers, change) < 0:  # it would overshoot
                length = brentq(self._slope_along, 0.0, 1.0, (multipliers, change))
            multipliers = multipliers + length * change
        return self._forecasts(multipliers)

    def _unlimited_forecasts(self, multipliers: Floats) -> Floats:
        """Return the series' forecasts at some multipliers, before limits apply."""
        return self.series + self.variances * (self.transposed @ multipliers)

    def _forecasts(self, multipliers: Floats) -> Floats:
        """Return the series' forecasts at some multipliers, within their limits."""
        return np.clip(self._unlimited_forecasts(multipliers), self.floor, self.ceiling)

    def _binding_limits(self, multipliers: Floats) -> Floats:
        """Return -1 for a series held by its floor, 1 by its ceiling, and else 0."""
        unlimited = self._unlimited_forecasts(multipliers)
        return np.sign(unlimited - self._forecasts(multipliers))

    def _gradient(self, multipliers: Floats) -> Floats:
        """Return the dual function's gradient, which is totals - A b - V x."""
        sums = self.summing @ self._forecasts(multipliers)
        return self.totals - sums - self.total_variances * multipliers

    def _slope_along(self, length: float, multipliers: Floats, change: Floats) -> float:
        """Return the dual function's slope after some `length` of a Newton step."""
        return float(change @ self._gradient(multipliers + length * change))

    def _newton_step(self, free_variances: Floats, gradient: Floats) -> Floats:
        """Solve (V + A W A') x = gradient, where W is 0 for series held at a limit.

        Conjugate gradients never form that matrix, whose factors can be dense where
        groupings cross. It is scaled to a unit diagonal, so that the tolerance holds
        for small totals as for large ones.
        """
        scaling = 1 / np.sqrt(self.total_variances + self.summing @ free_variances)

        def multiply(scaled: Floats) -> Floats:
            """Multiply a vector by the scaled matrix."""
            x = scaling * scaled
            through_series = self.summing @ (free_variances * (self.transposed @ x))
            return scaling * (self.total_variances * x + through_series)

        shape = len(scaling), len(scaling)
        matrix = LinearOperator(shape, multiply, dtype=np.float64)
        solution, _ = cg(matrix, scaling * gradient, rtol=_TOLERANCE)
        return scaling * solution
