import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib.figure import Figure
from sktime.forecasting.model_evaluation import evaluate
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.trend import TrendForecaster
from sktime.split import ExpandingWindowSplitter
from sktime.transformations.series.detrend import Detrender

from skur import (
    DirectAR,
    MultistepAverager,
    MultistepSelector,
    PlugInAR,
    SeriesError,
    backtest_table,
    forecast_table,
)
from skur.plotting import plot_backtest
from tests.helpers import assert_close
from tests.tables.samples import open_dates, sales, tables

TABLE = tables({"a": ("2015", 50), "b": ("2015-06", 41)}, "MS")[0]
TABLE["orders"] = np.random.default_rng(8).normal(size=len(TABLE))


def of(table, key):
    return table[table["unique_id"] == key]


@pytest.mark.slow
@pytest.mark.parametrize("refit", [True, False])
@pytest.mark.parametrize(
    "model",
    [MultistepSelector(3), PlugInAR(2, exog_lags=1), NaiveForecaster("drift")],
    ids=repr,
)
def test_it_equals_sktimes_evaluate(model, refit):
    result = backtest_table(model, TABLE, 4, stride=3, refit=refit, regressors="price")
    rows = of(TABLE, "b").set_index("ds").to_period("M")
    folds = evaluate(
        model.clone(),
        ExpandingWindowSplitter([1, 2, 3, 4], initial_window=31, step_length=3),
        rows["y"],
        rows[["price"]],
        strategy="refit" if refit else "no-update_params",
        return_data=True,
        error_score="raise",
    )
    own = of(result, "b")
    assert_close(own["forecast"], np.concatenate(folds["y_pred"]).ravel())
    assert_close(own["actual"], np.concatenate(folds["y_test"]).ravel())
    assert own["cutoff"].dt.to_period("M").unique().tolist() == folds["cutoff"].tolist()
    assert set(own["model"]) == {type(model).__name__}


@pytest.mark.slow
def test_a_window_is_the_forecast_of_the_table_up_to_its_cutoff():
    result = backtest_table(MultistepAverager(), TABLE, 3, n_windows=2, coverage=0.8)
    bounds = ["lower_0.8", "upper_0.8"]
    assert list(result) == [
        *["unique_id", "ds", "model", "cutoff", "step", "actual", "forecast"],
        *[*bounds, "scale"],
    ]
    assert result["step"].tolist() == [1, 2, 3] * 4
    for (key, cutoff), rows in result.groupby(["unique_id", "cutoff"]):
        past = of(TABLE, key).loc[lambda t, cutoff=cutoff: t["ds"] <= cutoff]
        expected = forecast_table(MultistepAverager(), past, 3, coverage=0.8)
        assert rows["ds"].tolist() == expected["ds"].tolist()
        assert_close(rows[["forecast", *bounds]], expected[["forecast", *bounds]])
        assert_close(rows["scale"], past["y"].diff(12).abs().mean())


@pytest.mark.slow
@pytest.mark.parametrize("refit", [True, False])
def test_nothing_after_a_cutoff_reaches_its_forecasts(refit):
    models = {
        "averager": MultistepAverager(),
        "leading": DirectAR(1, exog_lags=1, past_exog=["orders"]),
        "detrended": Detrender() * PlugInAR(1),
    }

    def run(table):
        return backtest_table(
            models, table, 4, n_windows=2, stride=2, refit=refit, regressors=["price"]
        )

    table = of(TABLE, "a")
    before = run(table)
    for cutoff in before["cutoff"].unique():
        changed = table.copy()
        changed.loc[changed["ds"] > cutoff, ["y", "orders"]] *= -3
        after, early = run(changed), before["cutoff"] <= cutoff
        kept = ["forecast", "scale"]
        assert after.loc[early, kept].equals(before.loc[early, kept])
        assert (after["forecast"] != before["forecast"])[~early].all()


@pytest.mark.slow
@pytest.mark.parametrize("refit", [True, False])
@pytest.mark.parametrize("n_days", [5, 6])
def test_windows_with_holidays_keep_each_weekday(n_days, refit):
    dates = open_dates(range(n_days), 90).delete([30, 77, 79, 85])
    noise = np.random.default_rng(0).normal(0, 0.01, (2, len(dates)))
    table = pd.DataFrame(
        {"ds": dates, "y": dates.day_of_week**2 + noise[0], "x": noise[1]}
    )
    models = {"ar": PlugInAR(1, sp=n_days), "naive": NaiveForecaster(sp=n_days)}
    result = backtest_table(models, table, 5, refit=refit, regressors="x", id_col=None)
    assert len(result) == 30
    assert_close(result["forecast"], result["ds"].dt.day_of_week ** 2, atol=0.1)
    actual = table.set_index("ds")["y"].reindex(result["ds"])
    np.testing.assert_array_equal(result["actual"], actual)
    assert result["actual"].notna().all() == (n_days == 5)
    assert (result["scale"] < 0.1).all()


