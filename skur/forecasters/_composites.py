"""What skur's forecasters do differently inside sktime's composites.

A composite does not tell its parts that they are parts, nor why it calls them: the
`update` of a rolling forecast looks like the revision of an old value. The call stack
does tell. It is read only when something may be amiss, to refuse, warn or skip. If a
caller is not recognized, the forecaster does as it does on its own.
"""

import copy
import inspect
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

import numpy as np
from sktime.forecasting.base import BaseForecaster

from skur._core.algebra.arrays import Floats
from skur._series.horizon import Request
from skur._series.panel import Panel
from skur._series.rows.names import SeriesError
from skur._series.time.holidays import guarded_holidays, is_calendar
from skur._warnings import warn

# Cloning


def clone_with_calendars(forecaster: BaseForecaster) -> BaseForecaster:
    """Clone any sktime forecaster, and keep the calendars of holidays in its grids.

    The averager guards its own calendar, but `clone` would empty those that a tuner
    holds as candidates.
    """
    guards = {
        id(calendar): guarded_holidays(calendar)
        for calendar in _calendars_in_grids(forecaster, is_for_holidays=False)
    }
    if guards:  # `deepcopy` takes the entries of its memo for copies already made
        forecaster = copy.deepcopy(forecaster, guards)
    return forecaster.clone()


def _calendars_in_grids(value: Any, is_for_holidays: bool) -> Iterator[Any]:
    """Yield the calendars that a parameter holds, at any depth, under "holidays"."""
    if is_calendar(value):
        if is_for_holidays:
            yield value
    elif isinstance(value, BaseForecaster):
        for parameter in value.get_params(deep=False).values():
            yield from _calendars_in_grids(parameter, is_for_holidays=False)
    elif isinstance(value, dict):
        for key, candidates in value.items():
            yield from _calendars_in_grids(candidates, str(key).endswith("holidays"))
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _calendars_in_grids(item, is_for_holidays)


# Rolling forecasts


def is_rolled_by_composite(forecaster: BaseForecaster) -> bool:
    """Tell whether the `update_predict` of a composite is calling a forecaster."""
    for frame in _calling_frames():
        if frame.f_code.co_name == "update_predict":
            caller = frame.f_locals.get("self")
            if isinstance(caller, BaseForecaster):
                return type(caller) is not type(forecaster)
    return False


# Conformal intervals


def is_short_conformal_window(error: SeriesError) -> bool:
    """Tell whether an error is that of a window too short for `ConformalIntervals`.

    That class fits on ever longer windows, and asks each for all the dates after it.
    """
    return error.code == "too_short" and any(
        frame.f_globals.get("__name__") == "sktime.forecasting.conformal"
        and "residuals" in frame.f_code.co_name
        for frame in _calling_frames()
    )


@contextmanager
def conformal_remedy() -> Iterator[None]:
    """Add the remedy to the error of a window too short for `ConformalIntervals`."""
    try:
        yield
    except SeriesError as error:
        if not is_short_conformal_window(error):
            raise
        message = f"{error} Or raise the initial_window of ConformalIntervals."
        raise SeriesError(message, error.keys, error.code) from None


# Floors and ceilings in a pipeline


def warn_of_transformed_bounds(floor: Any, ceiling: Any) -> None:
    """Warn that a pipeline would apply the user's bounds to its transformed values."""
    bounds = {"floor": floor, "ceiling": ceiling}
    given = [f"{k}={v}" for k, v in bounds.items() if v is not None and v != "auto"]
    if given and (transformer := _transformer_of_y()):
        message = (
            f"In this pipeline {' and '.join(given)} will bound the values that "
            f"{transformer} returns, and not y itself. State bounds on that scale, or "
            "leave them out and clip the pipeline's forecasts."
        )
        warn(UserWarning(message))


def warn_of_transformed_floor(panel: Panel, request: Request, answers: Floats) -> None:
    """Warn where ``floor="auto"`` has cut a pipeline's transformed answers off at 0.

    A series that has been 0 more than once, like log(1 + sales), truly ends there.
    One zero is only the lowest value, as a scaler leaves it.
    """
    if answers.all():
        return
    transformer = _transformer_of_y()
    if transformer is None:
        return
    is_cut = (answers == 0).any(axis=1) & (request.shown > 0)
    values, starts = panel.y.values[:, 0], panel.y.bounds[:-1]
    has_few_zeros = np.add.reduceat(values == 0, starts) <= 1
    series = request.series[is_cut & has_few_zeros[request.series]]
    if len(series):
        problem = (
            f"has forecasts or bounds that stop at the floor of 0, which in this "
            f"pipeline applies to the values that {transformer} returns. If those can "
            "be negative, pass floor=None."
        )
        warn(panel.names.warning(series, "transformed_floor", problem))


def _transformer_of_y() -> str | None:
    """Name a transformer by which a calling pipeline has put y on another scale.

    Those are the ones that the pipeline inverts. An imputer, say, keeps the scale.
    """
    for frame in _calling_frames():
        module = frame.f_globals.get("__name__", "")
        if module.startswith("sktime.transformations"):
            return None  # the forecaster serves a transformer, such as a Detrender
        if not module.startswith("sktime.forecasting"):
            continue
        caller = frame.f_locals.get("self")
        for _, transformer in getattr(caller, "transformers_pre_", ()):
            if not transformer.get_tag("skip-inverse-transform", False, False):
                return type(transformer).__name__
    return None


def _calling_frames() -> Iterator[FrameType]:
    """Yield the frames of this thread's call stack, from the innermost outwards."""
    frame = inspect.currentframe()
    while frame is not None:
        yield frame
        frame = frame.f_back
