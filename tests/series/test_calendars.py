import numpy as np
import pandas as pd
import pytest
from pandas.tseries.holiday import USFederalHolidayCalendar

from skur import MultistepAverager, PlugInAR
from tests.helpers import (
    assert_close,
    assert_same,
    months,
    panel,
    regressors,
    series,
    without_freq,
)

FREQUENCIES = [
    *["MS", "ME", "BME", "BMS", "2MS", "QS", "QE-NOV", "BQE", "YS", "YE-JUN", "BYE"],
    *["W-WED", "2W", "D", "3D", "B", "h", "15min", "s", "bh", "WOM-3FRI"],
]


def assert_continues(dates, n=40, **given):
    y = series(index=given.get("index", dates[:n]))
    fitted = PlugInAR(2).fit(y)
    forecasts = fitted.predict(len(dates) - n)
    assert forecasts.index.equals(dates[n:])
    assert forecasts.index.dtype == dates.dtype
    assert_close(forecasts, PlugInAR(2).fit(series(len(y))).predict(len(dates) - n))
    assert_same(fitted.predict(dates[n + 1 :: 3]), forecasts[1::3])
    assert fitted.predict(range(1 - len(y), 1)).index.equals(y.index)


@pytest.mark.slow
@pytest.mark.parametrize("freq", FREQUENCIES)
def test_a_calendar_continues_with_or_without_its_frequency(freq):
    dates = pd.date_range("1990-01-01", periods=60, freq=freq)
    assert_continues(dates)
    assert_continues(dates, index=without_freq(dates[:40]))
    assert PlugInAR(1).fit(series(index=dates)).predict(3).index.freq == dates.freq


@pytest.mark.parametrize(
    "dates",
    [
        pd.date_range("2020-01-01 12:00", periods=60),
        pd.date_range("2021-02-10 12:00", periods=60, tz="Europe/Paris"),
        pd.date_range("2021-03-01 12:00", periods=60, tz="Europe/Paris"),
        pd.date_range("2021-03-01", periods=60, freq="24h", tz="Europe/Paris"),
        pd.date_range("2021-03-13", periods=60, freq="h", tz="America/New_York"),
        pd.date_range("2021-11-05", periods=60, freq="h", tz="America/New_York"),
        pd.date_range("2000", periods=60, freq="MS") + pd.Timedelta(days=14, hours=6),
        pd.date_range("1500", periods=60, freq="YS", unit="s"),
    ],
    ids=range(8),
)
def test_times_of_day_and_zones_are_kept(dates):
    assert_continues(dates)
    assert_continues(dates, index=without_freq(dates[:40]))


@pytest.mark.parametrize(
    "dates",
    [
        months(60),
        pd.period_range("2000", periods=60, freq="2M"),
        pd.period_range("2000", periods=60, freq="D"),
        pd.date_range("2000", periods=60, freq="SMS"),
        *(
            pd.date_range("1950", periods=60, freq=freq)
            for freq in (
                "REQ-L-DEC-FRI-4",
                "RE-L-AUG-SUN",
                pd.offsets.LastWeekOfMonth(),
            )
        ),
        pd.bdate_range("2020-10-01", periods=60, freq="C", holidays=["2020-12-03"]),
    ],
    ids=range(8),
)
def test_stated_frequencies(dates):
    assert_continues(dates)


@pytest.mark.parametrize(
    "freq", ["2B", "3B", pd.offsets.CDay(2, weekmask="Sun Mon Tue Wed Thu")], ids=str
)
def test_every_few_working_days(freq):
    assert_continues(without_freq(pd.date_range("2019-03-04", periods=60, freq=freq)))


@pytest.mark.parametrize(
    ("start", "freq", "zone"),
    [
        *(
            (f"2019-{day}", "D", "America/Havana")
            for day in ("03-10", "02-20", "01-30")
        ),
        ("2019-01-27", "D", "America/Havana"),  # the day is ahead
        ("2015-01-01", "MS", "America/Asuncion"),
        ("2019-03-01 02:30", "D", "Europe/Vienna"),
    ],
)
def test_a_time_of_day_that_the_clocks_skip(start, freq, zone):
    dates = pd.date_range(start, periods=60, freq=freq)
    assert_continues(dates.tz_localize(zone, nonexistent="shift_forward"))


