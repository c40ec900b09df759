"""`forecast_table` and `backtest_table`: the columns and the job of each."""

from collections.abc import Mapping, Sequence
from typing import Any

from sktime.forecasting.base import BaseForecaster

from skur._checks import MAX_STEP, checked_flag, whole_number
from skur._tables.arguments import (
    check_running_total_bounds,
    checked_models,
    checked_options,
    effect_columns,
)
from skur._tables.driver import run
from skur._tables.jobs.backtesting import Backtesting
from skur._tables.jobs.forecasting import Forecasting
from skur._tables.parsing.columns import (
    as_names,
    find_columns,
    future_with_regressors,
    key_remedies,
)
from skur._tables.totals.groupings import checked_groupings


def forecast_table(
    forecaster: BaseForecaster,
    table: Any,
    horizon: int,
    *,
    id_col: str | Sequence[str] | None = "unique_id",
    time_col: str = "ds",
    target_col: str = "y",
    future: Any = None,
    coverage: float | Sequence[float] | None = None,
    on_error: str = "raise",
    n_jobs: int | None = 1,
    progress: bool = False,
    freq: Any = None,
    fill: float | None = None,
    totals: bool | Sequence[Sequence[str]] | None = None,
    effects: bool = False,
    cumulative: bool = False,
) -> Any:
    """Forecast every series of a long table from its own last date.

    Rows may come in any order, and dates and numbers may be text.

    Parameters
    ----------
    forecaster : sktime forecaster
        It is cloned and fitted on the table, so any earlier fit is not used.
    table : pandas, Polars, Dask or Spark DataFrame
        One row for each series and date. Columns not named here are ignored.
    horizon : int
        The number of steps.
    id_col : str, list of str or None, default "unique_id"
        The columns that name the series. None for a table of one series.
    time_col, target_col : str, default "ds", "y"
        The columns with the date and the value.
    future : DataFrame, optional
        Regressors for the dates ahead, with `time_col`. Its other columns say which of
        `table`'s are regressors, and text becomes dummies. Without `id_col` it applies
        to every series. A forecaster's ``past_exog`` need not be in it.
    coverage : float or list of float, optional
        Intervals to add: 0.8 gives ``lower_0.8`` and ``upper_0.8``.
    on_error : {"raise", "skip"}, default "raise"
        Whether a series that cannot be forecast is an error, or is left out with a
        warning that names it.
    n_jobs : int, default 1
        The number of processes; -1 for one on each core. Dask and Spark use their own.
    progress : bool, default False
        Show a progress bar for pandas or Polars, which needs the ``progress`` extra.
    freq : str, pandas offset or int, optional
        The frequency, for a table whose dates do not show it. Every date of it is a
        step. Integer times take an integer.
    fill : float, optional
        The value of absent dates, from each series' first row to the table's last
        date: 0 for an extract that leaves out days without sales. Without `freq`, it
        skips the weekdays and hours that are closed in the whole table. The regressors
        of those dates come from `future`.
    totals : True or list of lists of str, optional
        Totals to add, each by the id columns that it keeps, as SQL's grouping sets:
        ``[["state"], []]`` gives each state's and the grand total. True is every prefix
        of `id_col`. A total has null in the ids that it sums over. Each is forecast as
        a series, and all forecasts are then moved so that they add up. Bounds do not.
    effects : bool, default False
        Split each forecast into columns that sum to it: ``baseline``, ``effect_<name>``
        for each regressor, and ``effect_holidays`` if the forecaster has holidays. They
        mean what `MultistepAverager.get_effects` says, and need that forecaster. A
        total has the sums of its members'. Reconciling changes only ``baseline``.
    cumulative : bool, default False
        Give running totals from step 1, with those totals' own bounds. So ``upper_0.9``
        at step 7 is the stock that lasts a week 95% of the time. Any effects are summed
        too. A weekday or an hour that never has a value is closed, and adds nothing.
        The bounds are the same on every run, and need one of skur's forecasters outside
        any pipeline.

    Returns
    -------
    DataFrame
        Of the same kind as `table`, and lazy for Dask, with `id_col`, `time_col` and
        ``forecast``. It is sorted by series and date; on Dask and Spark, within each
        partition.

    Examples
    --------
    >>> import pandas as pd
    >>> from skur import MultistepAverager, forecast_table
    >>> table = pd.DataFrame({"unique_id": 1, "ds": range(2001, 2011), "y": range(10)})
    >>> forecast_table(MultistepAverager(), table, horizon=2)
       unique_id    ds  forecast
    0          1  2011      10.0
    1          1  2012      11.0

    What a promotion adds to the sales of the next three days:

    >>> days = pd.DataFrame({"ds": pd.date_range("2025-01-01", periods=63)})
    >>> days["promo"] = days.index % 5 == 1
    >>> sales = days[:60].assign(y=100 + 50 * days["promo"])
    >>> forecast_table(
    ...     MultistepAverager(), sales, 3, id_col=None, future=days[60:],
    ...     effects=True, cumulative=True,
    ... ).set_index("ds").round()
                forecast  baseline  effect_promo
    ds
    2025-03-02     100.0     100.0           0.0
    2025-03-03     250.0     200.0          50.0
    2025-03-04     350.0     300.0          50.0
    """
    options = checked_options(horizon, coverage, on_error, freq, fill, cumulative)
    keys, ids = key_remedies(id_col, time_col, target_col), tuple(as_names(id_col))
    groupings = checked_groupings(totals, ids)
    future, known = future_with_regressors(future, table, list(keys))

    (model,) = checked_models({type(forecaster).__name__: forecaster}, known)
    if options["coverage"] and not model.gives_bounds(cumulative=False):
        raise ValueError(f"{model.name} gives no intervals. Leave coverage out.")
    if options["coverage"] and cumulative:
        check_running_total_bounds([model])
    effect_names = effect_columns(model) if checked_flag("effects", effects) else ()

    table, columns = find_columns(table, future, keys, known, model.past)
    job = Forecasting(
        models=[model],
        columns=columns,
        groupings=groupings,
        effect_names=effect_names,
        **options,
    )
    return run(job, table, future, n_jobs, progress)


