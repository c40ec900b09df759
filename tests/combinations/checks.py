"""What must hold for every draw. Each check takes a `Trial`, and raises if it fails."""

from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib import pyplot as plt
from sktime.split import ExpandingWindowSplitter

from skur import (
    ForecastRegressor,
    MultistepSelectorCV,
    backtest_table,
    plotting,
    score_backtest,
)
from tests.combinations import accuracy
from tests.combinations.data import ITEMS, KEYS
from tests.combinations.trials import COVERAGE, LOWER, UPPER
from tests.helpers import reloaded

NUMBERS = ["forecast", LOWER, UPPER]
N_NEW_DATES = 3  # that `update` is given

# Results that should be equal may differ by this share of the largest of them.
TOLERANCE = 1e-6


# Forecasts


def forecasts_are_valid(trial):
    assert_valid(trial, trial.forecasts)


def forecasts_are_accurate(trial):
    accuracy.judge_items(trial, trial.forecasts)


def closed_dates_sell_nothing(trial):
    """A flag makes them exactly zero. Zeros alone bring them within the noise of it."""
    if not (trial.scenario.has_closed_zeros and accuracy.limits_for(trial)):
        return
    forecasts = trial.forecasts.set_index(KEYS)["forecast"]
    futures = trial.data.futures
    closed = forecasts[futures.loc[forecasts.index].max(axis=1) == 0]
    noise = futures.std(axis=1).max()
    allowed = 0 if trial.scenario.closed_as == "flag" else noise
    assert (closed <= allowed).all(), "a closed date has a forecast above zero"


def distributions_agree_with_forecasts(trial):
    fitted, fh, X = trial.fitted, trial.fh, trial.X_ahead
    points = fitted.predict(fh, X)
    quantiles = fitted.predict_quantiles(fh, X, alpha=[0.05, 0.5, 0.95])
    variances = fitted.predict_var(fh, X)
    paths = fitted.predict_paths(fh, X, n_paths=20, random_state=0)
    for result in quantiles, variances, paths:
        assert result.index.equals(points.index), "a distribution has other dates"
        assert_finite(result, "a distribution")
    assert (variances.to_numpy() >= 0).all(), "a variance is negative"
    assert (np.diff(quantiles) >= 0).all(), "quantiles cross"
    assert_within_limits(trial, paths)
    bounds = quantiles.sort_index().iloc[:, [0, -1]]
    assert_close(bounds, trial.forecasts[[LOWER, UPPER]], "quantiles and bounds differ")
    means = fitted.predict_proba(fh, X).mean()
    assert_close(
        means.squeeze(axis=1), np.ravel(points), "a distribution's mean differs"
    )


# Reports and plots


def reports_are_complete(trial):
    fitted, fh, X = trial.fitted, trial.fh, trial.X_ahead
    n_rows = len(trial.forecasts)
    assert len(fitted.get_selection(fh)) == n_rows, "the selection lacks a step"
    coefficients = fitted.get_coefficients(fh, X)
    assert len(coefficients) == n_rows, "the coefficients lack a step"
    assert_finite(coefficients, "a coefficient")
    assert "max_order" in fitted.get_fitted_params()

    residuals = fitted.predict_residuals(trial.y)
    assert residuals.index.equals(trial.y.index), "residuals have other dates"
    assert not np.isinf(residuals.to_numpy()).any(), "a residual is infinite"

    if hasattr(fitted, "get_criteria"):
        scores = fitted.get_criteria(fh)["score"]
        assert not np.isinf(scores).any(), "a criterion is infinite"
    if has_penalty(fitted):
        assert_finite(fitted.get_penalty_path(fh, X)["forecast"], "the penalty path")


