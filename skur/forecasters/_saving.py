"""The fitted state as plain values, which is how forecasters hold it and save it.

It names no class of skur, so the code may be rearranged freely. Any change to its
keys or their meaning needs a new `FORMAT` and a step in `upgraded`.
"""

from typing import Any

from skur._core.forecasts.contract import Plan
from skur._series.calendar import Calendar
from skur._series.names import Names
from skur._series.panel import Panel
from skur._series.records import Records
from skur.forecasters._fit import Fit

FORMAT = 1

Plain = dict[str, Any]


def pack(fit: Fit) -> Plain:
    """Flatten a fit. No array is copied."""
    return {
        "format": FORMAT,
        "plan": dict(vars(fit.plan)),
        "training": _pack_panel(fit.training),
        "history": None if fit.history is fit.training else _pack_panel(fit.history),
    }


def unpack(state: Plain) -> Fit:
    """Undo `pack`."""
    training = _unpack_panel(state["training"])
    history = training if state["history"] is None else _unpack_panel(state["history"])
    return Fit(training, history, Plan(**state["plan"]))


def upgraded(state: Plain) -> Plain:
    """Bring a loaded state to the current format."""
    if state["format"] > FORMAT:
        raise ValueError(
            f"This forecaster was saved in format {state['format']}, and this release "
            f"of skur reads formats up to {FORMAT}. Upgrade skur to load it."
        )
    return state


def _pack_panel(panel: Panel) -> Plain:
    def rows(records: Records) -> Plain:
        return {key: value for key, value in vars(records).items() if key != "names"}

    return {
        "names": dict(vars(panel.names)),
        "y": rows(panel.y),
        "exog": None if panel.exog is None else rows(panel.exog),
        "calendar": dict(vars(panel.calendar)),
        "length": panel.length,
    }


def _unpack_panel(state: Plain) -> Panel:
    names = Names(**state["names"])
    exog = None if state["exog"] is None else Records(names, **state["exog"])
    calendar = Calendar(**state["calendar"])
    return Panel(Records(names, **state["y"]), exog, calendar, state["length"])
