"""The rows, types and warnings of the plain pandas call, by every other route."""

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

from skur import PlugInAR, backtest_table, forecast_table
from tests.tables.routes import ROUTES
from tests.tables.samples import open_dates, sales, with_warnings

DATES = open_dates(range(6), 64)


def awkward():
    """A table of which no part shows all that the whole does."""
    rows = sales(DATES, 9, share_sold=1).assign(offer="none")
    ids, day = rows["unique_id"], rows.groupby("unique_id").cumcount()
    rows.loc[(ids == 0) & (day % 4 == 0), "offer"] = "flyer"
    rows.loc[ids.isin([1, 2]), "y"] = 1.2**day
    rows["y"] = np.where(
        ids == 3, rows["y"].map("{:.3f}".format), rows["y"].map("{:.2f}".format)
    )
    rows["y"] = rows["y"].str.replace(".", ",")
    names = np.array(["a", "b", "z", "c d", "Ab", "aB", "new", "lone", "tiny"])[ids]
    rows["unique_id"] = np.where(day % 2, names, np.char.add(names, "\u00a0"))
    first = ids.map({6: 54, 7: 59, 8: 58}).fillna(0)
    rows = rows[day >= first].assign(ds=lambda t: t["ds"].dt.strftime("%d/%m/%Y"))
    rows, ahead = rows.sample(frac=1, random_state=1), day >= 60
    return rows.loc[~ahead[rows.index]], rows.loc[ahead[rows.index]].drop(columns="y")


def forecast(table, future, **options):
    return forecast_table(
        PlugInAR(1), table, 4, future=future, on_error="skip", **options
    )


def filled(table, future, **options):
    return forecast_table(PlugInAR(1), table, 4, fill=0, on_error="skip", **options)


def backtest(table, future, **options):
    models = {"one": PlugInAR(1), "two": PlugInAR(2)}
    return backtest_table(models, table, 4, n_windows=2, regressors="offer", **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("call", "route"),
    [(forecast, route) for route in ROUTES]
    + [(call, route) for call in (filled, backtest) for route in ("chunks", "dask 7")],
)
def test_one_answer(call, route, monkeypatch):
    tables = awkward()
    expected, told = with_warnings(call, *tables)
    assert len(told) == 3  # letter case, explosive, and too short
    result, also_told = with_warnings(ROUTES[route], call, tables, monkeypatch)
    pd.testing.assert_frame_equal(result, expected, rtol=1e-7)
    assert also_told == told


def test_a_short_series_follows_the_table():
    result, _ = with_warnings(forecast, *awkward())
    assert result["ds"][result["unique_id"] == "new"].tolist() == DATES[60:].tolist()


def test_other_series_dates_do_not_set_a_calendar():
    table = sales(pd.date_range("2022-05-02", periods=140), 2, share_sold=1)
    table = table[(table["ds"].dt.day_of_week < 5) == (table["unique_id"] == 0)]
    days = forecast_table(PlugInAR(1), table, 3)["ds"].dt.day_of_week
    assert days.tolist() == [0, 1, 2, 5, 6, 5]


@pytest.mark.slow
@pytest.mark.parametrize(
    "types",
    [
        {"unique_id": "category"},
        {"ds": "date32[pyarrow]"},
        {"ds": "timestamp[s][pyarrow]"},
    ],
    ids=str,
)
def test_dask_declares_and_keeps_types(types):
    whole = sales(DATES, 5, share_sold=1).assign(x=lambda t: np.sin(t.index))
    table, future = (
        whole[whole["ds"] < DATES[60]].astype(types),
        whole.drop(columns="y"),
    )
    with dask.config.set(scheduler="synchronous"):
        lazy = forecast(dd.from_pandas(table, 3), future)
        result = lazy.compute().sort_values(["unique_id", "ds"], ignore_index=True)
    assert lazy.dtypes.astype(str).equals(result.dtypes.astype(str))
    pd.testing.assert_frame_equal(
        result, forecast(table, future), check_categorical=False
    )
