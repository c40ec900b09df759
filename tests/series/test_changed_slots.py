"""Weekdays and hours that a series has given up, or has taken up."""

import numpy as np
import pandas as pd
import pytest
from sktime.forecasting.trend import TrendForecaster

from skur import (
    MultistepAverager,
    PlugInAR,
    SeriesError,
    SeriesWarning,
    backtest_table,
    forecast_table,
)
from tests.helpers import assert_close, assert_same, no_warnings, panel, reloaded
from tests.series.samples import by_slot, noisy, opening, slots_in_a_week

pytestmark = pytest.mark.filterwarnings("ignore:.*now count as closed")

DAILY, WEEKDAYS = (range(7),), (range(5),)
CHANGES = {
    "weekends": (DAILY, WEEKDAYS),
    "Mondays": (DAILY, (range(1, 7),)),
    "Fridays": (WEEKDAYS, (range(4),)),
    "all but three days": (DAILY, ([0, 2, 4],)),
    "evenings": ((range(6), (15, 20)), (range(6), (15, 18))),
    "an hour later": ((range(5), (9, 12)), (range(5), (10, 13))),
}


def changed(before, after, weeks_ago, tz=None):
    """Return the values of 14 weeks before a change and some after, and a next week."""
    start = pd.Timestamp("2023-02-06") + pd.Timedelta(weeks=14)
    old = opening(*before, weeks=14, tz=tz)
    new = opening(*after, start=start, weeks=weeks_ago + 1, tz=tz)
    n_slots = slots_in_a_week(new)
    return noisy(old.append(new[:-n_slots])), new[-n_slots:]


def as_table(y):
    return y.rename("y").rename_axis("ds").reset_index().assign(unique_id="shop")


def model():
    return PlugInAR(1, sp=5)


Y, AHEAD = changed(DAILY, WEEKDAYS, 9)
ON_WEEKDAYS = Y[Y.index.day_of_week < 5]


@pytest.mark.slow
@pytest.mark.parametrize("weeks_ago", [5, 11, 60])
@pytest.mark.parametrize("is_reversed", [False, True], ids=["given up", "taken up"])
@pytest.mark.parametrize("name", CHANGES)
def test_the_forecasts_keep_the_new_times(name, is_reversed, weeks_ago):
    change = CHANGES[name][::-1] if is_reversed else CHANGES[name]
    y, ahead = changed(*change, weeks_ago, tz="Europe/Rome")
    forecasts = PlugInAR(1, sp=len(ahead)).fit(y).predict(len(ahead))
    assert forecasts.index.equals(ahead)
    assert_close(forecasts, by_slot(ahead), atol=0.1)


def test_the_unused_values_are_counted_in_a_warning_that_names_their_series():
    y = panel({"steady": ON_WEEKDAYS, "shop": Y})
    with pytest.warns(
        SeriesWarning, match="since 2023-05-14.*Its 28 earlier"
    ) as caught:
        forecasts = model().fit(y).predict(5)
    assert (caught[0].message.code, caught[0].message.keys) == (
        "abandoned_times",
        ["shop"],
    )
    assert_close(forecasts.loc["shop"], forecasts.loc["steady"])


def test_three_empty_weekends_are_a_gap():
    y, _ = changed(DAILY, WEEKDAYS, 4)
    assert model().fit(y).predict(1).index.day_name()[0] == "Saturday"


def test_rows_of_nan_are_missing_values_and_may_be_followed_by_values():
    whole = noisy(pd.date_range(Y.index[0], AHEAD[-1] + pd.Timedelta(days=2)))
    y = Y.reindex(whole.index[:-7])
    with no_warnings(SeriesWarning):
        fitted = PlugInAR(1, sp=7).fit(y)
        assert_close(fitted.predict(7), by_slot(whole.index[-7:]), atol=0.1)
        forecasts = fitted.update(whole[-7:], update_params=False).predict(7)
    assert_close(forecasts, by_slot(whole.index[-7:]), atol=0.1)


