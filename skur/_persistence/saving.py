"""A fit as plain data with its strategy: the saved format.

The code for old formats is imported inside the functions that need it, so that a
program which loads no old model never imports it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from skur._ar.penalty_search import Search, SearchedSelection
from skur._ar.sample import Terms
from skur._ar.strategy import Selection
from skur._averager.inputs.calendar import RegressorsAndHolidays
from skur._averager.inputs.training import AveragingPlan, Sums
from skur._averager.method import Parts
from skur._averager.strategy import Averaging
from skur._fitted.contract import Plan, Strategy
from skur._fitted.fit import Fit, PathSeeds
from skur._persistence.plain import from_plain, to_plain
from skur._series.batch import ExogLags
from skur._series.panel import Panel
from skur._series.rows.dummies import Encoding
from skur._series.rows.names import Names
from skur._series.rows.records import Records
from skur._series.time import axes
from skur._series.time.calendar import Calendar
from skur._series.time.holidays import Holidays

FORMAT = 5


@dataclass(frozen=True)
class Saved:
    """All that a forecaster has learned, and how it answers."""

    fit: Fit | None
    horizon: pd.Index | None  # the last that it was given
    is_relative: bool
    mtype: str | None  # sktime's name for the container of y


# The names are part of the format, as are the fields of these classes.
_CLASSES: dict[str, type] = {
    "saved": Saved,
    "fit": Fit,
    "plan": Plan,
    "path seeds": PathSeeds,
    "selection": Selection,
    "searched selection": SearchedSelection,
    "search": Search,
    "averaging": Averaging,
    "averaging plan": AveragingPlan,
    "parts": Parts,
    "sums": Sums,
    "drivers": RegressorsAndHolidays,
    "holidays": Holidays,
    "terms": Terms,
    "exog lags": ExogLags,
    "panel": Panel,
    "records": Records,
    "names": Names,
    "encoding": Encoding,
    "calendar": Calendar,
    "count": axes.Count,
    "days": axes.Days,
    "open hours": axes.OpenHours,
    "months": axes.Months,
    "month days": axes.MonthDays,
    "frequency": axes.Offset,
    **{kind.version: kind for kind in Parts().kinds},
}
_NAMES = {kind: name for name, kind in _CLASSES.items()}


def pack(saved: Saved) -> Any:
    """Flatten what a forecaster has learned into plain data. No array is copied."""
    return to_plain(saved, _name_of, {})


def upgraded(state: dict[str, Any]) -> dict[str, Any]:
    """Bring a state of any format that is plain data to the current format."""
    if state["format"] > FORMAT:
        raise ValueError(
            f"This forecaster was saved in format {state['format']}, and this release "
            f"of skur reads formats up to {FORMAT}. Upgrade skur to load it."
        )
    if state["format"] <= 2:
        from skur._legacy.format2_state import migrate_format2

        state = migrate_format2(state)
    if state["format"] <= 3:
        from skur._legacy.format3_state import migrate_format3

        state = migrate_format3(state)
    if state["format"] <= 4:
        from skur._legacy.format4_state import migrate_format4

        state = migrate_format4(state)
    return state


def unpack(state: dict[str, Any], strategy: Callable[[], Strategy]) -> Saved:
    """Read the learned part. Format 1 did not keep its strategy, and needs today's."""
    if "format" not in state:
        from skur._legacy.format1_state import read_format1

        return Saved(*read_format1(state, strategy))
    return from_plain(state["learned"], _class_named, {})


def _class_named(name: str) -> type:
    """Return the class that a saved name stands for, in this format or an older one."""
    if name in _CLASSES:
        return _CLASSES[name]
    from skur._legacy.classes import LEGACY_CLASSES

    return LEGACY_CLASSES[name]


def _name_of(kind: type) -> str | None:
    """Return the saved name of a class, or None if it is no part of the format.

    An old model that is saved again keeps its old classes.
    """
    if not kind.__module__.startswith("skur._legacy."):
        return _NAMES.get(kind)
    from skur._legacy.classes import LEGACY_CLASSES

    return next(name for name, old in LEGACY_CLASSES.items() if old is kind)
