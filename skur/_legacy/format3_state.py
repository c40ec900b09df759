"""The plain data of format 3, rewritten as that of format 4."""

from typing import Any

# The fields that format 4 added, by the saved name of their class. Each has, as plain
# data, the value under which a model computes what it did in format 3.
_ADDED_FIELDS: dict[str, dict[str, Any]] = {
    "encoding": {"blank_flags": ("tuple", [])},
    "holidays": {"known_years": None},
}


def migrate_format3(state: dict[str, Any]) -> dict[str, Any]:
    """Return the state with the fields that format 4 added."""
    return state | {"format": 4, "learned": _completed(state["learned"], {})}


def _completed(value: Any, done: dict[int, Any]) -> Any:
    """Copy plain data, and give each flattened dataclass the fields that it lacks.

    `done` holds the copies by the id of their originals, so shared panels stay shared.
    """
    if isinstance(value, list):
        return [_completed(part, done) for part in value]
    if not isinstance(value, tuple):
        return value
    if id(value) not in done:
        kind, *parts = value
        if isinstance(parts[0], dict):
            fields = {key: _completed(part, done) for key, part in parts[0].items()}
            done[id(value)] = kind, _ADDED_FIELDS.get(kind, {}) | fields
        else:
            done[id(value)] = kind, *_completed(parts, done)
    return done[id(value)]
