"""Effects that a panel shares, as the prior mean of each series' own."""

import numpy as np

from skur._core.algebra.arrays import Floats
from skur._core.averager.adjust.effects.evidence import Ridge
from skur._core.averager.inputs.pool import Pool, Sums

_EFFECTS = "effects 1"
_LEAST_NOISE = 0.01  # so that no series dominates
_N_PASSES = 8
_CHARGE = 0.5
_INFLATION = 3.0  # times the root of the number of series, whose errors move together


def lend(pool: Pool, keys: list[tuple], gram: Floats, n_rows: Floats) -> Sums:
    """Add up (2, B, m + 1, m + 1) sums, with y last, by each series' precision.

    A further row ends in the number of rows, and that of series.
    """
    square = gram[..., -1, -1]
    counts = square > 0
    precision = counts / (square / np.maximum(n_rows, 1.0) + _LEAST_NOISE)
    total = np.zeros((2, len(keys) + 2, len(keys) + 2))
    total[:, :-1, :-1] = np.einsum("fb,fbij->fij", precision, gram)
    total[:, -1, -2:] = np.c_[counts @ n_rows, counts.sum(axis=1)]
    return Sums({pool.key(_EFFECTS, tuple(keys)): total})


def borrow(pool: Pool, keys: list[tuple]) -> Floats:
    """Solve the pool's sums, whatever columns each part had, and pick these: (2, m)."""
    parts = pool.all(_EFFECTS)
    known = sorted({key for (own,) in parts for key in own}, key=repr)
    if not known:
        return np.zeros((2, len(keys)))
    place = {key: index for index, key in enumerate(known)}
    total = np.zeros((2, len(known) + 2, len(known) + 2))
    for (own,), sums in parts.items():
        at = np.array([*map(place.get, own), -2, -1])
        total[:, at[:, None], at] += sums
    _, groups = np.unique([name for name, _ in known], return_inverse=True)
    gram, cross, square = total[:, :-2, :-2], total[:, :-2, -2], total[:, -2, -2]
    n_rows, n_series = total[:, -1, -2:].T
    charge, inflation = np.full(groups.max() + 1, _CHARGE), _INFLATION * n_series**0.5
    ridge = Ridge(gram, cross, square, n_rows, groups, charge, inflation)
    solved = ridge.with_evidence(_N_PASSES).solve(gram, cross)
    return np.c_[solved, [0, 0]][:, [place.get(key, -1) for key in keys]]
