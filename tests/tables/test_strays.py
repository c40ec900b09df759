"""A few stray rows are named, and do not decide the frequency."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest

from skur import MultistepAverager, PlugInAR, SeriesError, forecast_table
from tests.helpers import no_warnings
from tests.tables import samples
from tests.tables.routes import ROUTES
from tests.tables.samples import assert_same_table, open_dates, sales

DAYS = pd.date_range("2021-05-03", periods=90)
HOURS = pd.date_range("2021-05-03", periods=300, freq="h")
MONTHS = pd.date_range("2017", periods=40, freq="MS")


run = partial(samples.run, horizon=2, fill=0)


def moved(dates, places, by, n_series=3):
    """Full series, of which the first has some rows at other times."""
    table = sales(dates, n_series, share_sold=1)
    table.loc[places, "ds"] += by
    return table


OFF_GRID = {
    "noon": (DAYS, [20, 50, 51], pd.Timedelta(hours=12)),
    "first row": (DAYS, [0], pd.Timedelta(minutes=7)),
    "last row": (DAYS, [89], pd.Timedelta(hours=9)),
    "weekdays": (open_dates(range(5), 60), [31], pd.Timedelta(hours=1)),
    "half past": (HOURS, [7], pd.Timedelta(minutes=30)),
    "Thursday": (DAYS[::7], [12], pd.Timedelta(days=3)),
    "mid-month": (MONTHS, [9], pd.Timedelta(days=14)),
    "month end": (MONTHS + pd.offsets.MonthEnd(), [4], pd.Timedelta(days=-1)),
    "quarters": (MONTHS[::3], [5], pd.DateOffset(months=1)),
    "twice a month": (
        pd.date_range("2020", periods=30, freq="SMS"),
        [8],
        pd.Timedelta(days=2),
    ),
    "integers": (pd.Index(range(0, 200, 5)), [3], 2),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", OFF_GRID)
def test_rows_between_the_dates_are_named(name):
    table = moved(*OFF_GRID[name])
    stray = table["ds"][OFF_GRID[name][1][0]]
    for rows in (table, table[table["unique_id"] == 0]):
        with pytest.raises(SeriesError, match=f"first at {stray}") as caught:
            run(rows)
        assert (caught.value.code, caught.value.keys) == ("off_frequency", [0])
    with pytest.warns(UserWarning, match="Skipped 1 series"):
        result = run(table, on_error="skip")
    assert_same_table(result, run(table[table["unique_id"] > 0]))


def test_strays_on_every_date_of_a_large_table_are_still_few():
    table = moved(DAYS[:30], 31 * np.arange(30), pd.Timedelta(hours=12), n_series=120)
    with pytest.raises(SeriesError) as caught:
        run(table)
    assert caught.value.keys == list(range(30))


@pytest.mark.parametrize("has_freq", [False, True])
@pytest.mark.parametrize(
    ("dates", "place", "by"),
    [
        (DAYS, 40, pd.DateOffset(years=1)),
        (open_dates(range(5), 60), 40, pd.DateOffset(weeks=52)),
        (MONTHS, 39, pd.DateOffset(years=1)),
        (HOURS, 5, pd.DateOffset(months=1)),
    ],
    ids=["days", "weekdays", "months", "hours"],
)
def test_a_late_row_is_named_and_is_the_last_date(dates, place, by, has_freq):
    table = moved(dates, [place], by)
    late, freq = table["ds"][place], dates.freq or "B"
    with pytest.warns(UserWarning, match=f"Series 0 has a stray row at {late}"):
        result = run(table, freq=freq if has_freq else None)
    following = pd.date_range(late, periods=3, freq=freq)[1:]
    assert result["ds"].tolist() == following.tolist() * 3


@pytest.mark.parametrize(
    ("dates", "by", "message"),
    [
        (DAYS, pd.DateOffset(years=-10), "long before"),
        (open_dates(range(5), 60), pd.DateOffset(weeks=-520), "long before"),
        (DAYS, pd.DateOffset(years=90), "too long to fill"),
        (HOURS, pd.DateOffset(years=180), "too long to fill"),
    ],
    ids=range(4),
)
def test_an_early_or_a_remote_row_moves_no_other_series(dates, by, message):
    table = moved(dates, [40], by)
    named = f"Series 0 has a stray row at {table['ds'][40]}.*{message}"
    with pytest.warns(UserWarning, match=named):
        result = run(table, on_error="skip")
    sound = table[table["unique_id"] > 0]
    assert_same_table(result[result["unique_id"] > 0], run(sound))


def test_many_mistyped_dates_in_a_large_table_are_still_few():
    table = moved(DAYS, 91 * np.arange(8), pd.DateOffset(years=20), n_series=12)
    with pytest.raises(SeriesError, match="too long to fill") as caught:
        run(table)
    assert caught.value.keys == list(range(8))


def test_a_past_closure_hides_no_mistyped_year():
    dates = DAYS[:40].append(DAYS[40:] + pd.Timedelta(days=100))
    with pytest.warns(UserWarning, match="Series 0 has a stray row at 2022"):
        run(moved(dates, [80], pd.DateOffset(years=1)))


@pytest.mark.parametrize("fill", [0, None])
def test_totals_on_the_day_that_shops_reopen(fill):
    table = sales(DAYS[:50].append(DAYS[-1:]), 3, share_sold=1)
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = forecast_table(PlugInAR(1), table, 1, fill=fill, totals=True)
    assert result["ds"].tolist() == [DAYS[-1] + pd.Timedelta(days=1)] * 4
    assert any(f"stray row at {DAYS[-1]}" in str(each.message) for each in caught)


@pytest.mark.filterwarnings("ignore:.*stray row")
@pytest.mark.parametrize("last_day", [91, 100, 150, 400])
def test_a_last_sale_counts_however_late_it_is(last_day):
    table = sales(pd.date_range("2020-02-03", periods=last_day + 1), 3, share_sold=1)
    day = table.groupby("unique_id").cumcount()
    is_sold = (day < 90) | ((day == last_day) & (table["unique_id"] == 1))
    assert_same_table(run(table[is_sold]), run(table.assign(y=table["y"] * is_sold)))


def test_one_date_mistyped_in_all_series_is_refused():
    table = moved(DAYS, [9, 99, 189], pd.DateOffset(years=20))
    with pytest.raises(SeriesError, match="2041-05-12") as caught:
        run(table)
    assert (caught.value.code, caught.value.keys) == ("stray_date", [0, 1, 2])


@pytest.mark.parametrize(
    ("dates", "stray"),
    [
        (open_dates(range(5), 50), "2022-02-06 00:00"),
        (pd.date_range("2022-01-03 09:00", periods=280, freq="bh"), "2022-01-12 03:00"),
    ],
    ids=["Sunday", "night"],
)
def test_a_row_when_all_is_closed_is_named(dates, stray):
    table = sales(dates, 2, share_sold=1)
    table.loc[len(table)] = [1, pd.Timestamp(stray), 3.0]
    with pytest.warns(UserWarning, match=f"Series 1 has a stray row at {stray}"):
        run(table)


def test_daily_rows_at_any_time_of_day_are_named():
    hours = np.random.default_rng(0).integers(24, size=60)
    table = moved(DAYS[:30], np.arange(60), pd.to_timedelta(hours, "h"), 2)
    with pytest.warns(UserWarning, match="one row a day.*Likewise 1 more"):
        run(table)


def test_sales_that_die_out_are_no_strays():
    table = sales(pd.date_range("2020-02-03", periods=130), 6, share_sold=1)
    day = table.groupby("unique_id").cumcount()
    is_sold = (day < 90) | (day.isin([92, 102, 129]) & (table["unique_id"] == 0))
    with no_warnings():
        result = run(table[is_sold])
    assert_same_table(result, run(table.assign(y=table["y"] * is_sold)))


def test_a_mistyped_year_is_named_without_fill():
    table = moved(DAYS, [130], pd.DateOffset(years=1))
    with pytest.warns(UserWarning, match="Series 1 has a stray row at 2022-06-12"):
        forecast_table(PlugInAR(1), table, 1)


@pytest.mark.slow
@pytest.mark.parametrize("route", ["chunks", "polars", "dask 7"])
def test_every_route_finds_the_same_strays(route, monkeypatch):
    table = moved(DAYS, [20], pd.Timedelta(hours=12), n_series=5)
    table.loc[100, "ds"] += pd.DateOffset(years=30)
    with pytest.warns(UserWarning, match="Skipped 1 series") as caught:
        result = ROUTES[route](lambda t: run(t, on_error="skip"), [table], monkeypatch)
    assert len(caught) == 2
    assert_same_table(result, run(table[table["unique_id"] > 1]))


@pytest.mark.slow
@pytest.mark.parametrize("n_series", [1, 4])
@pytest.mark.parametrize("share_sold", [0.04, 0.1, 0.3])
def test_sparse_sales_and_a_closure_are_no_strays(share_sold, n_series):
    dates = pd.date_range("2020-02-03", periods=400)
    table = sales(dates, n_series, share_sold=share_sold)
    table.loc[table["ds"].between(dates[250], dates[330]), "y"] = 0
    table.loc[table["ds"] == dates[-1], "y"] = 1
    with no_warnings():
        assert_same_table(run(table[table["y"] > 0]), run(table))


@pytest.mark.parametrize(
    "freq", ["REQ-L-DEC-FRI-4", pd.offsets.LastWeekOfMonth(weekday=5)]
)
def test_fiscal_periods_are_not_filled_as_weeks(freq):
    dates = pd.date_range("2001", periods=34, freq=freq)
    table = sales(dates[:32], share_sold=1).drop(index=9)
    with pytest.raises(ValueError, match="Pass freq"):
        run(table)
    assert run(table, freq=freq)["ds"].tolist() == dates[32:].tolist()


@pytest.mark.parametrize(
    ("times", "name"),
    [
        ((DAYS - pd.Timestamp("1899-12-30")).days, "Excel"),
        ((DAYS[::7] - pd.Timestamp("1899-12-30")).days, "Excel"),
        (DAYS.as_unit("s").asi8, 'unit="s"'),
        (HOURS.as_unit("ms").asi8, 'unit="ms"'),
    ],
    ids=range(4),
)
def test_dates_as_a_count_are_named(times, name):
    with pytest.warns(UserWarning, match=name):
        result = forecast_table(MultistepAverager(), sales(times, share_sold=1), 1)
    assert result["ds"].item() == 2 * times[-1] - times[-2]


def test_a_day_without_a_midnight_is_no_stray():
    days = pd.date_range("2023-07-20", periods=80)
    days = days.tz_localize("America/Santiago", nonexistent="shift_forward")
    assert days.hour.max() == 1
    with no_warnings(UserWarning):
        run(sales(days, share_sold=1))
