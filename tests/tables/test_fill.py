"""`fill` and `freq`."""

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
)
from tests.helpers import assert_close
from tests.tables import samples
from tests.tables.samples import assert_same_table, open_dates, sales

run = partial(samples.run, horizon=8)


CALENDARS = {
    "days": pd.date_range("2022-01-03", periods=150),
    "six days": open_dates(range(6), 150),
    "weekdays": open_dates(range(5), 150),
    "Thursdays": pd.date_range("2020", periods=90, freq="W-THU"),
    "month ends": pd.date_range("2012", periods=90, freq="ME"),
    "hours in a zone": pd.date_range("2022-03-20", periods=300, freq="h", tz="CET"),
    "periods": pd.period_range("2012", periods=90, freq="M"),
    "integers": pd.Index(range(1500, 1950, 5)),
}


@pytest.mark.slow
@pytest.mark.parametrize("n_series", [1, 6])
@pytest.mark.parametrize("name", CALENDARS)
def test_an_extract_gives_the_full_tables_result(name, n_series):
    table = sales(CALENDARS[name], n_series, share_sold=0.35)
    table.loc[table["unique_id"].eq(0) & table["ds"].eq(CALENDARS[name][-1]), "y"] = 2
    assert_same_table(run(table[table["y"] > 0], fill=0), run(table))


def test_a_weekday_without_sales_in_one_series_is_no_closed_day():
    table = sales(CALENDARS["days"], 2, share_sold=1)
    table.loc[table["unique_id"].eq(1) & (table["ds"].dt.day_of_week != 5), "y"] = 0
    table = table[table["unique_id"].eq(0) | (table["ds"] >= "2022-01-08")]
    assert_same_table(run(table[table["y"] > 0], fill=0), run(table))


@pytest.mark.slow
def test_every_date_of_freq_is_a_step():
    table = sales(open_dates(range(5), 63), share_sold=1)
    whole = table.set_index("ds").asfreq("D").assign(unique_id=0).reset_index()
    assert_same_table(run(table, freq="D"), run(whole))
    assert_same_table(run(table, freq="D", fill=0), run(whole.fillna(0)))
    holes = table.index.isin([20, 60])
    with_nan = table.assign(y=table["y"].mask(holes))
    assert_same_table(run(table[~holes], freq="B"), run(with_nan))


@pytest.mark.parametrize(
    ("freq", "following"),
    [("W", "2024-03-08"), ("MS", "2024-04-01"), ("6h", "2024-03-01 06:00")],
)
def test_freq_continues_a_lone_date(freq, following):
    table = pd.DataFrame({"ds": ["2024-03-01"], "y": 4})
    result = forecast_table(MultistepAverager(), table, 1, id_col=None, freq=freq)
    assert result["ds"].item() == pd.Timestamp(following)


def test_filled_dates_take_their_regressors_from_future():
    dates = CALENDARS["days"]
    whole = sales(dates, 2, share_sold=0.7).assign(
        heat=lambda t: np.sin(t["ds"].dt.day)
    )
    table, future = whole[whole["ds"] < dates[-8]].copy(), whole.drop(columns="y")
    table.loc[table["ds"] == dates[-9], "y"] = 1
    extract, expected = table[table["y"] > 0], run(table, future=future)
    assert_same_table(run(extract, future=future, fill=0), expected)
    shared = future[["ds", "heat"]].drop_duplicates()
    assert_same_table(run(extract, future=shared, fill=0), expected)
    with pytest.raises(SeriesError, match=r"lacks the regressor 'heat'.*bias"):
        run(extract, future=future[future["ds"] >= dates[-8]], fill=0)


DAYS = sales(CALENDARS["days"], share_sold=0.2)
MONTHS = sales(CALENDARS["month ends"][-30:], share_sold=1).assign(unique_id=9)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (DAYS[DAYS["y"] > 0], {}, "fill=0 or freq"),
        (DAYS, {"freq": "W"}, "off freq, first at 2022-01-04"),
        (DAYS, {"freq": "often"}, "pandas frequency"),
        (DAYS, {"freq": "-1D"}, "pandas frequency"),
        (DAYS, {"freq": 1}, "does not suit"),
        (DAYS.assign(ds=DAYS.index), {"freq": "D"}, "does not suit"),
        (DAYS, {"fill": "zero"}, "fill must be a number"),
        (DAYS[:1], {"fill": 0}, "Pass freq"),
        (DAYS, {"fill": 0, "freq": "s"}, "150 rows over"),
        (pd.concat([DAYS, MONTHS]), {"fill": 0}, "Series 9 keeps a coarser calendar"),
    ],
    ids=range(10),
)
def test_errors(table, options, message):
    with pytest.raises(ValueError, match=message):
        run(table, **options)


