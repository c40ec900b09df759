"""From scores to a predictor: the paper's choice, and weights for near misses."""

import numpy as np

from skur._algebra.arrays import Bools, Floats, Ints, ratio

METHODS = ("plugin", "direct")
PLUGIN, DIRECT = range(2)
TIE = 1e-10  # scores this close, relatively, differ by rounding alone
TEMPERATURE = 4.0


def admissible(scores: Floats, method: str) -> Bools:
    """Tell which candidates may be chosen: (B, S, 2, K), with step 1 first.

    Plug-in orders start at k1, the best order at step 1. A step without scores
    admits that order's iteration alone, which at step 1 is also a direct fit.
    """
    first_order = _lowest(scores[:, 0, DIRECT])[:, None, None]
    orders = np.arange(scores.shape[-1])
    scored = ~np.isnan(scores[:, :, DIRECT])
    from_first = (orders >= first_order) & (method != "direct")
    plugin = np.where(scored, from_first, orders == first_order)
    direct = scored.copy()
    direct[:, 0] |= plugin[:, 0]
    return np.stack([plugin, direct & (method != "plugin")], axis=2)


def choose(scores: Floats, allowed: Bools) -> Floats:
    """Put weight 1 on the `best_candidate` of each step: (B, S, 2, K)."""
    best = best_candidate(scores, allowed)
    return np.eye(2 * scores.shape[-1])[best].reshape(scores.shape)


def best_candidate(scores: Floats, allowed: Bools) -> Ints:
    """Return the flat place of the lowest allowed score: (..., 2, K) -> (...).

    Ties go to direct, then to the smaller order.
    """
    n_orders = scores.shape[-1]
    direct_first = _comparable(scores, allowed)[..., ::-1, :]
    best = _lowest(direct_first.reshape(*scores.shape[:-2], 2 * n_orders))
    return (best + n_orders) % (2 * n_orders)


def plausibility(scores: Floats, prior: Floats | Bools, n_over_h: Floats) -> Floats:
    """Weight the candidates by ``prior * exp(-n (score / best - 1) / (4 h))``.

    `n_over_h` is (B, S). Each step's weights, (B, S, 2, K), sum to 1.
    """
    scores = _comparable(scores, prior > 0)
    best = scores.min(axis=(2, 3), keepdims=True)
    excess = np.where(scores > best, ratio(scores, best, otherwise=np.inf) - 1, 0.0)
    weights = prior * np.exp(-n_over_h[..., None, None] * excess / TEMPERATURE)
    return weights / weights.sum(axis=(2, 3), keepdims=True)


def _comparable(scores: Floats, allowed: Bools) -> Floats:
    """Make unscored candidates tie, and put any allowed one before any other."""
    return np.where(allowed, np.fmin(np.fmax(scores, 0.0), 1e300), np.inf)


def _lowest(scores: Floats) -> Ints:
    """Return the first index that ties with the minimum; 0 if all are NaN."""
    return (scores <= scores.min(axis=-1, keepdims=True) * (1 + TIE)).argmax(axis=-1)
