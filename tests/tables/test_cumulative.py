"""Running totals, and their own bounds."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sktime.forecasting.naive import NaiveForecaster
from sktime.transformations.series.detrend import Detrender

from skur import DirectAR, MultistepAverager, PlugInAR, backtest_table, forecast_table
from skur._fitted.running_totals import (
    TABULATED_PROBABILITIES,
    StepForecasts,
    running_total_quantiles,
)
from tests.helpers import assert_close
from tests.tables.routes import ROUTES
from tests.tables.samples import CROSSED, IDS, open_dates, sales, shops, tables

DAYS = pd.date_range("2024-01-01", periods=120)
BOUNDS = ["lower_0.9", "upper_0.9"]
cumulative = partial(forecast_table, coverage=0.9, cumulative=True)


def step_forecasts(distribution, alpha, horizon, lag=0.0, lasting=0.0):
    """One series whose steps all have one distribution."""

    def each_step(values):
        return np.broadcast_to(values, (1, horizon, *np.shape(values)))

    return StepForecasts(
        mean=each_step(distribution.mean()),
        quantiles=each_step(distribution.ppf(alpha)),
        tabulated=each_step(distribution.ppf(TABULATED_PROBABILITIES)),
        steps=np.arange(1, horizon + 1)[None],
        lasting=each_step(lasting),
        response_lags=np.array([[lag]]),
        is_student=False,
    )


@pytest.mark.parametrize(("lag", "lasting"), [(0, 0), (0, 0.2), (0.6, 0), (1, 0.1)])
def test_normal_steps_sum_to_the_normal_of_their_covariance(lag, lasting):
    alpha, steps = np.array([0.005, 0.05, 0.95, 0.995]), np.arange(12)
    forecasts = step_forecasts(stats.norm(10), alpha, 12, lag, lasting)
    response = np.tril(float(lag) ** np.abs(steps[:, None] - steps))
    response /= np.linalg.norm(response, axis=1, keepdims=True)
    covariance = (1 - lasting) * response @ response.T + lasting
    sd = np.sqrt(covariance.cumsum(axis=0).cumsum(axis=1).diagonal())
    errors = running_total_quantiles(forecasts, alpha)[0] - 10 * (steps[:, None] + 1)
    ratios = errors / np.outer(sd, stats.norm.ppf(alpha))
    assert_close(ratios[0], np.ones(4))
    # The simulation's standard error is 2 to 3%.
    assert np.abs(ratios - 1).mean() < 0.035
    assert np.abs(ratios - 1).max() < 0.1
    by_formula = running_total_quantiles(replace(forecasts, is_student=True), alpha)
    assert_close(
        by_formula[0], stats.norm(10 * (steps[:, None] + 1), sd[:, None]).ppf(alpha)
    )


def test_skewed_steps_sum_to_a_gamma():
    alpha = np.array([0.05, 0.95])
    found = running_total_quantiles(step_forecasts(stats.expon(), alpha, 10), alpha)
    exact = stats.gamma(np.arange(1, 11)[:, None]).ppf(alpha)
    assert_close(found[0], exact, rtol=0.06, atol=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("model", [PlugInAR(2), DirectAR(2), MultistepAverager()])
def test_the_bounds_are_those_of_summed_paths(model):
    table, future = tables({"a": ("2015-01-31", 80)})
    plain = forecast_table(model, table, 3, future=future, coverage=0.9)
    result = cumulative(model, table, 3, future=future)
    assert_close(result["forecast"], plain["forecast"].cumsum())
    assert_close(
        result.loc[0, BOUNDS].astype(float), plain.loc[0, BOUNDS].astype(float)
    )
    past, ahead = table.set_index("ds"), future.set_index("ds")[["price"]]
    fitted = model.clone().fit(past["y"], past[["price"]])
    totals = fitted.predict_paths(3, ahead, n_paths=20_000, random_state=1).cumsum()
    expected = totals.quantile([0.05, 0.95], axis=1).T.to_numpy()
    assert (np.abs(result[BOUNDS] - expected) < 0.04 * np.diff(expected)).all(axis=None)


@pytest.mark.parametrize("model", [PlugInAR(2), MultistepAverager()])
def test_a_series_bounds_depend_on_nothing_else(model):
    table = sales(DAYS, 4, share_sold=0.4)
    whole = cumulative(model, table, 9, coverage=[0.99, 0.9])
    alone = table[table["unique_id"] == 2].assign(unique_id="another name")
    expected = whole[whole["unique_id"] == 2][BOUNDS][:5]
    assert_close(cumulative(model, alone, 5)[BOUNDS], expected)


@pytest.mark.slow
@pytest.mark.parametrize("route", ["chunks", "polars", "dask 7"])
def test_every_route_gives_the_same_bounds_and_effects(route, monkeypatch):
    def call(table, future):
        model = MultistepAverager(pool=True)
        return cumulative(model, table, 3, future=future, effects=True)

    expected = call(*tables())
    result = ROUTES[route](call, tables(), monkeypatch)
    pd.testing.assert_frame_equal(result, expected, check_dtype=False, rtol=1e-9)


@pytest.mark.parametrize("totals", [None, True])
def test_the_stock_of_rare_sales_never_falls(totals):
    table = sales(DAYS, 6, share_sold=0.15)
    extract = table[table["y"] > 0]
    result = cumulative(
        MultistepAverager(), extract, 14, fill=0, freq="D", totals=totals
    )
    values = (
        result[["lower_0.9", "forecast", "upper_0.9"]].to_numpy().reshape(-1, 14, 3)
    )
    assert (np.diff(values, axis=1, prepend=0) >= 0).all()
    assert (np.diff(values, axis=2) >= 0).all()


@pytest.mark.parametrize("totals", [None, True])
def test_a_ceiling_holds_for_each_step_and_not_for_the_sum(totals):
    table = sales(DAYS, 2, share_sold=1).assign(y=lambda t: t["y"].clip(upper=4))
    result = cumulative(MultistepAverager(ceiling=4), table, 7, totals=totals)
    upper = result.dropna()["upper_0.9"].to_numpy().reshape(2, 7)
    assert (upper <= 4 * np.arange(1, 8) + 1e-9).all()
    assert (upper[:, -1] > 26).all()


def test_a_closed_day_adds_nothing():
    table = sales(DAYS, share_sold=1).assign(open=np.arange(120) % 11 != 4)
    table["y"] *= table["open"]
    future = table[110:].drop(columns="y")
    result = cumulative(MultistepAverager(), table[:110], 7, future=future)
    growth = result[["forecast", *BOUNDS]].diff()
    assert (growth.loc[4] == 0).all()
    assert (growth.loc[5] > 0).all()


def shops_closed_on(*weekdays):
    """A shop for each weekday, which has NaN on it. The last date is a Saturday."""
    dates = pd.date_range(end="2024-06-29", periods=120)
    table = sales(dates, len(weekdays), share_sold=1)
    closed_on = table["unique_id"].map(dict(enumerate(weekdays)))
    return table.assign(y=table["y"].mask(table["ds"].dt.day_of_week == closed_on))


@pytest.mark.slow
@pytest.mark.parametrize("model", [PlugInAR(1), MultistepAverager()])
def test_closed_days_of_nan_give_the_totals_of_closed_days_left_out(model):
    table = shops_closed_on(6, 2, None)
    result = cumulative(model, table, 9).set_index(["unique_id", "ds"])
    left_out = cumulative(model, table.dropna(), 9).set_index(["unique_id", "ds"])
    # A closed date repeats the total before it, and the first Sunday has nothing yet.
    expected = left_out.reindex(result.index).groupby("unique_id").ffill().fillna(0)
    assert_close(result, expected)


def test_a_horizon_of_closed_days_alone_has_a_total_of_zero():
    result = cumulative(PlugInAR(1), shops_closed_on(6), 1)
    assert (result[["forecast", *BOUNDS]] == 0).all(axis=None)


@pytest.mark.filterwarnings("ignore:.*by interpolation")
def test_closed_days_of_nan_add_no_effect_and_nothing_to_totals():
    table = shops_closed_on(6, 6)
    future = pd.DataFrame({"ds": pd.date_range(end="2024-07-08", periods=129)})
    future["promo"] = np.arange(129) % 3 > 0
    table["y"] += 10 * table["ds"].map(future.set_index("ds")["promo"])
    result = cumulative(
        MultistepAverager(), table, 9, future=future, effects=True, totals=True
    )
    numbers = result[["forecast", *BOUNDS, "baseline", "effect_promo"]]
    growth = np.diff(numbers.to_numpy().reshape(3, 9, -1), axis=1, prepend=0)
    assert_close(growth[:, [0, 7]], np.zeros((3, 2, 5)))
    assert (growth[:, 1:7, 0] > 0).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*(takes no gaps|gives no intervals)")
@pytest.mark.parametrize("refit", [True, False])
def test_a_backtest_passes_over_closed_days_of_nan(refit):
    models = {"ar": PlugInAR(1), "naive": NaiveForecaster("mean")}
    call = partial(backtest_table, models, shops_closed_on(6, 2), 5, refit=refit)
    plain, result = call(), call(cumulative=True, coverage=0.9)
    for name in ("actual", "forecast"):
        added = plain[name].where(plain["actual"].notna(), 0).to_numpy()
        assert_close(result[name], added.reshape(-1, 5).cumsum(axis=1).ravel())


@pytest.mark.slow
def test_totals_sum_the_reconciled_steps_and_have_their_own_bounds():
    call = partial(forecast_table, id_col=IDS, totals=CROSSED, coverage=0.9)
    plain = call(PlugInAR(2), shops(DAYS), 4)
    result = call(PlugInAR(2), shops(DAYS), 4, cumulative=True)
    assert_close(
        result["forecast"], plain.groupby(plain.index // 4)["forecast"].cumsum()
    )
    assert_close(result[BOUNDS][::4], plain[BOUNDS][::4])
    summed = shops(DAYS).groupby("ds", as_index=False)["y"].sum()
    own = cumulative(PlugInAR(2), summed, 4, id_col=None)
    assert_close(np.diff(result[BOUNDS][-4:]), np.diff(own[BOUNDS]))


@pytest.mark.slow
@pytest.mark.parametrize("totals", [None, True])
def test_a_backtest_sums_what_happened_too(totals):
    table = sales(DAYS, 2, share_sold=1)
    table.loc[118, "y"] = np.nan
    models = {"ar": PlugInAR(1), "naive": NaiveForecaster("mean")}
    call = partial(backtest_table, models, table, 3, n_windows=2, totals=totals)
    with pytest.warns(UserWarning, match="naive gives no intervals for|lacks some"):
        plain, result = call(), call(coverage=0.9, cumulative=True)
    for name in ("actual", "forecast"):
        sums = plain[name].to_numpy().reshape(-1, 3).cumsum(axis=1)
        assert_close(result[name], sums.ravel(), equal_nan=name == "actual")
    assert result["actual"][3:6].isna().tolist() == [False, True, True]
    assert result["upper_0.9"].isna().equals(result["model"] == "naive")


@pytest.mark.parametrize("refit", [True, False])
def test_a_holiday_in_a_window_is_not_counted(refit):
    table = pd.DataFrame({"ds": open_dates(range(5), 200).delete([30, 196])})
    table["y"] = 100 + np.random.default_rng(0).normal(size=198)
    result = backtest_table(
        PlugInAR(1), table, 5, id_col=None, refit=refit, coverage=0.9, cumulative=True
    )
    half_width = 1.645 * np.sqrt(result["step"])
    assert_close(result["upper_0.9"], 100 * result["step"] + half_width, atol=1)


def test_a_series_that_fails_is_skipped():
    table = sales(DAYS, 3, share_sold=1).drop(range(120, 238))
    with pytest.warns(UserWarning, match="Skipped 1 series"):
        result = cumulative(PlugInAR(3), table, 3, on_error="skip")
    expected = cumulative(PlugInAR(3), table[table["unique_id"] != 1], 3)
    pd.testing.assert_frame_equal(result, expected)


@pytest.mark.parametrize("call", [forecast_table, backtest_table])
def test_bounds_that_cannot_be_had_are_refused(call):
    table = sales(DAYS, share_sold=1)
    for model in (NaiveForecaster(), Detrender() * PlugInAR(1)):
        with pytest.raises(ValueError, match="cannot give the bounds that cumulative"):
            call(model, table, 3, coverage=0.9, cumulative=True)
    with pytest.raises(ValueError, match="lower coverage or a shorter horizon"):
        call(PlugInAR(1), table, 30, coverage=0.999999, cumulative=True)
    with pytest.raises(TypeError, match="cumulative must be True or False"):
        call(PlugInAR(1), table, 3, cumulative="yes")
