"""Check the arguments of `forecast_table` and `backtest_table`."""

import warnings
from collections.abc import Hashable, Mapping
from typing import Any

from skur._checks import (
    MAX_STEP,
    checked_flag,
    checked_probabilities,
    one_of,
    whole_number,
)
from skur._fitted.running_totals import paths_needed
from skur._tables.chunks.filling import checked_fill, checked_freq
from skur._tables.runners.forecaster import TableForecaster
from skur.forecasters.averager import MultistepAverager

# The paths of one series are simulated at once. This many values take 400 MB, and are
# enough for the longest horizon at a coverage of 0.95.
_MOST_SIMULATED_VALUES = 50_000_000


def checked_options(
    horizon: Any, coverage: Any, on_error: Any, freq: Any, fill: Any, cumulative: Any
) -> dict[str, Any]:
    """Check the arguments of both functions, and return them as fields of a job."""
    levels = [] if coverage is None else checked_probabilities("coverage", coverage)
    horizon = whole_number("horizon", horizon, MAX_STEP)
    cumulative = checked_flag("cumulative", cumulative)
    if cumulative and levels:
        _check_size_of_simulation(horizon, max(levels))
    return {
        "horizon": horizon,
        "coverage": list(dict.fromkeys(levels)),
        "skips_faults": one_of("on_error", on_error, ("raise", "skip")) == "skip",
        "freq": checked_freq(freq),
        "fill": checked_fill(fill),
        "cumulative": cumulative,
    }


def _check_size_of_simulation(horizon: int, coverage: float) -> None:
    """Refuse bounds of running totals whose paths would take too much memory."""
    n_paths = paths_needed(0.5 + coverage / 2)
    if horizon * n_paths > _MOST_SIMULATED_VALUES:
        raise ValueError(
            f"cumulative=True cannot give bounds at a coverage of {coverage} over "
            f"{horizon:,} steps, since they need {n_paths:,} simulated paths. Ask for "
            "a lower coverage or a shorter horizon."
        )


def checked_models(
    forecasters: Any, regressors: list[Hashable]
) -> list[TableForecaster]:
    """Check and clone one forecaster or a dict of them, and warn of fitted ones."""
    if not isinstance(forecasters, Mapping):
        forecasters = {type(forecasters).__name__: forecasters}
    if not forecasters:
        raise ValueError("forecasters is empty. Give it at least one, by name.")
    models = []
    for name, forecaster in forecasters.items():
        models.append(TableForecaster.of(name, forecaster, regressors))
        if forecaster.is_fitted:
            warnings.warn(
                f"{name} is already fitted, but that fit is not used: a copy is fitted "
                "again on the table's rows alone. Give the table the whole history and "
                "pass forecaster.clone(), or call update and predict to keep the fit.",
                UserWarning,
                stacklevel=3,
            )
    return models


def check_running_total_bounds(models: list[TableForecaster]) -> None:
    """Refuse to bound running totals if none of the models can do that."""
    if not any(model.gives_bounds(cumulative=True) for model in models):
        raise ValueError(
            f"{models[0].name} cannot give the bounds that cumulative=True needs with "
            "coverage, because it does not tell how its errors at different steps move "
            "together. Use one of skur's forecasters on its own, outside any pipeline, "
            "or leave coverage out to get running totals without bounds."
        )


def effect_columns(model: TableForecaster) -> tuple[str, ...]:
    """Name the columns that ``effects=True`` adds, or refuse the forecaster."""
    if not isinstance(model.forecaster, MultistepAverager):
        raise ValueError(
            f"effects=True needs MultistepAverager on its own, outside any pipeline. "
            f"{model.name} does not split its forecasts into effects."
        )
    names = [f"effect_{regressor}" for regressor in model.known]
    if model.forecaster.holidays is not None:
        names.append("effect_holidays")
    for regressor, name in zip(model.known, names, strict=False):
        if names.count(name) > 1:
            raise ValueError(
                f"effects=True would give two columns named {name!r}. Rename the "
                f"regressor {regressor!r}."
            )
    return ("baseline", *names)
