"""The roots of the models in use, and forecasts that run away because of them."""

import numpy as np

from skur._core.algebra.arrays import Bools, Floats, Ints, weighted_sum
from skur._core.algebra.polynomial import largest_root
from skur._core.data.batch import Batch
from skur._core.data.rows import lag_coefficients
from skur._core.forecasts.contract import Model

_GROWTH = 1.5


def lags_in_use(model: Model, step_index: Ints) -> Floats:
    """Average the one-step fits of the orders used at each series' step: (B, K)."""
    weights = model.weights[np.arange(len(step_index)), step_index].sum(axis=2)
    lags = [
        lag_coefficients(family.one_step.coefficients, family.sample.max_order)
        for family in model.families
    ]
    return weighted_sum(weights[..., None], np.stack(lags, axis=1), axis=(1, 2))


def explosive_roots(model: Model, history: Batch, mean: Floats, asked: Bools) -> Floats:
    """Return the largest root where forecasts explode, else zero: (B,).

    They do if, at the (B, S) steps that are `asked`, they have left the range of the
    data and the root alone has grown a deviation by half.
    """
    steps = model.families[0].steps
    low, high = (f.reduce(history.values, axis=1)[:, None] for f in (np.fmin, np.fmax))
    last = (asked * np.arange(len(steps))).max(axis=1)
    outside = (((mean < low) | (mean > high)) & asked).any(axis=1)
    roots = np.zeros(len(mean))
    if outside.any():
        roots[outside] = largest_root(lags_in_use(model, last)[outside])
    return np.where(roots ** steps[last] > _GROWTH, roots, 0.0)
