"""Parts that are solved for a few steps at a time, and then joined."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np

from skur._core.algebra.arrays import Ints


class ByStep:
    """A dataclass whose arrays start with the axes (B, S)."""

    def of_steps(self, index: Ints) -> Self:
        """Pick steps."""
        return _by_array(lambda array: array[:, index], self)


def joined(chunks: list[Any], n_steps: int) -> Any:
    """Put chunks of steps one after another, and repeat the last up to `n_steps`."""

    def join(*arrays: np.ndarray) -> np.ndarray:
        whole = np.concatenate(arrays, axis=1)
        return whole[:, np.minimum(np.arange(n_steps), whole.shape[1] - 1)]

    return _by_array(join, *chunks)


def _by_array(function: Callable, *parts: Any) -> Any:
    first = parts[0]
    if isinstance(first, ByStep):
        fields = (tuple(vars(part).values()) for part in parts)
        return type(first)(*_by_array(function, *fields))
    if isinstance(first, tuple):
        return tuple(_by_array(function, *each) for each in zip(*parts, strict=True))
    return function(*parts) if isinstance(first, np.ndarray) else first
