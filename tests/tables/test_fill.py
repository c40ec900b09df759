"""`fill` and `freq`."""

import numpy as np
import pandas as pd
import pytest

from skur import MultistepAverager, PlugInAR, SeriesError, forecast_table
from tests.tables.samples import assert_same_table, open_dates, sales


def run(table, **options):
    return forecast_table(PlugInAR(1), table, 8, **options)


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
