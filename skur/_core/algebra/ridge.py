"""Ridge regression."""

from dataclasses import dataclass, replace

import numpy as np

from skur._core.algebra.arrays import Floats, Ints, matvec, ratio

_LARGEST_PRIOR = 1e8
_LEAST_NOISE = 1e-9  # of the target's square
_LEAST_ROWS_LEFT = 0.2  # of all, whatever the fit has used up
_LEAST_DOF = 0.25  # of its charge, below which a group is on its way to zero


@dataclass(frozen=True)
class Ridge:
    """Sums of rows, and each coefficient's prior variance over the noise's."""

    gram: Floats  # (..., m, m): X'X
    cross: Floats  # (..., m): X'y
    square: Floats  # (...): y'y
    n_rows: Floats
    groups: Ints  # (m,): 0, 1, ...
    charge: Floats  # (..., groups): degrees of freedom that each pays for being there
    inflation: Floats | float = 1.0  # (...): of the noise, since rows are correlated
    prior: Floats | float = 1.0  # (..., m)

    def with_evidence(self, n_passes: int) -> "Ridge":
        """Repeat ``prior = |b|^2 / (noise (dof + charge))`` for each group.

        That maximizes the evidence. A group that explains little more than chance would
        goes to zero.
        """
        ridge, members = self, np.eye(self.charge.shape[-1])[self.groups]
        for _ in range(n_passes):
            covariance = ridge.covariance()
            solved = matvec(covariance, self.cross)
            dof = np.vecdot(covariance, self.gram) @ members
            noise = ridge.noise(solved, dof.sum(axis=-1))[..., None]
            size = ratio(solved**2 @ members, noise * (dof + self.charge))
            size = np.minimum(size, _LARGEST_PRIOR) * (dof > _LEAST_DOF * self.charge)
            ridge = replace(ridge, prior=size[..., self.groups])
        return ridge

    def covariance(self) -> Floats:
        """Return ``(X'X + 1 / prior)^-1``, which is the posterior's over the noise."""
        system, scale, used = self._system(self.gram)
        found = np.zeros((*self.cross.shape, self.cross.shape[-1]))
        inverse = np.linalg.inv(system) * scale[..., None] * scale[..., None, :]
        found[..., used[:, None], used] = inverse
        return found

    def solve(self, gram: Floats, cross: Floats) -> Floats:
        """Return the posterior mean from these sums, or from those of some folds."""
        system, scale, used = self._system(gram)
        found, scaled = np.zeros_like(cross), (scale * cross[..., used])[..., None]
        found[..., used] = scale * np.linalg.solve(system, scaled)[..., 0]
        return found

    def noise(self, solved: Floats, dof: Floats) -> Floats:
        """Return the residual variance, inflated."""
        explained = np.vecdot(solved, 2 * self.cross - matvec(self.gram, solved))
        left = np.maximum(self.square - explained, _LEAST_NOISE * self.square)
        n = np.maximum(self.n_rows - dof, _LEAST_ROWS_LEFT * self.n_rows)
        return self.inflation * ratio(left, n)

    def _system(self, gram: Floats) -> tuple[Floats, Floats, Ints]:
        """Scale the columns by their prior deviation, and skip those with none."""
        scale = np.sqrt(self.prior * np.ones_like(self.cross))
        used = np.flatnonzero(scale.reshape(-1, scale.shape[-1]).any(axis=0))
        scale, gram = scale[..., used], gram[..., used[:, None], used]
        system = gram * scale[..., None] * scale[..., None, :] + np.eye(len(used))
        return system, scale, used
