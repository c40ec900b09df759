"""Spark gives the rows, types and warnings of the pandas call."""

import os
import shutil
import sys
from decimal import Decimal
from functools import partial

import numpy as np
import pandas as pd
import pytest

from skur import (
    MultistepAverager,
    PlugInAR,
    SeriesError,
    backtest_table,
    forecast_table,
    score_backtest,
)
from skur.plotting import plot_backtest, plot_table
from tests.helpers import assert_no_nan
from tests.tables import test_routes
from tests.tables.samples import CROSSED, IDS, ragged_shops, sales, with_warnings

sql = pytest.importorskip("pyspark.sql", reason='needs the "spark" extra')
if not (os.environ.get("JAVA_HOME") or shutil.which("java")):
    pytest.skip("Spark needs Java", allow_module_level=True)
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:::pyspark")]

DAYS = pd.date_range("2024-02-01", "2024-03-08")  # New York's clocks change on the 10th


@pytest.fixture(scope="module")
def spark():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SPARK_LOCAL_IP", "127.0.0.1")
        patch.setenv("PYSPARK_PYTHON", sys.executable)
        session = (
            sql.SparkSession.builder.master("local[2]")
            .config("spark.driver.host", "127.0.0.1")
            .config("spark.driver.bindAddress", "127.0.0.1")
            .config("spark.ui.enabled", "false")
            .config("spark.ui.showConsoleProgress", "false")
            .config("spark.sql.session.timeZone", "America/New_York")
            .config("spark.sql.execution.arrow.pyspark.enabled", "true")
            .getOrCreate()
        )
        yield session
        session.stop()


def assert_same(result, expected):
    keys = [n for n in expected if n in (*IDS, "unique_id", "model", "cutoff", "ds")]
    result, expected = (
        table.sort_values(keys, ignore_index=True)
        for table in (result.toPandas(), expected)
    )
    pd.testing.assert_frame_equal(result, expected, check_dtype=False, rtol=1e-7)
    # The ids of a total are missing, and so is the actual value in a gap.
    assert_no_nan(result.drop(columns=[*keys, "actual"], errors="ignore"))


def test_an_awkward_table_and_its_future(spark):
    tables = test_routes.awkward()
    expected, told = with_warnings(test_routes.forecast, *tables)
    spread = [spark.createDataFrame(table).repartition(3) for table in tables]
    result, also_told = with_warnings(test_routes.forecast, *spread)
    assert also_told == told
    assert_same(result, expected)
    assert dict(result.dtypes)["ds"] == "timestamp_ntz"  # text has no zone


def test_a_pool_across_a_clock_change_stays_off_the_driver(spark, monkeypatch):
    table = sales(DAYS, 400, share_sold=0.9).rename(columns={"y": "units.sold"})
    call = partial(
        forecast_table, MultistepAverager(1, 1, pool=True), horizon=4, coverage=0.8
    )
    spread, sizes = spark.createDataFrame(table).coalesce(1), []
    collect = type(spread).collect

    def measured(frame):
        rows = collect(frame)
        sizes.extend(len(row.value) for row in rows if "value" in row)
        return rows

    with monkeypatch.context() as patch:
        patch.setattr(type(spread), "collect", measured)
        for name in ("toPandas", "toArrow", "toLocalIterator"):
            patch.setattr(type(spread), name, None)
        result = call(spread, target_col="units.sold")
    assert 0 < sum(sizes) < table.memory_usage().sum() / 4
    assert result.dtypes[:2] == spread.dtypes[:2]
    assert_same(result, call(table, target_col="units.sold"))


def test_a_backtest_with_totals_and_its_scores(spark):
    table = ragged_shops().assign(ds=lambda t: t["ds"].dt.date)
    models = {"two": PlugInAR(2), "one": PlugInAR(1)}
    call = partial(
        backtest_table, models, horizon=1, n_windows=6, id_col=IDS, totals=CROSSED
    )
    expected, told = with_warnings(call, table)
    types = "state string, store smallint, item string, ds date, y double"
    result, also_told = with_warnings(call, spark.createDataFrame(table, types))
    assert also_told == told
    assert [kind for _, kind in result.dtypes[:6]] == [
        *("string", "smallint", "string"),
        *("date", "string", "date"),
    ]
    assert_same(result, expected.astype({"store": float}))
    axes = plot_backtest(result, series=("north", None, None), id_col=IDS)
    assert "north" in axes.get_title()
    (small,) = plot_table(result, series=("north", None, None), id_col=IDS)
    np.testing.assert_array_equal(
        small.lines[0].get_xydata(), axes.lines[0].get_xydata()
    )
    score = partial(score_backtest, by=["level", "step"], baseline="one", id_col=IDS)
    pd.testing.assert_frame_equal(
        score(result).toPandas(), score(expected).reset_index(), check_dtype=False
    )


