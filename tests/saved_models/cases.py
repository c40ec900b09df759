"""The models that are kept in every format, and the results that they must repeat."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from sktime.registry import craft

from skur import (
    DirectAR,
    MultistepAverager,
    MultistepSelector,
    MultistepSelectorCV,
    PlugInAR,
)
from tests.helpers import months, panel, regressors, series


@dataclass
class Case:
    model: object
    X: object = None

    def results(self, model):
        forecasts = pd.DataFrame(model.predict(X=self.X))
        return {
            "dates": forecasts.index.get_level_values(-1).astype(str).tolist(),
            "forecasts": np.ravel(forecasts).tolist(),
            "intervals": np.ravel(model.predict_interval(X=self.X)).tolist(),
        }


def seasonal(index, pattern=(6, 0, -3, 1), seed=0):
    return 50 + series(index=index, seed=seed) + np.resize(pattern, len(index))


def first_cases():
    X = regressors(months(50))
    trading_days = pd.bdate_range("2024-01-01", periods=41).delete(17)
    y = seasonal(months(40))
    shops = panel({"a": y, "b": series(seed=1, index=months(25, "2001-01"))})
    updated = MultistepSelector(criterion="ape").fit(series(40), fh=3)
    return {
        "PlugInAR": Case(PlugInAR(2, "ct", sp=4).fit(y, X[:40], fh=3), X),
        "DirectAR": Case(
            DirectAR(unit_root=True).fit(series(index=trading_days), fh=[1, 4])
        ),
        "MultistepSelector": Case(updated.update(series(44)[40:], update_params=False)),
        "MultistepAverager": Case(MultistepAverager().fit(shops, fh=3)),
    }


def cases_of(kind):
    """Put one class through each kind of data."""
    fh = [1, 2, 7]
    y, X = seasonal(months(60)), regressors(months(70))
    driven = y + 4 * X["price"][:60]
    shops = panel({"a": driven, "b": driven[5:50] - 60})
    exog = panel({"a": X, "b": X})
    columns = pd.DataFrame({"north": y, "south": seasonal(y.index, seed=3)[4:]})
    hours = pd.date_range("2024-01-01", periods=80, freq="h", tz="America/New_York")
    weekdays = pd.bdate_range("2024-01-01", periods=45)
    days = seasonal(pd.date_range("2024-01-01", periods=70), (5, 0, 0, 1, 2, 9, -9))
    gappy = days.mask(np.isin(np.arange(70), [11, 30, 68])).drop(days.index[[40, 41]])
    spike = pd.Series(np.r_[np.zeros(35), 50.0], months(36))

    def fitted(y, X=None):
        return kind().fit(y, X, fh=fh)

    return {
        "regressors": Case(fitted(driven, X[:60]), X),
        "panel": Case(fitted(shops, exog), exog),
        "columns": Case(fitted(columns[:55]).update(columns[55:], update_params=False)),
        "zone": Case(fitted(seasonal(hours))),
        "weekdays": Case(fitted(seasonal(weekdays, (4, 0, 0, 1, -5)))),
        "gaps": Case(fitted(gappy)),
        "moved": Case(
            fitted(driven[:50], X[:50]).update(driven[50:], X[50:60], False), X
        ),
        "refitted": Case(fitted(y[:50]).update(y[50:])),
        "spike": Case(fitted(spike)),
        "array": Case(fitted(y.to_numpy())),
        "pipeline": Case((craft("LogTransformer()") * kind()).fit(y + 100, fh=fh)),
    }


def further_cases():
    return {
        f"{kind.__name__}-{name}": case
        for kind in (PlugInAR, DirectAR, MultistepSelector, MultistepAverager)
        for name, case in cases_of(kind).items()
    }


def format2_cases():
    """What format 1 could not hold."""
    fh = [1, 2, 7]
    X = regressors(months(70))
    X = X.assign(kind=np.where(X["heat"] > 0.5, "promo", "plain"))
    y = seasonal(months(60)) + 4 * X["price"].shift(fill_value=0)[:60]
    columns = pd.DataFrame({"north": y, "south": seasonal(y.index, seed=3)[4:]})
    shops, exog = panel({"a": columns, "b": columns[:50] + 9}), panel({"a": X, "b": X})
    days, week = pd.date_range("2024-01-01", periods=84), (5, 0, 0, 1, 2, 9, -9)
    daily, is_sunday = seasonal(days, week), days.day_of_week == 6
    holidays = daily[days.day_of_week < 5].drop(days[[14, 49]])
    hours = pd.date_range("2024-01-01", periods=24 * 35, freq="h")
    hourly = seasonal(hours, np.arange(24.0))[(hours.hour > 8) & (hours.hour < 15)]
    halves = pd.date_range("2020-01-01", periods=60, freq="SMS").to_numpy()
    spring = pd.date_range(end="2024-03-31", periods=150, freq="h", tz="Europe/Paris")
    cases = {
        "PlugInAR-lags": Case(PlugInAR(2, exog_lags=2).fit(y, X[:60], fh), X),
        "DirectAR-past": Case(
            DirectAR(exog_lags=1, past_exog=["price"])
            .fit(y[:55], X[:55], fh)
            .update(y[55:], X[55:60], update_params=False),
            X[60:].drop(columns="price"),
        ),
    }
    related = panel({k: seasonal(months(50 + k), seed=k) for k in range(8)})
    two_years = pd.date_range("2021-01-01", periods=800)
    lockdown = y.mask(y.index.isin(y.index[25:29]), 3.0)
    for name, model, data in [
        ("floor", MultistepAverager(floor=48), y),
        ("seasons", MultistepAverager(), seasonal(two_years, week)),
        ("listed", MultistepAverager(sp=[4, 12]), y),
        ("sparse", MultistepAverager(), (y - 52).clip(0)),
        ("lockdown", MultistepAverager(), lockdown),
        ("pool", MultistepAverager(pool=True), related),
        ("pretrained", MultistepAverager().pretrain(related, fh=2), y[:30]),
    ]:
        cases[f"MultistepAverager-{name}"] = Case(model.fit(data, fh=fh))
    for name, sp, data, regressor in [
        ("text", 4, y, X),
        ("wide-panel", 4, shops, exog),
        ("closed-absent", 6, daily[~is_sunday], None),
        ("closed-empty", 6, daily.mask(is_sunday), None),
        ("holidays", 5, holidays, None),
        ("open-hours", 6, hourly, None),
        ("twice-a-month", 4, seasonal(pd.DatetimeIndex(halves)), None),
        ("clock-change", 4, seasonal(spring), None),
    ]:
        for model in (MultistepSelector(3, sp=sp), MultistepAverager()):
            key = f"{type(model).__name__}-{name}"
            cases[key] = Case(model.fit(data, regressor, fh), regressor)
    return cases


def format3_cases():
    """What format 2 could not hold."""
    shops = panel({"a": seasonal(months(50)), "b": seasonal(months(40), seed=1)})
    return {"MultistepSelectorCV": Case(MultistepSelectorCV().fit(shops, fh=[1, 2, 7]))}


def format4_cases():
    """What format 3 could not hold."""
    fh, y = [1, 2, 7], seasonal(months(70))
    X = pd.DataFrame({"promo": ["x", None, None] * 27}, months(81))
    marked = y + 9 * X["promo"].notna()[:70]
    return {
        "PlugInAR-chosen-lags": Case(PlugInAR([1, 4]).fit(y, fh=fh)),
        "DirectAR-chosen-lags": Case(DirectAR([2, 4]).fit(y, fh=fh)),
        "PlugInAR-blank-flag": Case(PlugInAR(1).fit(marked, X[:70], fh), X),
    }


def all_cases():
    by_format = [further_cases(), format2_cases(), format3_cases(), format4_cases()]
    return first_cases() | {name: c for cases in by_format for name, c in cases.items()}