def test_the_columns_of_a_wide_y_close_a_time_together():
    y = pd.DataFrame({"shop": Y, "steady": ON_WEEKDAYS})
    forecasts = model().fit(y).predict(5)
    assert forecasts.index.equals(AHEAD)
    assert_close(forecasts["shop"], forecasts["steady"])
    y["weekends"] = Y.drop(ON_WEEKDAYS.index)
    assert PlugInAR(1).fit(y).predict(1).index.day_name()[0] == "Saturday"


@pytest.mark.parametrize("refit", [True, False])
def test_an_update_may_repeat_the_unused_values(refit):
    found, expected = (
        model().fit(each[:"2023-07-05"]).update(each, update_params=refit).predict(9)
        for each in (Y, ON_WEEKDAYS)
    )
    assert found.index.equals(expected.index)
    assert_close(found, expected)


@pytest.mark.parametrize("n_days", [6, 7, 9])
def test_times_that_come_back_wait_for_a_refit(n_days):
    days = noisy(pd.date_range(AHEAD[0], periods=14))
    first, rest = days[:n_days], days[n_days:]
    with pytest.warns(SeriesWarning, match="its fit counts as closed") as caught:
        fitted = model().fit(Y).update(first, update_params=False)
    assert caught[-1].message.code == "reopened_times"
    weekdays = first[first.index.day_of_week < 5]
    expected = model().fit(ON_WEEKDAYS).update(weekdays, update_params=False)
    assert_same(fitted.predict(5), expected.predict(5))
    expected = model().fit(pd.concat([Y, days]))
    assert_same(fitted.update(rest).predict(7), expected.predict(7))


def test_times_that_stop_during_updates_stay_open_until_a_refit():
    fitted = PlugInAR(1).fit(Y[:70]).update(Y[70:-1], update_params=False)
    assert fitted.predict(2).index.day_name()[-1] == "Saturday"
    assert fitted.update(Y[-1:]).predict(5).index.equals(AHEAD)


def test_the_unused_values_are_saved_and_return_when_their_times_reopen():
    week = noisy(pd.date_range(AHEAD[0], periods=7))
    fitted = model().fit(Y[:-3]).update(Y[-3:], update_params=False)
    fitted = reloaded(fitted).update(week)
    assert_same(fitted.predict(7), model().fit(pd.concat([Y, week])).predict(7))


@pytest.mark.parametrize("forecaster", [MultistepAverager(), TrendForecaster()])
def test_a_forecast_of_a_table_treats_them_as_always_closed(forecaster):
    with pytest.warns(SeriesWarning, match="'shop' has had no value since"):
        found = forecast_table(forecaster, as_table(Y), 5)
    expected = forecast_table(forecaster, as_table(ON_WEEKDAYS), 5)
    pd.testing.assert_frame_equal(found, expected)


def two_shops(days=range(7)):
    """Return 26 weeks of two shops, of which "b" has no Wednesdays in the last nine."""
    a = noisy(opening(days, weeks=26)) + 50
    b = 2 * a[(a.index.day_of_week != 2) | (a.index < a.index[-9 * len(days)])]
    return pd.concat(
        [as_table(a).assign(unique_id="a"), as_table(b).assign(unique_id="b")]
    )


TABLE_OPTIONS = [
    {},
    {"totals": True},
    {"fill": 0},
    {"freq": "D"},
    {"cumulative": True},
    {"refit": False},
    {"totals": True, "cumulative": True, "refit": False},
]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::skur.SeriesWarning")
@pytest.mark.parametrize("options", TABLE_OPTIONS, ids=str)
def test_a_backtest_keeps_the_actual_values_and_reads_no_later_rows(options):
    table = two_shops()
    found = backtest_table(PlugInAR(1), table, 7, n_windows=11, **options)
    sums = table.groupby("ds")["y"].sum()
    for _, rows in found[found["cutoff"] == found["cutoff"].min()].groupby(
        "unique_id", dropna=False
    ):
        own = table[table["unique_id"] == rows["unique_id"].iloc[0]]
        expected = (own.set_index("ds")["y"] if len(own) else sums)[rows["ds"]]
        is_summed = options.get("cumulative")
        assert_close(rows["actual"], expected.cumsum() if is_summed else expected)

    # In the first case Wednesdays have not yet closed, and in the second they have.
    for n_windows in (4, 9):
        end = table["ds"].max() - pd.Timedelta(weeks=11 - n_windows)
        earlier = table[table["ds"] <= end]
        expected = backtest_table(
            PlugInAR(1), earlier, 7, n_windows=n_windows, **options
        )
        same_windows = found[found["ds"] <= end].reset_index(drop=True)
        pd.testing.assert_frame_equal(same_windows, expected)