@pytest.mark.parametrize(
    ("index", "following"),
    [
        (pd.Index(np.arange(1950, 2050, 5)), [2050, 2055]),
        (pd.RangeIndex(0, 60, 3), [60, 63]),
        (pd.timedelta_range(0, periods=20, freq="h"), pd.to_timedelta(["20h", "21h"])),
        (pd.date_range("2020-03", periods=11, freq="MS") + pd.Timedelta(days=29), None),
    ],
)
def test_strides(index, following):
    if following is None:
        following = pd.to_datetime(["2021-02-28", "2021-03-30"])
    assert PlugInAR(1).fit(series(index=index)).predict(2).index.tolist() == list(
        following
    )


@pytest.mark.parametrize("as_periods", [False, True])
def test_trading_days_are_consecutive(as_periods):
    dates = pd.bdate_range("2020-09-01", "2021-01-29")
    holidays = USFederalHolidayCalendar().holidays("2020", "2021-01-05")
    dates = without_freq(dates.difference([*holidays, pd.Timestamp("2020-12-24")]))
    dates = dates.to_period("D") if as_periods else dates
    assert_continues(dates, n=len(dates) - 10)

    y, X = series(index=dates[:-2]), regressors(dates)
    plain = PlugInAR(2).fit(y.reset_index(drop=True), X.reset_index(drop=True))
    updated = PlugInAR(2).fit(y[:50], X[:50]).update(y[50:], X[50:])
    assert_close(updated.predict(2, X), plain.predict(2, X.reset_index(drop=True)))


@pytest.mark.slow
@pytest.mark.parametrize(
    "index",
    [
        months(60),
        pd.RangeIndex(60),
        *(
            pd.date_range("2000", periods=60, freq=f)
            for f in ("MS", "BME", "W", "D", "h")
        ),
    ],
    ids=range(7),
)
def test_absent_dates_are_nan(forecaster, index):
    y = series(index=index)
    y.iloc[[20, 21, 58]] = np.nan
    expected = forecaster.clone().fit(y).predict([-39, 1, 2])
    assert_same(forecaster.fit(y.dropna()).predict([-39, 1, 2]), expected)


@pytest.mark.parametrize(
    ("index", "message"),
    [
        (pd.Index([0, 1, 2, 2, 3, 3]), "duplicate date at 2"),
        (months(9)[[0, 1, 1, 2]], "duplicate date at 2000-02"),
        (pd.Index([0, 10, 20, 23, 30, 40, 50]), "irregular dates, first at 23"),
        (
            pd.to_datetime(
                ["2020-01-01", "2020-02-01", "2020-03-09", "2020-04-01", "2020-05-01"]
            ),
            "first at 2020-03-09",
        ),
        (
            pd.date_range("2020", periods=9).insert(
                4, pd.Timestamp("2020-01-04 07:00")
            ),
            "first at 2020-01-04 07:00",
        ),
        (pd.Index([1, 2, 4, 7, 11, 16]), "irregular"),
        (months(9)[[0, 1, 2, 1]], "out of order at 2000-02"),
        (pd.Index([*range(20), 10**9]), "21 rows over 1,000,000,001 dates"),
        (pd.to_datetime(["2020-01-01"]), "single date"),
    ],
    ids=range(9),
)
def test_the_first_offender_is_named(index, message):
    with pytest.raises(ValueError, match=message):
        MultistepAverager().fit(series(index=index))


def test_a_date_off_the_calendar_is_refused():
    fitted = PlugInAR(1).fit(series(index=pd.date_range("2000", periods=12, freq="MS")))
    with pytest.raises(ValueError, match=r"no date 2001-01-15.*continues 2001-01-01"):
        fitted.predict(pd.to_datetime(["2001-01-15"]))


@pytest.mark.parametrize("freq", ["YS", "1000h"])
def test_dates_beyond_the_type_are_refused(freq):
    dates = pd.date_range("2000", periods=30, freq=freq, unit="ns")
    with pytest.raises(ValueError, match="beyond the dates"):
        PlugInAR(1).fit(series(index=dates, process="I")).predict([9000])


def test_each_series_keeps_its_own_calendar_and_a_lone_date_borrows_one():
    calendars = {"a": "MS", "b": "W", "c": "MS", "d": "QE"}
    dates = {
        key: pd.date_range("2010", periods=22, freq=f) for key, f in calendars.items()
    }
    by_key = {key: series(index=index[:20]) for key, index in dates.items()}
    forecasts = (
        MultistepAverager().fit(panel(by_key | {"e": by_key["a"][-1:]})).predict(2)
    )
    for key, index in (dates | {"e": dates["a"]}).items():
        assert forecasts.loc[key].index.tolist() == index[20:].tolist()
