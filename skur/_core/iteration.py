"""The plug-in method: feed a one-step model its own forecasts."""

from collections.abc import Iterator

import numpy as np

from skur._core.arrays import Floats
from skur._core.terms import Terms


def iterate(
    terms: Terms, coefficients: Floats, first: Floats, exog: Floats
) -> Iterator[tuple[Floats, Floats]]:
    """Yield, for h = 1..H, the regressors of step h and the forecast of x_{j+h} - x_j.

    Each of C columns is iterated on its own: an order, an origin, or a unit vector.
    `first` (B, m, C) holds the one-step regressors, `coefficients` is (B, m, C), and
    `exog` (B, H, q, C) holds the regressors of each step. C may be 1 to broadcast.
    The yields have shapes (B, m, C) and (B, C).
    """
    n_exog = exog.shape[2]
    level = n_exog + len(terms.names)
    regressors, move = first, np.zeros(1)
    for step in range(1, exog.shape[1] + 1):
        change = np.einsum("bmc,bmc->bc", coefficients, regressors)
        move = move + change
        yield regressors, move
        if step == exog.shape[1]:
            return
        following = np.empty((len(change), first.shape[1], change.shape[1]))
        following[:, :n_exog] = exog[:, step]
        following[:, n_exog:level] = terms.next_date @ regressors[:, n_exog:level]
        following[:, level] = first[:, level] + move
        following[:, level + 1 : level + 2] = change[:, None]
        following[:, level + 2 :] = regressors[:, level + 1 : -1]
        regressors = following


def iterate_inputs(
    terms: Terms, coefficients: Floats, n_exog: int, horizon: int
) -> Iterator[tuple[Floats, Floats]]:
    """Iterate one (B, m) model symbolically, as weights on the inputs of a forecast.

    The C inputs are the regressors of `regressors.path_rows`. The forecasts that
    come out are therefore the plug-in coefficients p(h, k).
    """
    n_series, width = coefficients.shape
    n_inputs = width + n_exog * (horizon - 1)
    first = np.eye(width, n_inputs, k=n_inputs - width)
    exog = np.eye(horizon * n_exog, n_inputs).reshape(1, horizon, n_exog, n_inputs)
    first = np.broadcast_to(first, (n_series, width, n_inputs))
    return iterate(terms, coefficients[..., None], first, exog[:, ::-1])
