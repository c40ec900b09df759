"""The plain data of format 2, rewritten as that of format 3."""

from typing import Any

import numpy as np

_PARTS = {
    "adjustments": ["effects 1", "temporary changes 1"],
    "lags": "lag families 1",
    "members": ["smoother 1", "seasonal naive 1", "pooled smoother 1"],
    "combination": "combination 1",
    "intervals": "empirical intervals 1",
    "model": "average 1",
}


def migrate_format2(state: dict[str, Any]) -> dict[str, Any]:
    """Return the whole state anew. Its panels stay shared where they were."""
    attributes, (kind, saved) = dict(state["attributes"]), state["learned"]
    if "pretrained_" in attributes:
        sums = attributes["pretrained_"].items()
        attributes["pretrained_"] = {(f"{k[0]} 1", *k[1:]): each for k, each in sums}
    if saved["fit"] is not None:
        fit = dict(saved["fit"][1])
        fit["strategy"] = _strategy(*fit["strategy"])
        fit["plan"] = _plan(*fit["plan"])
        places = np.arange(len(fit["plan"][1]["c_n"]))
        fit["path_seeds"] = "path seeds", {"by_series": places, "n_joint_dates": 0}
        saved = saved | {"fit": ("fit", fit)}
    return state | {"attributes": attributes, "learned": (kind, saved)}


def _plan(kind: str, fields: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    """A period was a year by its number alone."""
    if "n_judged" in (fields := dict(fields)):
        fields["n_validation"] = fields.pop("n_judged")
        fields["is_year"] = np.isin(fields["periods"], (52, 53, 364, 365, 366))
    return kind, fields


def _strategy(kind: str, fields: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    """Format 2 also held the models of format 1, as settings."""
    fields = dict(fields)
    if kind == "selection":
        terms = dict(fields["terms"][1])
        is_old = terms.pop("flat_level_persists")
        del fields["doubts_root"]
        suffix = " of format 1" if is_old else ""
        return kind + suffix, fields | {"terms": ("terms" + suffix, terms)}
    if not fields.pop("recipe")[1]["has_smoother"]:
        return "averaging of format 1", fields
    _, items = fields["sums"][1]["by_key"]
    versioned = [
        ("tuple", [("tuple", [f"{name} 1", *rest]), sums])
        for _, ((_, (name, *rest)), sums) in items
    ]
    parts = {name: _classes(versions) for name, versions in _PARTS.items()}
    sums = "sums", {"by_key": ("dict", versioned)}
    return kind, fields | {"sums": sums, "parts": ("parts", parts)}


def _classes(versions: Any) -> tuple:
    if isinstance(versions, str):
        return "class", versions
    return "tuple", list(map(_classes, versions))