def test_a_first_open_sunday_brings_a_refit():
    table = sales(
        open_dates(range(6), 73).union(pd.to_datetime(["2022-03-20"])), share_sold=1
    )
    with pytest.warns(UserWarning, match="0 has a value on a day"):
        result = backtest_table(PlugInAR(1), table, 7, refit=False)
    pd.testing.assert_frame_equal(result, backtest_table(PlugInAR(1), table, 7))


def test_fill_and_a_scale_of_one_step():
    table = sales(pd.Index(range(40)), 3, share_sold=0.6)
    table.loc[table["ds"] == 39, "y"] = 1
    result = backtest_table(PlugInAR(1), table[table["y"] > 0], 2, fill=0)
    pd.testing.assert_frame_equal(result, backtest_table(PlugInAR(1), table, 2))
    assert_close(result["scale"][0], table["y"][:34].diff().abs().mean())


@pytest.mark.slow
@pytest.mark.parametrize("refit", [True, False])
@pytest.mark.parametrize("hungry", [PlugInAR(3), NaiveForecaster(sp=7)], ids=repr)
def test_a_short_series_leaves_a_window_for_every_model(hungry, refit):
    table = pd.concat([TABLE, of(TABLE, "a")[-13:].assign(unique_id="new")])
    models = {"modest": PlugInAR(1), "hungry": hungry}
    with pytest.warns(UserWarning, match="'new' is too short for some windows"):
        result = backtest_table(models, table, 3, n_windows=5, refit=refit)
    windows = result.groupby(["unique_id", "model"])["cutoff"].nunique()
    assert windows.tolist() == [5, 5, 5, 5, 2, 2]
    assert result["forecast"].notna().all()


def test_other_faults_follow_on_error():
    table = TABLE.assign(price=TABLE["price"].mask(TABLE.index == 42))
    with pytest.raises(SeriesError, match="'a' needs X at"):
        backtest_table(PlugInAR(1), table, 3, regressors="price")
    with pytest.warns(
        UserWarning, match="Skipped 1 series in some windows of PlugInAR"
    ):
        result = backtest_table(
            PlugInAR(1), table, 3, regressors="price", on_error="skip"
        )
    assert result.groupby("unique_id")["cutoff"].nunique().tolist() == [2, 3]


def test_a_model_without_intervals_is_compared_on_its_forecasts():
    models = {"ar": PlugInAR(1), "line": TrendForecaster()}
    with pytest.warns(UserWarning, match="line gives no intervals"):
        result = backtest_table(models, TABLE, 1, n_windows=1, coverage=0.5)
    assert result["lower_0.5"].isna().equals(result["model"] == "line")
    assert result["forecast"].notna().all()


def test_polars_keeps_the_type_of_the_cutoff():
    table = pl.from_pandas(TABLE).cast({"ds": pl.Date})
    schema = backtest_table(PlugInAR(1), table, 2).schema
    assert schema["ds"] == schema["cutoff"] == pl.Date


def test_the_plot_shows_each_windows_forecasts():
    result = backtest_table(
        {"x": PlugInAR(1), "y": DirectAR(2)}, TABLE, 4, coverage=0.8
    )
    ax = plot_backtest(result, series="b", ax=Figure().subplots())
    drawn = np.concatenate([line.get_ydata() for line in ax.lines]).astype(float)
    for name in ("actual", "forecast"):
        assert np.isin(of(result, "b")[name], drawn).all()
        assert not np.isin(of(result, "a")[name], drawn).any()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"forecasters": [PlugInAR()]}, "as a dict"),
        ({"forecasters": {}}, "is empty"),
        ({"forecasters": {"a": "naive"}}, "sktime forecaster"),
        ({"n_windows": 0}, "n_windows must be"),
        ({"stride": 1.5}, "stride must be"),
        ({"refit": "no"}, "True or False"),
        ({"regressors": ["cost"]}, "'cost'.*regressors"),
        ({"regressors": ["y"]}, "cannot be a regressor"),
        ({"horizon": 60}, "too short for every window"),
        ({"table": TABLE.assign(model=1), "id_col": ["unique_id", "model"]}, "Rename"),
    ],
    ids=range(10),
)
def test_errors(options, message):
    usual = {"forecasters": PlugInAR(1), "table": TABLE, "horizon": 2}
    with pytest.raises((ValueError, TypeError), match=message):
        backtest_table(**usual | options)


@pytest.mark.parametrize("call", [forecast_table, backtest_table])
def test_a_fitted_forecaster_is_fitted_again_with_a_warning(call):
    table = tables()[0]
    fitted = PlugInAR(1).fit(pd.Series([1.0, 5.0, 2.0, 4.0, 3.0]))
    with pytest.warns(UserWarning, match="PlugInAR is already fitted") as caught:
        result = call(fitted, table, 2)
    assert caught[0].filename == __file__
    assert result.equals(call(PlugInAR(1), table, 2))
