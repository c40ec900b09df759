"""Opening days and hours. Right values come from the formula that made the data."""

import numpy as np
import pandas as pd
import pytest

from skur import MultistepAverager, PlugInAR
from tests.helpers import assert_close, assert_same, panel, series
from tests.series.samples import by_slot, noisy, opening, slots_in_a_week


def dummies(sp):
    return PlugInAR(1, sp=sp)


OPENINGS = {
    "Tuesday to Sunday": opening(range(1, 7)),
    "Sunday to Thursday": opening([0, 1, 2, 3, 6]),
    "weekdays": opening(range(5)),
    "three days": opening([0, 2, 4]),
    "weekends": opening([5, 6]),
    "market days in a zone": opening([1, 5], tz="Europe/Rome"),
    "daytime": opening(range(7), (9, 14)),
    "a short Saturday": opening(range(6), [(9, 15)] * 5 + [(10, 12)]),
    "half hours": opening(range(5), (8, 11), step="30min"),
    "weekdays round the clock": opening(range(5), (0, 24)),
    "spring clock change": opening(range(7), (8, 12), tz="Europe/Rome"),
    "clock change ahead": opening(range(6), (8, 12), "2023-08-25", tz="Europe/Rome"),
    "nights": opening(range(7), (0, 5), "2023-09-04", tz="America/Chicago"),
}


def without_days(dates, places):
    days = dates.normalize().unique()
    return dates[~dates.normalize().isin(days[places])]


@pytest.mark.parametrize("holidays", [[], [3, 8, 9]], ids=["all days", "holidays"])
@pytest.mark.parametrize("name", OPENINGS)
def test_each_open_slot_gets_its_own_value(name, holidays):
    dates = OPENINGS[name]
    sp = slots_in_a_week(dates)
    past, ahead = without_days(dates[:-sp], holidays), dates[-sp:]
    fitted = dummies(sp).fit(noisy(past))
    forecasts = fitted.predict(sp)
    assert forecasts.index.equals(ahead)
    assert_close(forecasts, by_slot(ahead), atol=0.1)
    assert_same(fitted.predict(ahead[1::2]), forecasts[1::2])


@pytest.mark.parametrize("refit", [True, False])
@pytest.mark.parametrize("name", ["weekdays", "three days", "spring clock change"])
def test_an_update_keeps_each_value_in_its_slot(name, refit):
    dates = OPENINGS[name]
    sp = slots_in_a_week(dates)
    y = noisy(without_days(dates[:-sp], [4, -5]))
    fitted = dummies(sp).fit(y[: 5 * sp]).update(y[5 * sp :], update_params=refit)
    assert fitted.predict(sp).index.equals(dates[-sp:])
    assert_close(fitted.predict(sp), by_slot(dates[-sp:]), atol=0.1)


@pytest.mark.parametrize(("days", "hours"), [([0, 1, 3, 4], None), (range(6), (9, 13))])
def test_periods_have_closed_slots_too(days, hours):
    dates = opening(days, hours)
    periods = dates.to_period("h" if hours else "D")
    forecasts = PlugInAR(2).fit(series(index=periods[:-9])).predict(9)
    assert forecasts.index.equals(periods[-9:])
    assert_close(forecasts, PlugInAR(2).fit(series(len(dates) - 9)).predict(9))


@pytest.mark.parametrize("refit", [None, True, False])
@pytest.mark.parametrize("name", ["Sunday to Thursday", "a short Saturday"])
def test_closed_rows_of_nan_take_the_forecast_before_them(name, refit):
    dates = OPENINGS[name]
    sp, step = slots_in_a_week(dates), "h" if dates.hour.any() else "D"
    y = noisy(dates[:-sp]).asfreq(step)
    cut = len(y) if refit is None else -len(y) // 5
    fitted = dummies(sp).fit(y[:cut])
    if refit is not None:
        fitted.update(y[cut:], update_params=refit)
    ahead = pd.date_range(y.index[-1], dates[-1], freq=step)[1:]
    forecasts = fitted.predict(len(ahead))
    assert forecasts.index.equals(ahead)
    assert_close(forecasts, by_slot(dates).reindex(ahead, method="ffill"), atol=0.1)


