"""Which predictor is best for a known autoregression, by the paper's theorems.

A model is given by its coefficients ``a_1, ..., a_p`` in
``x_t = a_1 x_{t-1} + ... + a_p x_{t-p} + e_t``, with noise of variance 1. It must be
stationary or have exactly one unit root, at 1. Decimals are read as they are meant:
a sum within 1e-12 of 1 is a unit root, and terms that cancel that nearly are zero.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import toeplitz

from skur._algebra.arrays import Floats
from skur._algebra.linalg import companion, largest_root, ma_weights
from skur._ar.least_squares import METHODS
from skur._checks import MAX_ORDER, MAX_STEP, coefficient_array, one_of, whole_number

__all__ = ["best_predictor", "error_variance", "loss", "minimal_order"]

_ROUNDING = 1e-12
_ON_CIRCLE = 1e-9  # a root this near the unit circle counts as on it
_REPEATED_ROOT_ERROR = 1e-4  # eigenvalues split a repeated root by up to about this
_TIE = 1e-9


def loss(coefficients: ArrayLike, step: int, order: int, method: str) -> float:
    """Return the limit of n times a predictor's excess mean squared error.

    The excess is over `error_variance`. The predictor has no intercept.

    Parameters
    ----------
    coefficients : array-like of float
        The true model, ``a_1, ..., a_p``.
    step : int
        How far ahead to forecast.
    order : int
        The predictor's number of lags.
    method : {"plugin", "direct"}
        The predictor's method.

    Returns
    -------
    float
        Infinite if the order is too low to be consistent.

    Examples
    --------
    >>> from skur.theory import loss
    >>> round(loss([0.9, -0.81, 0.91], step=3, order=2, method="direct"), 4)
    8.9358
    >>> loss([0.9, -0.81, 0.91], step=3, order=2, method="plugin")
    inf
    """
    order = whole_number("order", order, MAX_ORDER)
    method = one_of("method", method, METHODS)
    return _Problem.of(coefficients, step).loss(order, method)


def best_predictor(
    coefficients: ArrayLike, step: int, max_order: int
) -> tuple[int, str]:
    """Return the order and method of least `loss`.

    Equal losses go to the smaller order, then to plug-in.

    Parameters
    ----------
    coefficients : array-like of float
        The true model, ``a_1, ..., a_p``.
    step : int
        How far ahead to forecast.
    max_order : int
        The largest order to consider.

    Returns
    -------
    order : int
    method : {"plugin", "direct"}

    Examples
    --------
    >>> from skur.theory import best_predictor
    >>> best_predictor([0.9, -0.81, 0.91], step=3, max_order=10)
    (2, 'direct')
    """
    problem = _Problem.of(coefficients, step)
    orders = range(1, whole_number("max_order", max_order, MAX_ORDER) + 1)
    losses = {
        (k, method): problem.loss(k, method) for k in orders for method in METHODS
    }
    least = min(losses.values())
    if math.isinf(least):
        raise ValueError(
            f"At step {step}, every order up to {max_order} has infinite loss. "
            f"Raise max_order to at least {problem.minimal_order}."
        )
    return next(key for key, value in losses.items() if value <= least * (1 + _TIE))


def minimal_order(coefficients: ArrayLike, step: int) -> int:
    """Return the fewest lags that the best direct forecast needs, at least 1.

    Parameters
    ----------
    coefficients : array-like of float
        The true model, ``a_1, ..., a_p``.
    step : int
        How far ahead to forecast.

    Returns
    -------
    int
        The position of the last non-zero entry of ``A^(step-1) a``.

    Examples
    --------
    >>> from skur.theory import minimal_order
    >>> [minimal_order([0.9, -0.81, 0.91], step) for step in (1, 2, 3)]
    [3, 3, 2]
    """
    return _Problem.of(coefficients, step).minimal_order


def error_variance(coefficients: ArrayLike, step: int) -> float:
    """Return the least possible error variance, ``b_0^2 + ... + b_{step-1}^2``.

    Parameters
    ----------
    coefficients : array-like of float
        The true model, ``a_1, ..., a_p``.
    step : int
        How far ahead to forecast.

    Returns
    -------
    float
        In units of the noise variance.

    Examples
    --------
    >>> from skur.theory import error_variance
    >>> error_variance([1.0], step=4)
    4.0
    """
    weights = _Problem.of(coefficients, step).weights
    return float(weights @ weights)


@dataclass(frozen=True)
class _Problem:
    """A checked model and a step."""

    lags: Floats  # a, without trailing zeros
    stationary_lags: Floats  # c: those of the differences, if there is a unit root
    step: int

    @classmethod
    def of(cls, coefficients: ArrayLike, step: int) -> "_Problem":
        """Check the model and the step, and difference away any unit root."""
        lags = coefficient_array(coefficients)
        lags = lags[: np.flatnonzero(lags).max(initial=0) + 1]
        stationary_lags = lags
        if abs(math.fsum(lags) - 1) <= _ROUNDING * np.abs(lags).sum():
            stationary_lags = -np.cumsum(lags[::-1])[-2::-1]
        root = largest_root(stationary_lags) if len(stationary_lags) else 0.0
        if root >= 1 - _ON_CIRCLE:
            fault = "has a repeated unit root, or one other than 1"
            if root > 1 + _REPEATED_ROOT_ERROR or math.fsum(lags) > 1 + _ON_CIRCLE:
                fault = f"is explosive: it has a root of modulus {root:.6g}"
            raise ValueError(
                f"The model {lags.tolist()} {fault}. The theory covers stationary "
                "models, and those whose first differences are stationary."
            )
        return cls(lags, stationary_lags, whole_number("step", step, MAX_STEP))

    @cached_property
    def weights(self) -> Floats:
        """The moving-average weights of the levels, b_0 to b_{h-1}."""
        return ma_weights(self.lags, self.step)

    @cached_property
    def minimal_order(self) -> int:
        """The position of the last non-zero entry of ``A^(h-1) a``."""
        entries = self.lags
        for _ in range(self.step - 1):
            fed_back, shifted = entries[0] * self.lags, np.r_[entries[1:], 0.0]
            entries = fed_back + shifted
            entries[np.abs(entries) <= _ROUNDING * np.abs(shifted)] = 0.0
            entries /= np.abs(entries).max() or 1.0  # or a long step would underflow
        return int(np.flatnonzero(entries).max(initial=0)) + 1

    def loss(self, order: int, method: str) -> float:
        """``f(k)``, or with a unit root ``2 (sum b_i)^2 + f(k - 1)``."""
        if order < (len(self.lags) if method == "plugin" else self.minimal_order):
            return math.inf
        n_unit_roots = len(self.lags) - len(self.stationary_lags)
        size = order - n_unit_roots
        cost = self._plugin_cost if method == "plugin" else self._direct_cost
        unit_root_cost = 2 * n_unit_roots * self.weights.sum() ** 2
        return float(unit_root_cost + (cost(size) if size else 0.0))

    def _plugin_cost(self, size: int) -> float:
        """``tr(G M G^-1 M')``, where ``M = sum_{i<h} b_i A^(h-1-i)``."""
        lags = np.pad(self.stationary_lags, (0, size - len(self.stationary_lags)))
        matrix, total = companion(lags), np.zeros((size, size))
        for weight in self.weights:
            total = total @ matrix + weight * np.eye(size)
        covariance = toeplitz(_autocovariances(self.stationary_lags, size))
        return np.trace(covariance @ total @ np.linalg.solve(covariance, total.T))

    def _direct_cost(self, size: int) -> float:
        """``tr(G^-1 cov(sum_{i<h} b_i (u_{t+i}, ..., u_{t+i-q+1})))``."""
        gamma = _autocovariances(self.stationary_lags, size + self.step)
        overlap = np.correlate(self.weights, self.weights, mode="full")
        distance = np.abs(
            np.arange(size)[:, None] + np.arange(1 - self.step, self.step)
        )
        smoothed = toeplitz(gamma[distance] @ overlap)
        return np.trace(np.linalg.solve(toeplitz(gamma[:size]), smoothed))


def _autocovariances(lags: Floats, count: int) -> Floats:
    """Solve the Yule-Walker equations for the first few, and recur from there."""
    order = len(lags)
    system, rows = np.eye(order + 1), np.arange(order + 1)
    for lag, coefficient in enumerate(lags, start=1):
        system[rows, np.abs(rows - lag)] -= coefficient
    gamma = np.zeros(max(count, order + 1))
    gamma[: order + 1] = np.linalg.solve(system, rows == 0)
    for lag in range(order + 1, count):
        gamma[lag] = lags @ gamma[lag - order : lag][::-1]
    return gamma[:count]
