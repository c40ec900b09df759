"""Dates across a change of the clocks, with their zone or without."""

import pandas as pd
import polars as pl
import pytest

from skur import PlugInAR, backtest_table, forecast_table
from skur._tables.parsing.zones import localize_rows
from tests.tables.routes import ROUTES
from tests.tables.samples import assert_same_table, sales, through_csv


def local(start, n, freq, zone):
    wall = pd.date_range(start, periods=n, freq=freq)
    return wall.tz_localize(zone, nonexistent="shift_forward")


def in_utc(table):
    names = table.columns.intersection(["ds", "cutoff"])
    return table.assign(**{name: table[name].dt.tz_convert("UTC") for name in names})


OFFICE = local("2022-02-14", 24 * 40, "h", "America/Chicago")
CALENDARS = {
    "days": local("2022-02-20", 60, "D", "America/New_York"),
    "mornings": local("2022-03-01 06:30", 60, "D", "Australia/Sydney"),
    "weekdays": local("2022-09-05", 60, "B", "Europe/London"),
    "weeks": local("2021-01-03", 60, "W", "Europe/Helsinki"),
    "a change ahead": local("2021-09-01", 209, "D", "Europe/Madrid"),
    "months": local("2016", 60, "MS", "Europe/Rome"),
    "no midnight": local("2022-08-01", 60, "D", "America/Santiago"),
    "open hours": OFFICE[(OFFICE.hour >= 9) & (OFFICE.hour < 15)],
    "six hours": local("2022-03-17", 60, "6h", "Europe/Paris"),
}
FORMS = {
    "text": through_csv,
    "objects": lambda t: t.assign(ds=t["ds"].astype(str).map(pd.Timestamp)),
    "UTC": in_utc,
}


@pytest.mark.slow
@pytest.mark.parametrize("fill", [None, 0])
@pytest.mark.parametrize("name", CALENDARS)
def test_offsets_give_the_result_of_their_zone(name, fill):
    dates = CALENDARS[name]
    table = sales(dates[:-3], 2, share_sold=1).drop(index=30)
    expected = forecast_table(PlugInAR(1, sp=2), table, 3, fill=fill)
    assert expected["ds"].tolist() == 2 * dates[-3:].tolist()
    result = forecast_table(PlugInAR(1, sp=2), through_csv(table), 3, fill=fill)
    assert_same_table(result, in_utc(expected))


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_a_backtest_joins_back(form):
    table = sales(CALENDARS["days"], share_sold=1)
    result = backtest_table(PlugInAR(1), FORMS[form](table), 15, fill=0)
    expected = in_utc(backtest_table(PlugInAR(1), table, 15))
    assert result["ds"].tolist() == expected["ds"].tolist()
    assert result["forecast"].tolist() == pytest.approx(expected["forecast"].tolist())


@pytest.mark.slow
@pytest.mark.parametrize("route", ["polars", "dask 7"])
def test_days_that_were_converted_to_utc(route, monkeypatch):
    table = sales(CALENDARS["mornings"], 3, share_sold=1)
    result = ROUTES[route](
        lambda t: forecast_table(PlugInAR(1), t, 2, fill=0),
        [in_utc(table)],
        monkeypatch,
    )
    assert_same_table(result, in_utc(forecast_table(PlugInAR(1), table, 2)))


@pytest.mark.slow
@pytest.mark.parametrize("freq", ["D", "B", "MS", "6h"])
def test_dates_that_are_regular_in_utc_stay_there(freq):
    table = sales(local("2022-03-20", 40, freq, "UTC"), share_sold=1)
    text = through_csv(table.assign(ds=table["ds"].dt.tz_convert("Europe/Prague")))
    one, other = (forecast_table(PlugInAR(1), t, 3, freq=freq) for t in (text, table))
    assert_same_table(one, other)


def test_a_freq_of_hours_may_follow_the_wall_clock():
    dates = CALENDARS["six hours"]
    table = through_csv(sales(dates[:-2], share_sold=1))
    result = forecast_table(PlugInAR(1), table, 2, freq="6h")
    assert result["ds"].tolist() == dates[-2:].tolist()


def test_future_may_lie_across_the_change():
    whole = sales(CALENDARS["days"][:25], share_sold=1).assign(x=lambda t: t.index % 3)
    table, future = whole[:19], whole[19:].drop(columns="y")
    expected = forecast_table(PlugInAR(1), table, 6, future=future)
    result = forecast_table(
        PlugInAR(1), through_csv(table), 6, future=through_csv(future)
    )
    assert_same_table(in_utc(result), in_utc(expected))


def test_a_stray_beside_a_change_is_named():
    table = sales(CALENDARS["days"], share_sold=1)
    table.loc[40, "ds"] += pd.Timedelta(hours=12)
    for rows in (through_csv(table), pl.from_pandas(in_utc(table))):
        with pytest.raises(ValueError, match="first at 2022-04-01 12:00"):
            forecast_table(PlugInAR(1), rows, 1, fill=0)


def test_days_of_several_zones_are_not_filled_as_hours():
    table = pd.concat(
        through_csv(sales(local("2022-03-01", 50, "D", zone), share_sold=1)).assign(
            unique_id=zone
        )
        for zone in ("Europe/Lisbon", "Europe/Oslo")
    )
    with pytest.raises(ValueError, match="several time zones"):
        forecast_table(PlugInAR(1), table, 1, fill=0)


@pytest.mark.parametrize(
    ("day", "hours", "expected"),
    [
        (
            "2023-10-29",
            [1, 2, 3],
            [("01+0200", 0), ("02+0200", 1), ("02+0100", 1), ("03+0100", 2)],
        ),
        ("2023-10-29", [2, 2], [("02+0200", 0), ("02+0100", 1)]),
        ("2023-03-26", [1, 2, 3], [("01+0100", 0), ("03+0200", 2)]),
        ("2023-03-26", [2], [("03+0200", 0)]),
    ],
    ids=["repeated", "repeated and given twice", "skipped", "skipped and alone"],
)
def test_local_rows_at_a_change_of_the_clocks(day, hours, expected):
    times = pd.Timestamp(day) + pd.to_timedelta(hours, "h")
    one = pd.DataFrame({"ds": times, "row": range(len(hours))})
    rows = pd.concat([one.assign(shop="a"), one.assign(shop="b")])
    result = localize_rows(rows, "ds", ["shop"], "Europe/Paris")
    result = result.sort_values(["shop", "ds"])
    found = zip(result["ds"].dt.strftime("%H%z"), result["row"], strict=True)
    assert list(found) == expected * 2
