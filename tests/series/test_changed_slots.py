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


def test_rows_of_nan_close_a_time_too_even_in_one_column_of_several():
    y = pd.DataFrame({"shop": Y.asfreq("D"), "steady": ON_WEEKDAYS}).assign(other=1.0)
    forecasts = model().fit(y).predict(9)
    assert forecasts.index.equals(pd.date_range(end=AHEAD[-1], periods=9).shift(2))
    assert_close(forecasts["shop"], forecasts["steady"])


@pytest.mark.parametrize("has_blanks", [False, True])
@pytest.mark.parametrize("refit", [True, False])
def test_an_update_may_repeat_the_unused_values(refit, has_blanks):
    y, steady = (each.asfreq("D") if has_blanks else each for each in (Y, ON_WEEKDAYS))
    found, expected = (
        model().fit(each[:"2023-07-05"]).update(each, update_params=refit).predict(9)
        for each in (y, steady)
    )
    assert found.index.equals(expected.index)
    assert_close(found, expected)


def test_the_unused_values_are_saved_and_return_when_their_times_reopen():
    week = noisy(pd.date_range(AHEAD[0], periods=7))
    fitted = model().fit(Y[:-3]).update(Y[-3:], update_params=False)
    fitted = reloaded(fitted).update(week)
    assert_same(fitted.predict(7), model().fit(pd.concat([Y, week])).predict(7))


@pytest.mark.parametrize("forecaster", [MultistepAverager(), TrendForecaster()])
@pytest.mark.parametrize("call", [forecast_table, backtest_table])
def test_a_table_treats_them_as_always_closed(call, forecaster):
    with pytest.warns(SeriesWarning, match="'shop' has had no value since"):
        found = call(forecaster, as_table(Y), 5)
    pd.testing.assert_frame_equal(found, call(forecaster, as_table(ON_WEEKDAYS), 5))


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