def weights_and_effects_add_up(trial):
    weights = trial.fitted.get_weights(trial.fh)["weight"]
    by_step = weights.droplevel(["family", "method", "order"])
    sums = by_step.groupby(by_step.index).sum()
    assert_close(sums, np.ones(len(trial.forecasts)), "weights do not sum to 1")

    effects = trial.fitted.get_effects(trial.fh, trial.X_ahead).sort_index()
    sums = effects.sum(axis=1, skipna=False)
    assert_close(sums, trial.forecasts["forecast"], "effects do not add up")


def standard_errors_and_fitted_values_are_complete(trial):
    fitted, fh = trial.fitted, trial.fh
    coefficients = fitted.get_coefficients(fh)
    for robust in False, True:
        errors = fitted.get_standard_errors(fh, robust)
        assert errors.index.equals(coefficients.index), "standard errors lack a step"
        assert errors.columns.equals(coefficients.columns), (
            "standard errors lack a term"
        )
        assert not (errors < 0).any(axis=None), "a standard error is negative"
        if not trial.is_too_short():
            assert_finite(errors["const"], "the constant's standard error")

    values = fitted.get_fitted_values(fh).loc[trial.y.index]
    assert values.columns.tolist() == fh, "fitted values lack a step"
    residuals = np.ravel(trial.y) - values[1].to_numpy()
    expected = np.ravel(fitted.predict_residuals(trial.y))
    assert_close(np.nan_to_num(residuals), np.nan_to_num(expected), "residuals differ")


def summary_prints(trial):
    summary = trial.fitted.summary(trial.fh)
    assert type(trial.fitted).__name__ in str(summary)
    assert "<table" in summary._repr_html_()


def plots_are_drawn(trial):
    fitted, fh = trial.fitted, trial.fh
    series = ITEMS[0] if trial.scenario.n_series > 1 else None
    try:
        axes = [
            plotting.plot_forecast(fitted, fh, trial.X_ahead, series=series),
            plotting.plot_selection(fitted, fh, series=series),
        ]
        # Text that never changed gives the fit no column, and so nothing to plot.
        if trial.is_averager and len(fitted.summary(fh).effects):
            axes += plotting.plot_effects(fitted, series=series)
        # A few values may be enough for a forecast, and yet too few for any score.
        if hasattr(fitted, "get_criteria") and not lacks_scores(trial):
            axes.append(plotting.plot_criteria(fitted, series=series))
        if has_penalty(fitted):
            axes.append(plotting.plot_penalty_path(fitted, fh, series=series))
        assert all(ax.has_data() or ax.texts for ax in axes), "a plot is empty"
    finally:
        plt.close("all")


def lacks_scores(trial):
    """Tell if a series is short, and has left the first step without any score."""
    return trial.is_too_short() and trial.fitted.get_selection(1)["score"].isna().any()


def has_penalty(forecaster):
    criterion = getattr(forecaster, "criterion", None)
    return criterion == "mic" or isinstance(forecaster, MultistepSelectorCV)


# What must change nothing


def saving_changes_nothing(trial):
    unpickled = reloaded(trial.fitted)
    assert_same(trial.forecasts_of(unpickled), trial.forecasts, "pickling")
    _, saved = trial.fitted.save()
    loaded = type(trial.fitted).load_from_serial(saved)
    assert_same(trial.forecasts_of(loaded), trial.forecasts, "saving")


def cloning_changes_nothing(trial):
    clone = trial.fitted.clone()
    points = clone.fit_predict(trial.y, trial.X, trial.fh, trial.X_ahead)
    assert_close(
        np.ravel(points.sort_index()), trial.forecasts["forecast"], "fit_predict"
    )
    assert_same(trial.forecasts_of(clone), trial.forecasts, "cloning")


def updating_equals_fitting(trial):
    if trial.is_too_short(held_back=N_NEW_DATES):
        return
    old, new = split_off_last_dates(trial.data.table, N_NEW_DATES)
    forecaster = trial.forecaster.clone().fit(
        trial.y_of(old), trial.X_of(old), trial.fh
    )
    forecaster.update(trial.y_of(new), trial.X_of(new))
    assert_same(trial.forecasts_of(forecaster), trial.forecasts, "updating")


