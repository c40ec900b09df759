"""The plain data of format 4, rewritten as that of format 5."""

from typing import Any

_MODELS_WITH_OLD_SCALER = ("class", "average 1"), ("class", "average 2")


def migrate_format4(state: dict[str, Any]) -> dict[str, Any]:
    """Return the state with the parts of formats 2 and 3 under a name of their own.

    A file of format 4 holds such parts too, if an older model was saved again.
    """
    kind, saved = state["learned"]
    if saved["fit"] is not None:
        fit = dict(saved["fit"][1])
        fit["strategy"] = _strategy(*fit["strategy"])
        saved = saved | {"fit": ("fit", fit)}
    return state | {"format": 5, "learned": (kind, saved)}


def _strategy(kind: str, fields: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    """Return a flattened strategy, with its parts renamed if they are that old."""
    if kind == "averaging":
        _, parts = fields["parts"]
        if parts["model"] in _MODELS_WITH_OLD_SCALER:
            return kind, fields | {"parts": ("parts of format 3", parts)}
    return kind, fields
