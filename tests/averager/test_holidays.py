"""Holidays, and the calendar's own effects."""

import datetime
import pickle
import sys

import holidays
import numpy as np
import pandas as pd
import pytest
from dateutil.easter import easter

from skur import MultistepAverager
from skur._series.time.holidays import _read_code, read_holidays
from tests.averager.samples import (
    WEEK,
    YEAR,
    assert_near,
    forecast,
    held_out,
    interval,
    noisy,
)
from tests.helpers import assert_same

DAYS = pd.date_range("2021-01-01", "2024-04-30")
GERMAN = dict(holidays.country_holidays("DE", years=range(2021, 2026)))
IS_HOLIDAY = DAYS.isin(pd.to_datetime(list(GERMAN)))
SEASON = WEEK[DAYS.day_of_week]
MEAN = SEASON * np.where(IS_HOLIDAY, 0.4, 1)
SOURCES = {
    "code": "de",
    "object": holidays.country_holidays("DE"),
    "dates": GERMAN,
    "timestamps": {pd.Timestamp(date): name for date, name in GERMAN.items()},
    "series": pd.Series(GERMAN).rename(str),
    "list": ["DE", {pd.Period("2022-03-09"): "fair"}],
}


def days_of(source):
    return set(read_holidays(source).days.astype("M8[D]").astype(str))


@pytest.fixture
def uninstall(monkeypatch):
    def hide():
        _read_code.cache_clear()
        for name in [name for name in sys.modules if name.startswith("holidays")]:
            monkeypatch.setitem(sys.modules, name, None)

    return hide


@pytest.mark.slow
@pytest.mark.parametrize("source", SOURCES)
def test_easter_moves_and_a_saved_model_needs_no_package(source, uninstall):
    model, _ = held_out(noisy(MEAN, DAYS), 45, holidays=SOURCES[source])
    assert_near(model.predict(), MEAN, rtol=0.08)  # on last year's dates too
    saved = pickle.dumps(model)
    assert b"pandas" not in saved
    kept = read_holidays(pickle.loads(saved).holidays)
    np.testing.assert_equal(vars(kept), vars(read_holidays(SOURCES[source])))
    uninstall()
    assert_same(pickle.loads(saved).predict_interval(), model.predict_interval())


def test_a_code_names_the_missing_extra(uninstall):
    uninstall()
    with pytest.raises(ImportError, match=r"\[holidays\]"):
        MultistepAverager(holidays="DE").fit(noisy(WEEK))


def test_subdivisions_sums_and_changed_calendars_are_read():
    assert "2024-01-06" in days_of("DE-BY") - days_of("DE")
    both = holidays.country_holidays("DE") + holidays.country_holidays("FR")
    assert days_of(both) == days_of(["DE", "FR"])
    own = holidays.country_holidays("DE", years=2024)
    own["2024-11-29"] = "sale"
    own.pop("2024-05-01")
    assert days_of(own) ^ days_of("DE") == {"2024-11-29", "2024-05-01"}
    assert read_holidays("IL").weekend == (4, 5)


@pytest.mark.parametrize(
    ("source", "error", "words"),
    [
        ("Germany", ValueError, r"mean 'DE'\?"),
        ("US-ILL", ValueError, "mean 'US-IL'"),
        (["2024-01-01"], ValueError, "mapping from date to name"),
        ([datetime.date(2024, 1, 1)], TypeError, "mapping from date to name"),
        ({"03/04/2024": "fair"}, ValueError, "not a clear date"),
        ({pd.NaT: "fair"}, ValueError, "not a clear date"),
        ({"2024-01-01": 1}, TypeError, "not text"),
    ],
)
def test_bad_holidays_are_explained(source, error, words):
    with pytest.raises(error, match=words):
        MultistepAverager(holidays=source).fit(noisy(WEEK))


def test_holidays_need_dates():
    with pytest.raises(ValueError, match="holidays needs dates"):
        MultistepAverager(holidays="DE").fit(pd.Series(WEEK))


@pytest.mark.parametrize(
    "index",
    [DAYS.to_period(), DAYS.tz_localize("Asia/Tokyo"), DAYS.tz_localize("Etc/GMT+8")],
    ids=["periods", "east", "west"],
)
def test_holidays_follow_the_local_date(index):
    assert_near(forecast(noisy(MEAN, index), 45, holidays="DE"), MEAN, rtol=0.08)