def rolling_forward_is_valid(trial):
    """Move the lags over the last dates, keeping the coefficients."""
    if not can_hold_back(trial, N_NEW_DATES):
        return
    table = with_prices_carried_forward(trial.data.table)
    old, new = split_off_last_dates(table, N_NEW_DATES)
    forecaster = trial.forecaster.clone().fit(
        trial.y_of(old), trial.X_of(old), trial.fh
    )
    y, X = trial.y_of(new), trial.X_of(pd.concat([new, trial.data.future]))
    X = None if X is None else X.sort_index()

    if trial.scenario.gaps != "absent" and trial.scenario.calendar != "trading days":
        one_step = ExpandingWindowSplitter(fh=[1], initial_window=1)
        rolled = forecaster.update_predict(y, one_step, X, update_params=False)
        by_date = pd.DataFrame(rolled).max(axis=1)  # a panel has a column a cutoff
        assert_finite(by_date, "a rolling forecast")
    forecaster.update_predict_single(y, trial.fh, X, update_params=False)
    assert_valid(trial, trial.forecasts_of(forecaster))


def order_of_series_and_columns_changes_nothing(trial):
    table, future = trial.data.table, trial.data.future
    reordered = trial.with_data(
        table=table.sort_values(KEYS).iloc[:, ::-1],
        future=future.iloc[:, ::-1],
    )
    assert_same(reordered.forecasts, trial.forecasts, "the order of series or columns")


def units_change_nothing(trial):
    y_factor, price_factor = trial.scenario.random("units").choice([0.001, 1000], 2)

    def in_new_units(rows):
        factors = {"y": y_factor, "price": price_factor}
        return rows.assign(**{c: rows[c] * factors[c] for c in factors if c in rows})

    forecaster = trial.forecaster.clone()
    if trial.is_averager and trial.scenario.bounds:
        forecaster.set_params(ceiling=forecaster.ceiling * y_factor)
        if forecaster.floor != "auto":
            forecaster.set_params(floor=forecaster.floor * y_factor)
    converted = replace(trial, forecaster=forecaster).with_data(
        table=in_new_units(trial.data.table), future=in_new_units(trial.data.future)
    )
    forecasts = converted.forecasts
    forecasts[NUMBERS] /= y_factor
    assert_same(forecasts, trial.forecasts, "the units")


def other_series_change_nothing(trial):
    """Unless they pool, share a penalty, or lend a short series their calendar."""
    shares_penalty = isinstance(trial.forecaster, MultistepSelectorCV)
    pools = shares_penalty or (trial.is_averager and trial.scenario.pool)
    if trial.scenario.n_series == 1 or pools or not can_hold_back(trial, 0):
        return

    def first_item(rows):
        return rows[rows["unique_id"] == ITEMS[0]]

    alone = replace(trial, scenario=replace(trial.scenario, n_series=1)).with_data(
        table=first_item(trial.data.table), future=first_item(trial.data.future)
    )
    assert_same(alone.forecasts, first_item(trial.forecasts), "the other series")


# Other ways in


def regressor_equals_forecaster(trial):
    """`ForecastRegressor` is asked for dates, where the forecaster counts steps."""
    regressors = trial.data.regressors
    rows = trial.forecasts[KEYS].merge(trial.data.future)
    regressor = ForecastRegressor(trial.forecaster)
    regressor.fit(trial.indexed(trial.data.table)[regressors], trial.y)
    points = regressor.predict(trial.indexed(rows)[regressors])
    assert_finite(points, "the regressor's forecast")
    if not isinstance(trial.forecaster, MultistepSelectorCV):  # its search needs fh
        assert_close(points, trial.forecasts["forecast"], "the regressor differs")


def pretraining_is_valid(trial):
    if trial.scenario.n_series > 1:
        forecaster = trial.forecaster.clone().pretrain(trial.y, trial.X, trial.fh)
        assert_valid(trial, trial.forecasts_of(forecaster.fit(trial.y, trial.X)))