def promoted_sales(dates, n_series=2):
    table = sales(dates, n_series, share_sold=0.7)
    table["promo"] = table["ds"].dt.day % 4 == 0
    return table.assign(y=table["y"] * (1 + table["promo"]))


@pytest.mark.slow
@pytest.mark.parametrize("totals", [None, True])
@pytest.mark.parametrize("source", ["by series", "shared", "only in future"])
def test_a_backtest_takes_the_regressors_of_filled_dates_from_future(source, totals):
    table = promoted_sales(CALENDARS["days"])
    extract, future = table[table["y"] > 0], table.drop(columns="y")
    if source != "by series":
        future = future[["ds", "promo"]].drop_duplicates()
    named = "promo"
    if source == "only in future":
        extract, named = extract.drop(columns="promo"), None
    options = {"horizon": 4, "totals": totals, "fill": 0}
    pd.testing.assert_frame_equal(
        backtest_table(
            PlugInAR(1), extract, regressors=named, future=future, **options
        ),
        backtest_table(PlugInAR(1), table, regressors="promo", **options),
    )


def test_a_backtest_does_not_guess_the_regressors_of_filled_dates():
    extract = promoted_sales(CALENDARS["days"]).query("y > 0")
    with pytest.raises(SeriesError, match="Pass as future") as caught:
        backtest_table(PlugInAR(1), extract, 4, fill=0, regressors="promo")
    assert caught.value.code == "exog_not_filled"


@pytest.mark.parametrize("row", [-2, -5], ids=["in the window", "at the cutoff"])
def test_a_row_of_nan_in_a_backtest_is_like_an_absent_date(row):
    table = promoted_sales(CALENDARS["days"], 1).astype({"promo": float})
    with_nan = table.copy()
    with_nan.loc[table.index[row], ["y", "promo"]] = np.nan
    results = [
        backtest_table(PlugInAR(1, exog_lags=1), t, 4, n_windows=1, regressors="promo")
        for t in (with_nan, with_nan.dropna())
    ]
    pd.testing.assert_frame_equal(*results)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*by interpolation")
@pytest.mark.parametrize("absent", ["one day", "Wednesdays"])
def test_absent_weekdays_keep_their_regressors_in_a_backtest_with_totals(absent):
    table = promoted_sales(CALENDARS["weekdays"])
    is_absent = table["ds"].dt.day_of_week == 2
    if absent == "one day":
        is_absent &= table["ds"] == table["ds"][is_absent].max()
    table = table[~(is_absent & (table["unique_id"] == 0))]
    result = backtest_table(PlugInAR(1), table, 4, regressors="promo", totals=True)
    assert len(result) == 3 * 3 * 4
    assert result["forecast"].notna().all()


def test_a_table_of_one_date_needs_freq_for_totals():
    table = sales(CALENDARS["days"][:1], 2, share_sold=1)
    with pytest.raises(ValueError, match=r"single date.*Pass freq"):
        forecast_table(MultistepAverager(), table, 1, totals=True)
    result = forecast_table(MultistepAverager(), table, 1, totals=True, freq="D")
    assert_close(result["forecast"], [*table["y"], table["y"].sum()])


@pytest.mark.parametrize("cumulative", [False, True])
def test_a_backtest_may_start_from_a_closed_day_after_an_absent_one(cumulative):
    table = promoted_sales(pd.date_range(end="2024-06-27", periods=150), 3)
    is_empty = (table["ds"].dt.day_of_week == 6) | (table["unique_id"] == 2)
    table = table.assign(y=table["y"].mask(is_empty))
    table = table[table["ds"] != "2024-06-22"]  # the Saturday before the cutoff
    with pytest.warns(UserWarning, match="2 is too short"):
        result = backtest_table(
            PlugInAR(2),
            table,
            4,
            n_windows=1,
            regressors="promo",
            cumulative=cumulative,
        )
    assert result["cutoff"].tolist() == 8 * [pd.Timestamp("2024-06-23")]
    assert result["forecast"].notna().all()