@pytest.mark.filterwarnings("ignore::skur.SeriesWarning")
@pytest.mark.parametrize("totals", [False, True])
@pytest.mark.parametrize("pool", [False, True])
def test_a_window_forecasts_as_the_table_would_at_its_cutoff(pool, totals):
    table, forecaster = two_shops(), MultistepAverager(pool=pool)
    found = backtest_table(forecaster, table, 7, n_windows=1, totals=totals)
    known = table[table["ds"] <= found["cutoff"][0]]
    expected = forecast_table(forecaster, known, 7, totals=totals)
    both = found.merge(expected, on=["unique_id", "ds"])
    assert len(both) >= 13
    assert_close(both["forecast_x"], both["forecast_y"])
    is_closed = (found["unique_id"] == "b") & (found["ds"].dt.day_of_week == 2)
    assert found.loc[is_closed, "forecast"].tolist() == [0]


@pytest.mark.filterwarnings("ignore::skur.SeriesWarning")
@pytest.mark.parametrize("days", [range(7), range(5)], ids=["daily", "weekdays"])
def test_a_total_is_fitted_to_the_true_sum(days):
    seen = []

    class Spy(TrendForecaster):
        def fit(self, y, X=None, fh=None):
            seen.append(y)
            return super().fit(y, X, fh)

    table = two_shops(days)
    found = forecast_table(Spy(), table, len(days), totals=True)
    (total,) = (y for y in seen if y.index.names[0] == "total")
    assert_close(total.iloc[:, 0], table.groupby("ds")["y"].sum())
    is_closed = (found["unique_id"] == "b") & (found["ds"].dt.day_of_week == 2)
    assert found.loc[is_closed, "forecast"].tolist() == [0]


def test_a_shop_that_is_left_with_one_day_a_week_stays_in_a_backtest():
    y, _ = changed(DAILY, ([0],), 9)
    found = backtest_table(PlugInAR(2, sp=7), as_table(y), 7, n_windows=1)
    assert_close(found[["actual", "forecast"]].iloc[-1], [y.iloc[-1]] * 2, atol=0.1)


def test_under_fill_no_time_is_empty():
    filled = as_table(Y.asfreq("D", fill_value=0.0))
    found = forecast_table(model(), as_table(Y), 7, fill=0)
    assert_close(found["forecast"], forecast_table(model(), filled, 7)["forecast"])


@pytest.mark.parametrize("pattern", ["steady", "dying", "a long gap"])
def test_chance_and_gaps_close_nothing(pattern):
    dates = pd.date_range("2022-01-03", periods=300)
    share = {
        "steady": 0.75,
        "dying": np.linspace(1.5, 0.1, 300),
        "a long gap": (np.arange(300) < 220) | (np.arange(300) > 296),
    }[pattern]
    has_row = np.random.default_rng(5).random((40, 300)) < share
    y = panel({f"s{n}": noisy(dates[kept]) for n, kept in enumerate(has_row)})
    with no_warnings(SeriesWarning):
        PlugInAR(1).fit(y)


@pytest.mark.parametrize("after", [([3],), DAILY], ids=["moved", "daily"])
def test_weekly_values_are_neither_dropped_nor_taken_for_days(after):
    old = pd.date_range("2020-01-06", "2023-01-30", freq="W-MON")
    with pytest.raises(SeriesError, match="irregular"):
        PlugInAR(1).fit(noisy(old.append(opening(*after, weeks=6))))