# Tables


def table_equals_forecaster(trial):
    items, total = split_off_total(trial.table_forecasts)
    assert_valid(trial, items)
    if not trial.scenario.totals:
        assert_same(items, trial.forecasts, "the table")
        return

    assert_finite(total[NUMBERS], "a total")
    assert (total[LOWER] <= total[UPPER]).all(), "a total's bounds cross"
    sums = items.groupby("ds")["forecast"].sum()
    assert total["ds"].tolist() == sums.index.tolist(), "the total has other dates"
    assert_close(total["forecast"], sums, "the total is not the sum of the items")
    accuracy.judge_items(trial, items)
    accuracy.judge_total(trial, total)


def effects_in_a_table_add_up(trial):
    table = trial.forecast_table(effects=True)
    assert_same(table, trial.table_forecasts, "asking for effects")
    names = trial.data.regressors + (["holidays"] if trial.scenario.holidays else [])
    parts = table[["baseline", *(f"effect_{name}" for name in names)]]
    sums = parts.sum(axis=1, skipna=False)
    assert_close(sums, table["forecast"], "a table's effects do not add up")


def running_totals_add_up(trial):
    table = trial.forecast_table(cumulative=True)
    assert_finite(table[NUMBERS], "a running total")
    assert (table[LOWER] <= table[UPPER]).all(), "a running total's bounds cross"
    steps = trial.table_forecasts
    sums = steps["forecast"].groupby(steps["unique_id"], dropna=False).cumsum()
    if trial.scenario.leaves_closed_dates_empty:
        if not trial.shows_closures():
            return  # its closed dates may or may not have been found
        is_open = trial.data.futures.max(axis=1).groupby("ds").max() > 0
        added = steps["forecast"].where(steps["ds"].map(is_open), 0.0)
        sums = added.groupby(steps["unique_id"], dropna=False).cumsum()
    assert_close(table["forecast"], sums, "running totals are no sums")
    items, _ = split_off_total(table)
    accuracy.judge_running_totals(trial, items)


def table_is_drawn(trial):
    forecasts = trial.table_forecasts
    try:
        axes = plotting.plot_table(trial.data.table, forecasts)
        assert len(axes) == forecasts["unique_id"].nunique(dropna=False)
        assert all(ax.has_data() for ax in axes), "a table's plot is empty"
    finally:
        plt.close("all")


def order_of_rows_changes_nothing(trial):
    rng = trial.scenario.random("rows")
    shuffled = trial.with_data(
        table=trial.data.table.sample(frac=1, random_state=rng).iloc[:, ::-1],
        future=trial.data.future.sample(frac=1, random_state=rng).iloc[:, ::-1],
    )
    assert_same(shuffled.table_forecasts, trial.table_forecasts, "the order of rows")


def backtest_is_valid(trial):
    backtest = run_backtest(trial, n_windows=1)
    if backtest is None:
        return
    assert_finite(backtest[NUMBERS], "a backtest's forecast")
    assert (backtest[LOWER] <= backtest[UPPER]).all(), "a backtest's bounds cross"
    assert (backtest["ds"] > backtest["cutoff"]).all(), "a date precedes its cutoff"

    items, _ = split_off_total(backtest)
    assert_within_limits(trial, items[NUMBERS])
    table = trial.data.table
    assert items["ds"].max() == table["ds"].max(), "the last window ends elsewhere"
    observed = items[KEYS].merge(table, how="left")["y"]
    assert np.array_equal(items["actual"], observed, equal_nan=True), "wrong actuals"


