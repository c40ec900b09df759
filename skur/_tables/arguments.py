"""Check the arguments of `forecast_table` and `backtest_table`."""

import warnings
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

from skur._checks import MAX_STEP, checked_coverage, checked_flag, one_of, whole_number
from skur._core.forecasts.running_totals import paths_needed
from skur._series.rows.libraries import column_names, library_of
from skur._tables.chunks.filling import checked_fill, checked_freq
from skur._tables.parsing.columns import check_present, is_nameless, respellings
from skur._tables.runners.forecaster import TableForecaster
from skur.forecasters.averager import MultistepAverager

# The paths of one series are simulated at once. This many values take 400 MB, and are
# enough for the longest horizon at a coverage of 0.95.
_MOST_SIMULATED_VALUES = 50_000_000


def checked_options(
    horizon: Any, coverage: Any, on_error: Any, freq: Any, fill: Any, cumulative: Any
) -> dict[str, Any]:
    """Check the arguments of both functions, and return them as fields of a job."""
    levels = [] if coverage is None else checked_coverage(coverage)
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


def with_headers(table: Any, role: str, wanted: Sequence[Hashable]) -> Any:
    """Rename the columns that differ from wanted ones only in blanks or letter case."""
    new_names = respellings(column_names(table, role), wanted)
    if not new_names:
        return table
    library = library_of(table, role)
    if library == "pyspark":
        return table.toDF(*(new_names.get(name, name) for name in table.columns))
    if library == "polars":
        return table.rename(new_names)
    return table.rename(columns=new_names)


def future_with_regressors(
    future: Any, table: Any, keys: list[Hashable]
) -> tuple[Any, list[Hashable]]:
    """Respell the ids and the time in `future`, and list its regressors."""
    if future is None:
        return None, []
    # A header that the table has too stays as it is. So a regressor "Y" keeps its name
    # beside the target "y".
    in_table = column_names(with_headers(table, "table", keys), "table")
    in_both = [name for name in column_names(future, "future") if name in in_table]
    future = with_headers(future, "future", [*keys, *in_both])
    return future, [name for name in _named_columns(future) if name not in keys]


def future_columns(
    future: Any,
    in_table: list,
    keys: Mapping[Hashable, str],
    ids: tuple,
    time_col: Hashable,
) -> tuple[tuple, tuple]:
    """Check the headers of `future`, and return two sets of its columns.

    The first holds all that are to be read, and the second the regressors whose past
    values come from `future` too, because the table lacks them.
    """
    if future is None:
        return (), ()
    in_future = _named_columns(future)
    check_present("future", in_future, {time_col: keys[time_col]})
    check_present("future", in_future, dict.fromkeys(in_future, ""))  # no repeats
    regressors = [name for name in in_future if name not in keys]
    if not regressors:
        return (), ()
    own_ids = [name for name in ids if name in in_future]
    to_read = (*own_ids, time_col, *regressors)
    if own_ids:
        return to_read, ()
    # A future without ids applies to all series, and may supply their past regressors.
    return to_read, tuple(name for name in regressors if name not in in_table)


def _named_columns(future: Any) -> list[Hashable]:
    """List the columns of `future`, less nameless ones such as a saved index."""
    return [name for name in column_names(future, "future") if not is_nameless(name)]


def check_regressors(
    found: list, keys: Mapping[Hashable, str], remedies: Mapping[Hashable, str]
) -> None:
    """Refuse regressors that the table lacks, or that are its id, time or target.

    `remedies` says what to do about each regressor that is not among those `found`.
    """
    for name in remedies:
        if name in keys:
            raise ValueError(
                f"{name!r} is the table's id, time or target, so it cannot be a "
                "regressor too. Leave it out."
            )
    check_present("table", found, dict(remedies))