def test_a_closed_date_can_be_asked_for():
    fitted = dummies(3).fit(noisy(OPENINGS["three days"]))  # to Friday 14 April
    asked = pd.date_range("2023-04-15", periods=7)
    expected = by_slot(opening([0, 2, 4], weeks=12)).reindex(asked, method="ffill")
    assert_close(fitted.predict(asked), expected, atol=0.1)
    bounds = fitted.predict_interval(asked)
    assert bounds.index.equals(asked)
    assert bounds.notna().all(axis=None)


def test_a_value_in_a_closed_slot_needs_a_refit():
    y = noisy(OPENINGS["Tuesday to Sunday"])
    monday = pd.Series([40.0], [y.index[-1] + pd.Timedelta(days=1)])
    with pytest.raises(ValueError, match="update_params=True"):
        PlugInAR(1).fit(y).update(monday, update_params=False)


@pytest.mark.parametrize("n_rows", [1, 2, 5, 22])
def test_a_short_series_borrows_the_calendar_of_the_rest(n_rows):
    dates = OPENINGS["Tuesday to Sunday"]
    y = panel(
        {"old": series(index=dates[:-3]), "new": series(index=dates[-6 - n_rows : -6])}
    )
    assert MultistepAverager().fit(y).predict(2).loc["new"].index.equals(dates[-6:-4])


def test_four_weeks_show_a_calendar_of_their_own():
    weekends, daily = OPENINGS["weekends"], opening(range(7))
    y = panel({"stall": series(index=weekends[:8]), "shop": series(index=daily)})
    assert PlugInAR(1).fit(y).predict(2).loc["stall"].index.equals(weekends[8:10])


def test_one_late_evening_does_not_open_the_nights():
    dates = OPENINGS["daytime"]
    y = series(index=dates.union([pd.Timestamp("2023-02-23 14:00")]))
    assert set(PlugInAR(1).fit(y).predict(40).index.hour) == set(range(9, 15))
    stray = series(index=dates.union([pd.Timestamp("2023-02-23 10:20")]))
    with pytest.raises(ValueError, match="irregular dates, first at 2023-02-23 10:20"):
        PlugInAR(1).fit(stray)


@pytest.mark.slow
def test_days_absent_by_chance_close_nothing():
    dates = pd.date_range("2022-03-07", periods=42)
    for seed in range(30):
        kept = np.r_[np.random.default_rng(seed).random(41) > 0.2, True]
        forecasts = PlugInAR(1).fit(series(index=dates[kept])).predict(7)
        assert forecasts.index.equals(pd.date_range("2022-04-18", periods=7))


@pytest.mark.parametrize("start", ["2022-02-20", "2022-10-05"])
def test_an_hour_of_the_day_follows_the_wall_clock(start):
    dates = pd.date_range(start, periods=24 * 40, freq="h", tz="America/Denver")
    y = (
        pd.Series(10.0 * (dates.hour == 17), dates)
        + series(index=dates, process="I") / 500
    )
    for n in (24 * 15, 24 * 35):
        forecasts = dummies(24).fit(y[:n]).predict(len(y) - n)
        assert set(forecasts[forecasts > 5].index.hour) == {17}


def test_a_week_of_the_year_follows_the_date():
    dates = pd.date_range("2009-01-07", "2021-12-29", freq="W-WED")
    is_peak = (dates.month == 7) & (dates.day >= 3) & (dates.day <= 8)
    y = pd.Series(10.0 * is_peak, dates) + series(index=dates, process="I") / 500
    assert dummies(52).fit(y[:"2020"]).predict(52).idxmax() == pd.Timestamp(
        "2021-07-07"
    )


@pytest.mark.parametrize("days", [(5, 20), (15, 31), (1, 11, 21)])
def test_days_of_the_month(days):
    dates = pd.date_range("2019", "2021-06-30")
    dates = dates[dates.day.isin(days) | (dates.is_month_end & (31 in days))]
    y = series(index=dates[:-7].delete(9))
    assert PlugInAR(1).fit(y).predict(7).index.equals(dates[-7:])


def test_a_retail_calendar_is_told_to_number_its_periods():
    weeks = np.tile([4, 4, 5], 8).cumsum()
    dates = pd.Timestamp("2019-02-02") + pd.to_timedelta(7 * weeks, unit="D")
    with pytest.raises(ValueError, match="Number the periods"):
        PlugInAR(1).fit(series(index=dates))