def backtest_is_scored_and_drawn(trial):
    rng = trial.scenario.random("backtest")
    cumulative = bool(rng.integers(2))
    backtest = run_backtest(trial, n_windows=2, refit=False, cumulative=cumulative)
    if backtest is None or backtest["actual"].isna().all():
        return
    both = pd.concat([backtest, backtest.assign(model="zero", forecast=0.0)])
    scores = score_backtest(
        both,
        by="level" if trial.scenario.totals else (),
        baseline="zero",
        loss=str(rng.choice(["absolute", "squared"])),
    )
    assert not np.isinf(scores.drop(columns="ratio")).any(axis=None), "infinite scores"
    assert scores["mae"].notna().any(), "the backtest has no score"
    try:
        assert plotting.plot_backtest(backtest, series=ITEMS[0]).has_data()
    finally:
        plt.close("all")


def run_backtest(trial, n_windows, **options):
    """Return the backtest, or None if the history is too short for its windows."""
    horizon = trial.scenario.horizon
    if trial.is_too_short(held_back=horizon + n_windows - 1):
        return None
    return backtest_table(
        trial.forecaster,
        with_prices_carried_forward(trial.data.table),
        horizon,
        n_windows=n_windows,
        stride=1,
        regressors=trial.data.regressors,
        coverage=COVERAGE,
        totals=trial.scenario.totals or None,
        **options,
    )


# Cutting the data


def can_hold_back(trial, n_dates):
    """Tell if the history still shows its calendar without its last dates."""
    if trial.scenario.leaves_closed_dates_empty and not trial.shows_closures(n_dates):
        return False
    return not trial.is_too_short(held_back=n_dates)


def split_off_last_dates(table, n_dates):
    first_new = table["ds"].drop_duplicates().sort_values().iloc[-n_dates]
    return table[table["ds"] < first_new], table[table["ds"] >= first_new]


def split_off_total(forecasts):
    is_total = forecasts["unique_id"].isna()
    return forecasts[~is_total], forecasts[is_total]


def with_prices_carried_forward(table):
    """Fill in missing prices, because a date cannot be forecast without its price."""
    return table.assign(price=table["price"].ffill()) if "price" in table else table


# Assertions


def assert_valid(trial, forecasts):
    """Every item has the right dates, finite numbers, and bounds in order."""
    horizon, data = trial.scenario.horizon, trial.data
    right_dates = [data.steps_ahead[:horizon].tolist()]
    if not trial.shows_closures():
        right_dates.append(data.dates_ahead[:horizon].tolist())
    for item in ITEMS[: trial.scenario.n_series]:
        dates = forecasts["ds"][forecasts["unique_id"] == item].tolist()
        assert dates in right_dates, f"wrong dates: {dates}, not {right_dates[0]}"
    assert forecasts["ds"].dtype == data.table["ds"].dtype, "dates changed their type"

    assert_finite(forecasts[NUMBERS], "a forecast or a bound")
    assert (forecasts[LOWER] <= forecasts[UPPER]).all(), "bounds cross"
    assert_within_limits(trial, forecasts[NUMBERS])


def assert_within_limits(trial, values):
    if not trial.is_averager:
        return
    floor = 0 if trial.data.floor == "auto" else trial.data.floor
    assert values.to_numpy().min() >= floor, "a value is below the floor"
    if trial.data.ceiling is not None:
        assert values.to_numpy().max() <= trial.data.ceiling, (
            "a value is above the ceiling"
        )


def assert_finite(values, what):
    assert np.isfinite(np.asarray(values, float)).all(), f"{what} is not finite"


def assert_close(found, expected, problem):
    found, expected = np.asarray(found, float), np.asarray(expected, float)
    assert found.shape == expected.shape, f"{problem}: the shapes differ"
    largest = np.abs(expected).max()
    difference = np.abs(found - expected).max()
    assert difference <= TOLERANCE * largest, (
        f"{problem}: by {difference:.3g}, in values up to {largest:.3g}"
    )


def assert_same(found, expected, cause):
    assert found["ds"].tolist() == expected["ds"].tolist(), f"{cause} changed the dates"
    assert_close(found["forecast"], expected["forecast"], f"{cause} changed forecasts")
    assert_close(found[NUMBERS], expected[NUMBERS], f"{cause} changed bounds")
