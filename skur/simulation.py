"""Simulated autoregressions, and the ten processes of the paper's study."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.signal import lfilter

from skur._checks import coefficient_array, non_negative, one_of, whole_number

__all__ = ["PROCESSES", "Process", "simulate_ar"]

_MAX_LENGTH = 10**9


@dataclass(frozen=True)
class Process:
    """One process of the study in Ing, Lin and Yu (2009), with its settings.

    Attributes
    ----------
    coefficients : tuple of float
        The model, ``a_1, ..., a_p``.
    step : int
        The step that the study forecasts.
    max_order : int
        The largest order that it considers.
    sigma : float
        The standard deviation of its Gaussian noise.

    Examples
    --------
    >>> from skur.simulation import PROCESSES
    >>> PROCESSES["VII"]
    Process(coefficients=(0.9, -0.81, 0.91), step=3, max_order=10, sigma=5.0)
    """

    coefficients: tuple[float, ...]
    step: int
    max_order: int
    sigma: float = 5.0


PROCESSES: Mapping[str, Process] = MappingProxyType(
    {
        "I": Process((0.0, -0.8), 2, 10),
        "II": Process((0.3, -0.8), 2, 10),
        "III": Process((0.0, 0.2, 0.8), 2, 10),
        "IV": Process((0.3, -0.1, 0.8), 2, 10),
        "V": Process((0.9, -0.81), 3, 10),
        "VI": Process((0.6, -0.36), 3, 10),
        "VII": Process((0.9, -0.81, 0.91), 3, 10),
        "VIII": Process((0.9, -0.56, 0.66), 3, 10),
        "IX": Process((0.0,) * 9 + (0.2, 0.8), 10, 20),
        "X": Process((1.5, -0.5), 10, 20),
    }
)
"""The paper's processes by name, ``"I"`` to ``"X"``."""


def simulate_ar(
    coefficients: ArrayLike | str,
    n: int,
    *,
    sigma: float = 1.0,
    burn_in: int = 0,
    random_state: int | np.random.Generator | np.random.RandomState | None = None,
) -> NDArray[np.float64]:
    """Simulate ``x_t = a_1 x_{t-1} + ... + a_p x_{t-p} + e_t``, starting from zeros.

    Parameters
    ----------
    coefficients : array-like of float, or str
        ``a_1, ..., a_p``, or a name in `PROCESSES` for that process's coefficients.
    n : int
        The number of values returned.
    sigma : float, default 1.0
        The standard deviation of the Gaussian noise. The paper uses 5.
    burn_in : int, default 0
        The number of values simulated first and discarded.
    random_state : int, Generator, RandomState or None, default None
        A seed, or a generator to draw from.

    Returns
    -------
    numpy.ndarray
        The series, of shape (n,).

    Examples
    --------
    >>> from skur.simulation import simulate_ar
    >>> simulate_ar([0.5], 3, random_state=0).round(3).tolist()
    [0.126, -0.069, 0.606]
    >>> simulate_ar("VII", 500, sigma=5, burn_in=200).shape
    (500,)
    """
    if isinstance(coefficients, str):
        name = one_of("A process's name", coefficients, tuple(PROCESSES))
        coefficients = PROCESSES[name].coefficients
    lags = coefficient_array(coefficients)
    burn_in = whole_number("burn_in", burn_in, _MAX_LENGTH, least=0)
    length = burn_in + whole_number("n", n, _MAX_LENGTH)
    if not isinstance(random_state, np.random.RandomState):
        random_state = np.random.default_rng(random_state)
    noise = random_state.normal(scale=non_negative("sigma", sigma), size=length)
    series = lfilter([1.0], np.r_[1.0, -lags], noise)
    if not np.isfinite(series).all():
        raise ValueError(
            f"The model {lags.tolist()} is explosive, and overflows within {length:,} "
            "values. Simulate fewer, or use smaller coefficients."
        )
    return series[burn_in:]
