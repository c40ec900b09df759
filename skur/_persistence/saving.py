"""A fit as plain data with its recipe: the saved format."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from skur._core.averager.method import Recipe
from skur._core.averager.pooling import Sums
from skur._core.averager.strategy import Averaging, AveragingPlan
from skur._core.data.exog_lags import ExogLags
from skur._core.data.terms import Terms
from skur._core.forecasts.contract import Plan
from skur._core.selection.strategy import Selection
from skur._fitted.fit import Fit
from skur._persistence.plain import from_plain, to_plain
from skur._series.panel import Panel
from skur._series.rows.dummies import Encoding
from skur._series.rows.names import Names
from skur._series.rows.records import Records
from skur._series.time import axes
from skur._series.time.calendar import Calendar

FORMAT = 2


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
    "selection": Selection,
    "averaging": Averaging,
    "averaging plan": AveragingPlan,
    "recipe": Recipe,
    "sums": Sums,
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
}


def pack(saved: Saved) -> Any:
    """Flatten. No array is copied."""
    return to_plain(saved, _CLASSES, {})


def unpack(state: dict[str, Any]) -> Saved:
    """Read the learned part of a state in the current format."""
    if state["format"] > FORMAT:
        raise ValueError(
            f"This forecaster was saved in format {state['format']}, and this release "
            f"of skur reads formats up to {FORMAT}. Upgrade skur to load it."
        )
    return from_plain(state["learned"], _CLASSES, {})