def test_a_backtest_fills_its_regressors_from_future(spark):
    table = sales(DAYS, 3, share_sold=0.7)
    table["promo"] = table["ds"].dt.day % 4 == 0
    tables = table[table["y"] > 0], table.drop(columns="y")

    def run(extract, future):
        return backtest_table(PlugInAR(1), extract, 3, fill=0, future=future)

    assert_same(run(*map(spark.createDataFrame, tables)), run(*tables))


def test_midnights_of_utc_stay_so_in_any_session(spark):
    months = pd.date_range("2022-01-01", periods=27, freq="MS", tz="UTC")
    table = sales(months[:24], share_sold=1).drop(columns="unique_id")
    result = forecast_table(PlugInAR(1), spark.createDataFrame(table), 3, id_col=None)
    assert result.toArrow()["ds"].to_pylist() == months[24:].tolist()


def test_a_zone_in_javas_spelling_and_a_future_from_pandas(spark):
    whole = sales(DAYS, 2, share_sold=1).assign(price=lambda t: t.index % 5)
    table, future = whole[whole["ds"] < DAYS[-2]], whole.drop(columns="y")
    spread = spark.createDataFrame(
        table.assign(ds=table["ds"].dt.tz_localize("+08:00"))
    )
    spark.conf.set("spark.sql.session.timeZone", "GMT+8")
    try:
        result = forecast_table(PlugInAR(1), spread, 2, future=future).toArrow()
    finally:
        spark.conf.set("spark.sql.session.timeZone", "America/New_York")
    expected = forecast_table(PlugInAR(1), table, 2, future=future)
    assert sorted(result["forecast"].to_pylist()) == pytest.approx(
        sorted(expected["forecast"])
    )


def test_an_error_keeps_its_class(spark):
    table = spark.createDataFrame(sales(DAYS, 2, share_sold=1)[:-35])
    with pytest.raises(SeriesError) as caught:
        forecast_table(PlugInAR(2), table, 1)
    assert (caught.value.keys, caught.value.code) == ([1], "too_short")
    with pytest.raises(ValueError, match="table has no rows"):
        forecast_table(PlugInAR(2), table.limit(0), 1)


def test_decimal_ids_keep_every_digit_and_match_integers(spark):
    whole = sales(DAYS, 2, share_sold=1).assign(price=lambda t: t.index % 5)
    whole["unique_id"] += 10**17  # as floats, the two ids would be one
    table, future = whole[whole["ds"] < DAYS[-1]], whole.drop(columns="y")
    spread = spark.createDataFrame(table).selectExpr(
        "cast(unique_id as decimal(30, 4)) unique_id", "ds", "y", "price"
    )
    rows = sorted(forecast_table(PlugInAR(1), spread, 1, future=future).collect())
    expected = forecast_table(PlugInAR(1), table, 1, future=future)
    assert [row.unique_id for row in rows] == [Decimal(10**17), Decimal(10**17 + 1)]
    assert [row.forecast for row in rows] == pytest.approx(expected["forecast"])


def test_a_local_future_over_an_hour_that_comes_twice(spark):
    hours = pd.date_range(end="2024-11-03 03:00", periods=60, freq="h", tz="US/Eastern")
    whole = sales(hours, share_sold=1).assign(price=lambda t: t.index % 7)
    table, future = whole[:-5], whole[-5:].drop(columns="y")
    local = future.assign(ds=future["ds"].dt.tz_localize(None))
    result = forecast_table(PlugInAR(1), spark.createDataFrame(table), 5, future=local)
    expected = forecast_table(PlugInAR(1), table, 5, future=future)
    assert [row.forecast for row in result.collect()] == pytest.approx(
        expected["forecast"]
    )


def test_effects_and_running_totals(spark):
    whole = sales(DAYS, 3, share_sold=1).assign(promo=lambda t: t.index % 4 == 0)
    table, future = whole[whole["ds"] < DAYS[-3]], whole.drop(columns="y")
    options = {"coverage": 0.9, "totals": True, "effects": True, "cumulative": True}
    call = partial(forecast_table, MultistepAverager(), horizon=3, **options)
    spread = spark.createDataFrame(table.assign(ds=table["ds"].dt.date)).repartition(2)
    expected = call(table, future=future).astype({"unique_id": float})
    expected["ds"] = expected["ds"].dt.date
    assert_same(call(spread, future=future), expected)