def test_business_days_have_holidays():
    mean, index = (each[DAYS.day_of_week < 5] for each in (MEAN, DAYS))
    assert_near(forecast(noisy(mean, index), 32, holidays="DE"), mean, rtol=0.08)


def test_one_year_shows_that_a_shop_shuts_on_holidays_and_sundays():
    is_open = ~IS_HOLIDAY & (DAYS.day_of_week < 6)
    y = noisy(SEASON * is_open, DAYS)[-450:]
    lower, upper = interval(y, 45, holidays="DE")
    assert not upper[IS_HOLIDAY[-45:]].any()
    assert_near(lower, SEASON * is_open, rtol=0.12)


def test_a_holiday_has_its_own_hours():
    index = pd.date_range("2023-05-01", "2024-05-01 23:00", freq="h")
    is_off = np.isin(index.date, list(GERMAN)) | (index.day_of_week > 4)
    peak = np.where(is_off, 14.0, 8.0)
    mean = 60 + 90 * np.exp(-((index.hour.to_numpy() - peak) ** 2) / 8)
    assert_near(forecast(noisy(mean, index), 48, holidays="DE"), mean, rtol=0.1)


EASTERS = pd.to_datetime([easter(year) for year in range(2013, 2025)])
CHINESE = holidays.country_holidays("CN", years=range(2013, 2025), language="en_US")
NEW_YEARS = pd.to_datetime(CHINESE.get_named("Chinese New Year (Spring Festival)"))


@pytest.mark.slow
@pytest.mark.parametrize(("freq", "h"), [("W", 25), ("MS", 6), ("ME", 6)])
@pytest.mark.parametrize(
    ("code", "feasts"), [("DE", EASTERS - pd.Timedelta(days=2)), ("CN", NEW_YEARS)]
)
def test_weeks_and_months_get_the_moving_holidays(freq, h, code, feasts):
    days = pd.date_range("2012-12-31", "2024-06-30")
    mean = pd.Series(100 + 300.0 * days.isin(feasts), days).resample(freq).sum()[1:]
    y = noisy(mean, mean.index, 0.01)
    assert_near(forecast(y, h, holidays=code), mean, rtol=0.06)


@pytest.mark.parametrize(
    "factor",
    [1 + DAYS.is_month_end, 1 + 0.4 * (DAYS.day <= 3), 1 + 0.6 * (DAYS.day == 25)],
    ids=["last", "first", "payday"],
)
def test_the_days_of_a_month_need_no_setting(factor):
    mean = SEASON * factor
    assert_near(forecast(noisy(mean, DAYS)[-400:], 35), mean, rtol=0.07)


@pytest.mark.parametrize("season", [np.full(12, 100.0), YEAR], ids=["flat", "rough"])
@pytest.mark.parametrize("by_day", [0, 1])
def test_a_leap_february_gains_only_where_the_days_count(season, by_day):
    index = pd.date_range("2018-01", "2024-03", freq="MS")
    mean = season[index.month - 1] * index.days_in_month.to_numpy() ** by_day
    assert_near(forecast(noisy(mean, index, 0.003), 3), mean, rtol=0.012)


@pytest.mark.parametrize("others", [[], ["DE"]], ids=["alone", "beside a country"])
def test_an_event_seen_only_at_weekends_has_its_effect_on_a_workday(others):
    fairs = pd.to_datetime(["2021-06-12", "2022-06-12", "2023-06-17", "2024-04-24"])
    mean = SEASON * np.where(DAYS.isin(fairs), 2, 1)
    events = [*others, dict.fromkeys(fairs, "fair")]
    assert_near(forecast(noisy(mean, DAYS), 14, holidays=events), mean, rtol=0.12)


@pytest.mark.parametrize(("code", "is_quiet"), [("DE", True), ("SA", False)])
def test_only_a_calendar_with_christmas_has_a_quiet_week(code, is_quiet):
    is_year_end = (DAYS.month == 12) & (DAYS.day >= 27)
    y = noisy(SEASON * np.where(is_year_end, 0.5, 1), DAYS)
    past = MultistepAverager(holidays=code).fit(y).get_effects(range(-200, 1))
    assert (past["holidays"]["2023-12-28"] < -10) == is_quiet
