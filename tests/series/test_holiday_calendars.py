"""Calendars of the `holidays` package keep all that they know, wherever they go."""

import copy
import datetime
import pickle

import holidays
import numpy as np
import pandas as pd
import pytest
from holidays.countries import France
from sklearn.base import clone
from sktime.forecasting.model_selection import ForecastingGridSearchCV
from sktime.split import SingleWindowSplitter
from sktime.transformations.series.impute import Imputer

from skur import ForecastRegressor, MultistepAverager, forecast_table
from skur._series.time.holidays import read_holidays
from tests.helpers import assert_close, no_warnings, reloaded

YEARS = range(2021, 2027)
DAYS = pd.date_range("2022-01-01", "2024-07-10")


class Bakery(France):
    weekend = frozenset({0, 6})

    def __init__(self, fair_day):
        self.fair_day = fair_day
        super().__init__(years=2023)
        self.pop("2023-05-08")

    def _populate(self, year):
        super()._populate(year)
        self[datetime.date(year, 3, self.fair_day)] = "Fair (spring)"
        self[datetime.date(year, 9, self.fair_day)] = "Fair (autumn)"


def edited():
    calendar = holidays.IT(years=2023, language="it_IT")
    calendar.update({"2024-02-09": "Sale (web)", "2024-12-25": "Sale (shop)"})
    calendar.pop("2023-06-02")
    calendar.weekend = {6}
    return calendar


def edited_sum():
    total = edited() + holidays.US(subdiv="TX")
    total["2025-10-10"] = "Stocktaking"
    total.pop("2025-07-04")
    return total


def own_dates_alone():
    calendar = holidays.HolidayBase()
    calendar.update({"2022-04-04": "Launch", "2024-04-08": "Launch"})
    return calendar


CALENDARS = {
    "plain": holidays.FR,
    "weekend": holidays.EG,
    "option": lambda: holidays.SE(include_sundays=True),
    "unobserved": lambda: holidays.US(observed=False),
    "categories": lambda: holidays.DE(subdiv="BY", categories=("catholic", "public")),
    "market": holidays.NYSE,
    "subclass": lambda: Bakery(17),
    "edited": edited,
    "sum": edited_sum,
    "own": own_dates_alone,
}
ROUTES = {
    "clone": lambda model: model.clone().clone(),
    "scikit-learn": clone,
    "copies": lambda model: copy.deepcopy(copy.copy(model)),
    "pipeline": lambda model: (Imputer() * model).clone().forecaster_,
    "pickle": lambda model: reloaded(model).clone(),
    "reset": lambda model: model.set_params(floor="auto"),
}


def names_by_date(source):
    found, names = read_holidays(source), {}
    for day, code in zip(found.days.astype("M8[D]").tolist(), found.codes, strict=True):
        names.setdefault(day, set()).add(found.names[code])
    return names


def bastille_sales():
    noise = np.random.default_rng(0).normal(size=len(DAYS))
    is_holiday = [day in holidays.FR(years=day.year) for day in DAYS[DAYS.day <= 15]]
    y = pd.Series(80 + noise, DAYS)
    y[DAYS[DAYS.day <= 15][is_holiday]] = 20
    return y


@pytest.mark.slow
@pytest.mark.parametrize("kind", CALENDARS)
def test_every_route_keeps_the_dates_and_weekend_of_a_calendar(kind):
    calendar = CALENDARS[kind]()
    held_before = dict(calendar), set(calendar.years)
    model = MultistepAverager(holidays=calendar)
    expected = read_holidays(model.holidays)
    for route in ROUTES.values():
        arrived = route(model)
        np.testing.assert_equal(vars(read_holidays(arrived.holidays)), vars(expected))
        assert arrived == model
    assert (dict(calendar), calendar.years) == held_before

    days = pd.date_range(f"{YEARS[0]}-01-01", f"{YEARS[-1]}-12-31").date
    found = names_by_date(model.holidays)
    # Filling a sum brings back what was removed from it, so it is asked first.
    assert ("2025-07-04" in calendar) == (datetime.date(2025, 7, 4) in found)
    days = days[days != datetime.date(2025, 7, 4)]
    assert [day for day in days if day in found] == [d for d in days if d in calendar]
    weekend = {6} if kind == "sum" else calendar.weekend
    assert set(expected.weekend) == weekend


