"""`forecast_table`: check the arguments, and route each kind of table."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster

from skur._checks import MAX_STEP, one_of, whole_number
from skur._extras import require
from skur._series.libraries import column_names, library_of, to_pandas
from skur._tables.cleaning import Columns
from skur._tables.job import Job
from skur._tables.on_dask import forecast_lazily


def forecast_table(
    forecaster: BaseForecaster,
    table: Any,
    horizon: int,
    *,
    id_col: str = "unique_id",
    time_col: str = "ds",
    target_col: str = "y",
    future: Any = None,
    coverage: float | Sequence[float] | None = None,
    on_error: str = "raise",
    n_jobs: int | None = 1,
    progress: bool = False,
) -> Any:
    """Forecast every series of a long table from its own last date.

    Rows may come in any order, and dates and numbers may be text.

    Parameters
    ----------
    forecaster : sktime forecaster
        It is cloned, and never changed.
    table : pandas, Polars or Dask DataFrame
        One row for each series and date. Columns not named here are ignored.
    horizon : int
        The number of steps.
    id_col, time_col, target_col : str, default "unique_id", "ds", "y"
        The columns with the series' name, the date and the value.
    future : DataFrame, optional
        Regressors for the dates ahead, with `id_col` and `time_col`. Its other columns
        say which of `table`'s are regressors.
    coverage : float or list of float, optional
        Intervals to add: 0.8 gives ``lower_0.8`` and ``upper_0.8``.
    on_error : {"raise", "skip"}, default "raise"
        Whether a series that skur cannot forecast is an error, or is left out with a
        warning that names it.
    n_jobs : int, default 1
        The number of processes; -1 for one on each core. Dask uses its own workers.
    progress : bool, default False
        Show a progress bar, which needs the ``progress`` extra. Dask has its own.

    Returns
    -------
    DataFrame
        Of the same kind as `table`, and lazy for Dask, with `id_col`, `time_col` and
        ``forecast``. It is sorted by series and date; on Dask, within each partition.

    Examples
    --------
    >>> import pandas as pd
    >>> from skur import MultistepAverager, forecast_table
    >>> table = pd.DataFrame({"unique_id": 1, "ds": range(2001, 2011), "y": range(10)})
    >>> forecast_table(MultistepAverager(), table, horizon=2)
       unique_id    ds  forecast
    0          1  2011      10.0
    1          1  2012      11.0
    """
    if not isinstance(forecaster, BaseForecaster):
        raise TypeError(
            "forecaster must be an sktime forecaster such as MultistepAverager(), "
            f"not {forecaster!r:.60}."
        )
    library = library_of(table, "table")
    future_names = None if future is None else column_names(future, "future")
    keys = (id_col, time_col, target_col)
    columns = Columns.of(keys, column_names(table, "table"), future_names)
    job = Job(
        forecaster.clone(),
        whole_number("horizon", horizon, MAX_STEP),
        columns,
        _checked_coverage(coverage),
        one_of("on_error", on_error, ("raise", "skip")) == "skip",
    )
    if not columns.regressors:
        future = None
    elif not library == library_of(future, "future") == "dask":
        future = to_pandas(future, columns.of_future)
    if library == "dask":
        return forecast_lazily(job, table, future)

    if progress:
        require("tqdm", "progress")
    outcome = job.run(to_pandas(table, columns.of_table), future, (), n_jobs, progress)
    if outcome.table.empty and not outcome.warnings:
        raise ValueError("table has no rows. Give it one for each series and date.")
    for warning in outcome.warnings:
        warnings.warn(warning, stacklevel=2)
    return (
        _to_polars(outcome.table, table, columns)
        if library == "polars"
        else outcome.table
    )


def _checked_coverage(coverage: Any) -> list[float]:
    levels = [] if coverage is None else np.atleast_1d(coverage).tolist()
    if not all(isinstance(level, float) and 0 < level < 1 for level in levels):
        raise ValueError(
            f"coverage must hold fractions between 0 and 1, such as [0.8, 0.95], not "
            f"{coverage!r}."
        )
    return list(dict.fromkeys(levels))


def _to_polars(result: pd.DataFrame, original: Any, columns: Columns) -> Any:
    """Convert, keeping the types of the ids and dates, and a LazyFrame lazy."""
    polars = require("polars", "polars")
    schema, converted = original.collect_schema(), polars.from_pandas(result)
    types = {columns.id: schema[columns.id]}
    if schema[columns.time].is_temporal():
        types[columns.time] = schema[columns.time]
    converted = converted.cast(types)
    return converted.lazy() if isinstance(original, polars.LazyFrame) else converted
