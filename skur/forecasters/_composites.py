"""Clone a composite without emptying the calendars of holidays that it holds."""

import copy
from collections.abc import Iterator
from typing import Any

from sktime.forecasting.base import BaseForecaster

from skur._series.time.holidays import guarded_holidays, is_calendar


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