def backtest_table(
    forecasters: BaseForecaster | Mapping[str, BaseForecaster],
    table: Any,
    horizon: int,
    *,
    n_windows: int = 3,
    stride: int | None = None,
    refit: bool = True,
    regressors: str | Sequence[str] | None = None,
    id_col: str | Sequence[str] | None = "unique_id",
    time_col: str = "ds",
    target_col: str = "y",
    coverage: float | Sequence[float] | None = None,
    on_error: str = "raise",
    n_jobs: int | None = 1,
    progress: bool = False,
    freq: Any = None,
    fill: float | None = None,
    totals: bool | Sequence[Sequence[str]] | None = None,
    cumulative: bool = False,
    future: Any = None,
) -> Any:
    """Forecast the end of every series from earlier cutoffs, beside what happened.

    No value after a cutoff reaches the forecasts from it, but for the `regressors`.
    A series too short for a window is left out of it for every model, with a warning.

    Parameters
    ----------
    forecasters : sktime forecaster, or dict of them by name
        skur's or any others. They are cloned, and never changed.
    table : pandas, Polars, Dask or Spark DataFrame
        As in `forecast_table`.
    horizon : int
        The number of steps in a window.
    n_windows : int, default 3
        The last one ends at each series' own last date.
    stride : int, optional
        The steps from one cutoff to the next. By default, `horizon`.
    refit : bool, default True
        False fits at the first cutoff, and then only moves the lags.
    regressors : str or list of str, optional
        The columns to use as X. The models are shown their values after each cutoff,
        so name only what is really known ahead, such as planned promotions. For a
        leading indicator or the weather, that would show the model the future. Use
        ``DirectAR(past_exog=[...])`` for those: its columns need not be named here,
        and are known only up to the cutoff.
    id_col, time_col, target_col, coverage, on_error, n_jobs, progress, freq, fill
        As in `forecast_table`.
    totals : True or list of lists of str, optional
        As in `forecast_table`. All windows then count from the table's last date, and
        the totals are fitted at every cutoff.
    cumulative : bool, default False
        As in `forecast_table`. ``actual`` is then a running total too, and is NaN from
        a window's first missing value on. ``scale`` stays that of a single step. Beside
        one of skur's forecasters, others have NaN for bounds, with a warning.
    future : DataFrame, optional
        As in `forecast_table`, but only its rows at the table's own dates are needed,
        such as the calendar of past promotions. It gives the regressors of the dates
        that `fill` adds. Its columns are regressors without being named in
        `regressors`, and the models are shown them after each cutoff too.

    Returns
    -------
    DataFrame
        Of the same kind as `table`, with the ids, the time, ``model``, ``cutoff``,
        ``step``, ``actual``, ``forecast``, any bounds, and ``scale``: the mean absolute
        change over the calendar's shortest season, or one step, up to the cutoff.

    See Also
    --------
    score_backtest, skur.plotting.plot_backtest

    Examples
    --------
    >>> import pandas as pd
    >>> from skur import PlugInAR, backtest_table
    >>> table = pd.DataFrame({"ds": range(2001, 2007), "y": [3, 5, 4, 6, 9, 8]})
    >>> naive = PlugInAR(order=1, trend="n", unit_root=True)
    >>> backtest_table({"naive": naive}, table, 1, n_windows=2, id_col=None).round(1)
         ds  model  cutoff  step  actual  forecast  scale
    0  2005  naive    2004     1     9.0       6.0    1.7
    1  2006  naive    2005     1     8.0       9.0    2.0
    """
    options = checked_options(horizon, coverage, on_error, freq, fill, cumulative)
    keys, ids = key_remedies(id_col, time_col, target_col), tuple(as_names(id_col))
    if isinstance(forecasters, list | tuple):
        raise TypeError("Give several forecasters as a dict, by name.")
    future, from_future = future_with_regressors(future, table, list(keys))
    named = as_names(regressors)
    known = [*named, *(name for name in from_future if name not in named)]
    models = checked_models(forecasters, known)
    if options["coverage"] and cumulative:
        check_running_total_bounds(models)
    past = [name for model in models for name in model.past]

    table, columns = find_columns(table, future, keys, known, past, named)
    job = Backtesting(
        models=models,
        columns=columns,
        n_windows=whole_number("n_windows", n_windows, MAX_STEP),
        stride=whole_number("stride", horizon if stride is None else stride, MAX_STEP),
        refit=checked_flag("refit", refit),
        groupings=checked_groupings(totals, ids),
        **options,
    )
    return run(job, table, future, n_jobs, progress)