def test_own_names_keep_their_brackets_and_the_others_are_english():
    names = names_by_date([edited(), Bakery(17)])
    assert names[datetime.date(2024, 2, 9)] == {"Sale (web)"}
    assert "Sale (shop)" in names[datetime.date(2024, 12, 25)]
    assert names[datetime.date(2030, 9, 17)] == {"Fair (autumn)"}
    italian = names_by_date(edited())
    christmas = italian[datetime.date(2030, 12, 25)]
    assert italian[datetime.date(2024, 12, 25)] == {*christmas, "Sale (shop)"}
    assert christmas == names_by_date("IT")[datetime.date(2030, 12, 25)]


def test_a_region_has_its_own_weekend():
    assert read_holidays("MY-03").weekend == (4, 5)
    assert read_holidays("MY").weekend == (5, 6)


def test_a_change_to_the_calendar_reaches_the_next_fit():
    calendar = holidays.FR()
    model = MultistepAverager(holidays=["BE", calendar])
    model.clone()
    calendar["2024-02-09"] = "Sale"
    assert "Sale" in read_holidays(model.clone().holidays).names


@pytest.mark.slow
def test_a_calendar_forecasts_like_its_code_in_tables_searches_and_saved_models():
    y = bastille_sales()
    expected = MultistepAverager(holidays="FR").fit(y).predict(5)
    assert expected["2024-07-14"] < 40

    table = y.rename_axis("ds").reset_index(name="y")
    model = MultistepAverager(holidays=holidays.FR())
    for each in (model, Imputer() * model):
        assert_close(forecast_table(each, table, 5, id_col=None)["forecast"], expected)

    cv = SingleWindowSplitter(fh=list(range(1, 70)))
    grid = {"holidays": [None, holidays.FR()]}
    search = ForecastingGridSearchCV(MultistepAverager(), cv, grid, backend=None).fit(y)
    assert_close(search.predict(5), expected)
    regressor = ForecastRegressor(search).fit(pd.DataFrame(index=y.index), y)
    assert_close(regressor.predict(pd.DataFrame(index=expected.index)), expected)

    saved = pickle.dumps(model.fit(y[:-2]))
    assert b"holidays.countries" not in saved
    assert b"skur._series" not in saved
    assert_close(pickle.loads(saved).update(y[-2:]).predict(5), expected)


def test_a_calendar_that_a_cloned_grid_has_emptied_is_reported():
    with pytest.warns(UserWarning, match="source without any date"):
        MultistepAverager(holidays={}).fit(bastille_sales()[:30])


@pytest.mark.parametrize(("code", "start"), [("DE", "1989"), ("IN", "2040")])
def test_data_in_years_that_the_calendar_lacks_are_reported(code, start):
    y = pd.Series(np.arange(40.0), pd.period_range(start, periods=40, freq="D"))
    with pytest.warns(UserWarning, match=f"dates in {start}, but its holidays"):
        MultistepAverager(holidays=code).fit(y)


def test_steps_into_years_that_the_calendar_lacks_are_reported():
    y = pd.Series(np.arange(40.0), pd.date_range(end="2100-12-29", periods=40))
    with no_warnings(UserWarning):
        fitted = MultistepAverager(holidays="FR").fit(y)
        fitted.predict(2)
    with pytest.warns(UserWarning, match="dates in 2101"):
        reloaded(fitted).predict(3)


@pytest.mark.parametrize("key", [np.int64(20240301), np.int32(19_000), np.float32(3)])
def test_numbers_are_no_dates(key):
    with pytest.raises(ValueError, match="not a clear date"):
        read_holidays({key: "Fair"})
