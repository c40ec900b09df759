"""Add up what the chunks of a table show."""

from collections.abc import Iterable
from functools import reduce
from typing import Any


def total(parts: Iterable[Any]) -> Any:
    """Add with ``+``, but dictionaries key by key, and None as nothing."""
    return reduce(_added, parts, None)


def _added(left: Any, right: Any) -> Any:
    if left is None or right is None:
        return right if left is None else left
    if isinstance(left, dict):
        return left | {key: _added(left.get(key), part) for key, part in right.items()}
    return left + right
