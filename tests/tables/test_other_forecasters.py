"""Forecasters that are not skur's, and composites of skur's."""

import warnings

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from sklearn.linear_model import Ridge
from sktime.forecasting.compose import make_reduction
from sktime.forecasting.exp_smoothing import ExponentialSmoothing
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.trend import TrendForecaster
from sktime.transformations.series.detrend import Deseasonalizer, Detrender
from sktime.transformations.series.difference import Differencer
from sktime.transformations.series.exponent import ExponentTransformer

from skur import PlugInAR, SeriesError, backtest_table, forecast_table
from tests.helpers import assert_close, series
from tests.tables.samples import assert_same_table, open_dates, sales, tables

pytestmark = pytest.mark.filterwarnings("ignore:.*BDay freq|.*PeriodDtype")
CALENDARS = {
    "month starts": pd.date_range("2016", periods=50, freq="MS"),
    "weekdays": open_dates(range(5), 50),
    "four days": open_dates([0, 1, 3, 5], 50),
    "years by five": pd.Index(range(1700, 1950, 5)),
}


def ragged(dates):
    return pd.concat(
        pd.DataFrame({"unique_id": key, "ds": dates[rows]}).assign(
            y=lambda t, seed=rows.start: 200 + series(len(t), seed).to_numpy()
        )
        for key, rows in {"a": slice(0, 45), "b": slice(3, 41)}.items()
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [TrendForecaster(), Detrender() * PlugInAR(1), Differencer() * PlugInAR(1)],
    ids=["trend", "detrended", "differenced"],
)
@pytest.mark.parametrize("name", CALENDARS)
def test_each_series_is_dated_from_its_own_end(name, model):
    dates = CALENDARS[name]
    table = ragged(dates)
    result = forecast_table(model, table, 2)
    assert result["ds"].tolist() == [*dates[45:47], *dates[41:43]]
    y = table["y"][table["unique_id"] == "b"].reset_index(drop=True)
    alone = model.clone().fit(y).predict([1, 2])
    # A trend over dates counts days, and not steps.
    assert_close(result["forecast"][2:], alone, atol=0.05)


def test_a_seasonal_baseline_keeps_its_weekday_across_holidays():
    dates = open_dates(range(1, 7), 60).delete([7, 40])
    table = pd.DataFrame({"ds": dates, "y": 10.0 + dates.day_of_week})
    result = forecast_table(NaiveForecaster(sp=6), table, 6, id_col=None)
    assert_close(result["forecast"], 10 + result["ds"].dt.day_of_week)


def trading(absent, n=70):
    """Weekdays with a level for each, in two series of which the first has holes."""
    dates = open_dates(range(5), n)
    table = sales(dates, 2, share_sold=1)
    table["y"] = table["y"] / 10 + 20 * table["ds"].dt.day_of_week ** 2 + 10
    return table.drop(index=absent)


@pytest.mark.slow
@pytest.mark.parametrize("freq", [None, "B"])
@pytest.mark.parametrize(
    "model",
    [
        make_reduction(Ridge(), window_length=5),
        ExponentialSmoothing(seasonal="add", sp=5),
        Deseasonalizer(sp=5) * PlugInAR(1),
    ],
    ids=["reduction", "smoothing", "composite"],
)
def test_one_that_takes_no_gaps_keeps_its_weekday(model, freq):
    with pytest.warns(UserWarning, match="Series 0 lacks.*interpolated[^:]*$"):
        result = forecast_table(model, trading([20, 65, 68]), 5, freq=freq)
    assert_close(
        result["forecast"], 20 * result["ds"].dt.day_of_week ** 2 + 10, atol=25
    )


@pytest.mark.slow
@pytest.mark.parametrize("refit", [True, False])
def test_no_value_after_a_cutoff_fills_a_gap(refit):
    model, table = make_reduction(Ridge(), window_length=5), trading([63])
    changed = table.assign(y=table["y"].mask(table["ds"] > table["ds"][64], 999))
    with pytest.warns(UserWarning, match="interpolated"):
        one, other = (
            backtest_table(model, t, 5, n_windows=2, refit=refit)
            for t in (table, changed)
        )
    assert_close(one["forecast"], other["forecast"])
    assert_close(one["forecast"], one["actual"], atol=25)


class NoLateGaps(NaiveForecaster):
    def _fit(self, y, X, fh):
        if y[-10:].isna().to_numpy().any():
            raise ValueError("A recent value is missing.")
        return super()._fit(y, X, fh)


def test_one_series_gaps_do_not_decide_for_another():
    model, table = NoLateGaps("mean"), trading([14, 134])
    with pytest.warns(UserWarning, match="Series 1 lacks"):
        result = forecast_table(model, table, 1)
    assert result["forecast"][0] == pytest.approx(table["y"][:69].mean())


def test_it_has_the_same_limits():
    table = sales(pd.Index([*range(20), 10**9]), share_sold=1)
    with pytest.raises(SeriesError, match="21 rows over"):
        forecast_table(TrendForecaster(), table, 1)


@pytest.mark.slow
def test_a_composite_gets_regressors_intervals_and_the_tables_calendar():
    table, future = tables({"a": ("2021-03-01", 40), "b": ("2021-04-05", 5)}, "B")
    options = {"future": future, "coverage": [0.9, 0.5]}
    same = ExponentTransformer(1, offset=0) * PlugInAR(1, trend="n")
    expected = forecast_table(PlugInAR(1, trend="n"), table, 3, **options)
    assert_same_table(forecast_table(same, table, 3, **options), expected)


@pytest.mark.slow
def test_a_series_that_it_fails_on_is_named_or_skipped():
    table = tables({"a": ("2020", 30), "b": ("2022-03", 4), "c": ("2020", 30)}, "MS")[0]
    with pytest.raises(SeriesError, match="'b' failed in NaiveForecaster"):
        forecast_table(NaiveForecaster(sp=12), table, 1)
    with pytest.warns(UserWarning, match="Skipped 1 series.*'b'"):
        result = forecast_table(NaiveForecaster(sp=12), table, 1, on_error="skip")
    assert_close(result["forecast"], table["y"][[18, 52]])


def test_a_nested_warning_names_the_series():
    table = pd.DataFrame(
        {"unique_id": "boom", "ds": range(20), "y": 1.3 ** np.arange(20)}
    )
    with pytest.warns(UserWarning, match="Series 'boom' has explosive"):
        forecast_table(ExponentTransformer(1, offset=0) * PlugInAR(1), table, 9)


def test_intervals_that_it_lacks_are_refused():
    with pytest.raises(ValueError, match="TrendForecaster gives no intervals"):
        forecast_table(TrendForecaster(), tables()[0], 1, coverage=0.8)


class Grumbler(NaiveForecaster):
    def _fit(self, y, X, fh):
        warnings.warn("did not converge", RuntimeWarning, stacklevel=1)
        return super()._fit(y, X, fh)


@pytest.mark.slow
def test_its_own_warnings_come_back_from_other_processes():
    with (
        parallel_config("multiprocessing"),
        pytest.warns(RuntimeWarning, match="converge"),
    ):
        forecast_table(Grumbler(), tables()[0], 1, n_jobs=2)
