"""Ridge regression from sums of squares, and Huber weights for robust fits."""

from dataclasses import dataclass, replace

import numpy as np

from skur._algebra.arrays import Floats, Ints, matvec, ratio

# Guards against division by zero. Their exact values do not matter.
_EMPTY = 1e-200  # a column whose sum of squares is below this holds only zeros
_LARGEST_PRIOR = 1e8  # a prior variance that is as good as no penalty
_LEAST_UNEXPLAINED = 1e-9  # share of y'y that even an exact fit leaves as noise

# The share of the rows that count, however many a fit uses up. With less, the noise of
# a nearly saturated fit explodes. With more, it is understated.
_LEAST_RESIDUAL_DOF = 0.2
# The share of its penalty that a group must use, or be dropped. With less, useless
# groups linger and cost time. With more, weak effects are lost.
_LEAST_GROUP_DOF = 0.25


def solve_ridge(
    gram: Floats, cross: Floats, penalty: Floats | float, jitter: float = 0.0
) -> Floats:
    """Solve ``(X'X + diag(penalty)) b = X'y``: (..., m, m) and (..., m) -> (..., m).

    A column of zeros gets a coefficient of zero. Where a penalty may vanish, a `jitter`
    adds that share of each column's sum of squares, so collinear columns stay solvable.
    """
    system = _penalized(gram, penalty, jitter)
    return np.asarray(np.linalg.solve(system, cross[..., None])[..., 0], float)


def ridge_inverse(gram: Floats, penalty: Floats | float) -> Floats:
    """Return ``(X'X + diag(penalty))^-1``, for leverages and covariances."""
    return np.asarray(np.linalg.inv(_penalized(gram, penalty, 0.0)), float)


def _penalized(gram: Floats, penalty: Floats | float, jitter: float) -> Floats:
    """Return a copy of X'X with the ridge penalty added to its diagonal."""
    system = gram.copy()
    diagonal = np.einsum("...ii->...i", system)  # a view, through which it is changed
    diagonal += penalty + jitter * diagonal
    diagonal[diagonal < _EMPTY] = 1.0
    return system


def huber_weights(errors: Floats, bound: Floats | float) -> Floats:
    """Return ``min(1, bound / |error|)``, the weights of Huber's robust regression.

    An error times its weight is that error winsorized at the bound.
    """
    return np.minimum(ratio(bound, np.abs(errors), otherwise=1.0), 1.0)


@dataclass(frozen=True)
class GroupRidge:
    """Bayesian ridge regression that learns a prior variance for each group of columns.

    The variances maximize the marginal likelihood, by the updates of MacKay (1992).
    """

    gram: Floats  # (..., m, m): X'X
    cross: Floats  # (..., m): X'y
    target_square: Floats  # (...): y'y
    n_rows: Floats
    groups: Ints  # (m,): each column's group, counted from 0
    group_penalty: Floats  # (..., groups): extra degrees of freedom that a group costs
    noise_inflation: Floats | float = 1.0  # (...): allows for correlated rows
    prior: Floats | float = 1.0  # (..., m): prior variances, over the noise variance

    def with_learned_prior(self, n_passes: int) -> "GroupRidge":
        """Repeat the update ``prior = |b|^2 / (noise (dof + penalty))`` for each group.

        The prior of a group that explains little more than chance would goes to zero.
        """
        n_groups = self.group_penalty.shape[-1]
        membership = np.eye(n_groups)[self.groups]
        ridge = self
        for _ in range(n_passes):
            covariance = ridge.covariance()
            coefficients = matvec(covariance, self.cross)
            group_dof = np.vecdot(covariance, self.gram) @ membership
            noise = ridge.noise_variance(coefficients, group_dof.sum(axis=-1))
            cost = noise[..., None] * (group_dof + self.group_penalty)
            prior = np.minimum(
                ratio(coefficients**2 @ membership, cost), _LARGEST_PRIOR
            )
            is_kept = group_dof > _LEAST_GROUP_DOF * self.group_penalty
            prior = np.where(is_kept, prior, 0.0)
            ridge = replace(ridge, prior=prior[..., self.groups])
        return ridge

    def covariance(self) -> Floats:
        """Return the posterior covariance over the noise: ``(X'X + 1 / prior)^-1``."""
        scaled_gram, prior_sd, used = self._scaled_by_prior(self.gram)
        inverse = ridge_inverse(scaled_gram, 1.0)
        covariance = np.zeros((*self.cross.shape, self.cross.shape[-1]))
        covariance[..., used[:, None], used] = (
            inverse * prior_sd[..., None] * prior_sd[..., None, :]
        )
        return covariance

    def solve(self, gram: Floats, cross: Floats) -> Floats:
        """Return the posterior mean, given X'X and X'y of all the rows or of some."""
        scaled_gram, prior_sd, used = self._scaled_by_prior(gram)
        scaled_cross = prior_sd * cross[..., used]
        coefficients = np.zeros_like(cross)
        coefficients[..., used] = prior_sd * solve_ridge(scaled_gram, scaled_cross, 1.0)
        return coefficients

    def noise_variance(self, coefficients: Floats, dof: Floats) -> Floats:
        """Return the inflated residual variance of a fit that has used up `dof`."""
        gradient = 2 * self.cross - matvec(self.gram, coefficients)
        unexplained = np.maximum(
            self.target_square - np.vecdot(coefficients, gradient),
            _LEAST_UNEXPLAINED * self.target_square,
        )
        residual_dof = np.maximum(self.n_rows - dof, _LEAST_RESIDUAL_DOF * self.n_rows)
        return self.noise_inflation * ratio(unexplained, residual_dof)

    def _scaled_by_prior(self, gram: Floats) -> tuple[Floats, Floats, Ints]:
        """Scale each column by its prior standard deviation, so that its penalty is 1.

        Returns the scaled X'X, those deviations, and the places of the columns kept. A
        column whose prior is zero in every regression of the stack is left out.
        """
        prior_sd = np.sqrt(self.prior * np.ones_like(self.cross))
        used = np.flatnonzero(prior_sd.reshape(-1, prior_sd.shape[-1]).any(axis=0))
        prior_sd, gram = prior_sd[..., used], gram[..., used[:, None], used]
        return gram * prior_sd[..., None] * prior_sd[..., None, :], prior_sd, used
