"""Warnings that a caller can collect without touching the process's filters."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_COLLECTED: ContextVar[list[Warning] | None] = ContextVar("collected", default=None)


def warn(warning: Warning) -> None:
    """Hand a warning to the innermost `collected` block, or else issue it."""
    found = _COLLECTED.get()
    if found is None:
        warnings.warn(warning, stacklevel=2)
    else:
        found.append(warning)


@contextmanager
def collected() -> Iterator[list[Warning]]:
    """Gather in a list the warnings that this thread passes to `warn` in the block.

    `warnings.catch_warnings` would do the same, but it is not thread-safe.
    """
    found: list[Warning] = []
    token = _COLLECTED.set(found)
    try:
        yield found
    finally:
        _COLLECTED.reset(token)
