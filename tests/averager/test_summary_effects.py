"""The effects and the anomalies, in summaries."""

import functools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sktime.base import load

from skur import MultistepAverager
from tests.helpers import (
    SAVED_MODELS,
    assert_close,
    assert_same,
    months,
    panel,
    regressors,
    series,
)

DAYS = pd.date_range("2023-01-01", periods=400, name="date")
EVENTS = dict.fromkeys(DAYS[20::50], "fair") | dict.fromkeys(DAYS[45::50], "stocktake")
EVENTS[pd.Timestamp("2030-01-01")] = "not yet"


@functools.cache
def shop():
    rng, n = np.random.default_rng(0), len(DAYS)
    columns = {
        "promo": rng.random(n) < 0.2,
        "price": rng.uniform(2, 4, n),
        "advert": rng.choice(["a: none", "flyer", "tv"], n),
        "open": rng.random(n) > 0.05,
    }
    X, events = pd.DataFrame(columns, DAYS), pd.Series(EVENTS).reindex(DAYS)
    y = 100 * np.where(X["promo"], 1.5, 1) * (3 / X["price"]) * X["open"]
    y *= np.where(X["advert"] == "tv", 1.2, 1) * np.exp(rng.normal(0, 0.02, n))
    y *= events.map({"fair": 1.4, "stocktake": 0}).fillna(1)
    return MultistepAverager(holidays=EVENTS).fit(y.rename("sales"), X), y, X


def shocked(index):
    y = 50 + pd.Series(np.random.default_rng(0).normal(size=len(index)), index)
    y.iloc[-60:] += 30
    y.iloc[-20] += 40
    return y.rename("sales")


@pytest.mark.slow
def test_the_summary_has_the_effects_that_were_put_in():
    averager, y, X = shop()
    summary = averager.summary()
    table = summary.effects.sort_index()
    truth = {
        ("promo", "on"): 0.5,
        ("advert", "a: none"): 0,
        ("advert", "flyer"): 0,
        ("advert", "tv"): 0.2,
        ("open", "off"): -1,
        ("holidays", "fair"): 0.4,
        ("holidays", "stocktake"): -1,
    }
    truth |= {("price", k): 3 / x - 1 for k, x in table["value"]["price"].items()}
    assert set(table.index) == set(truth)
    assert_close(table["share"][list(truth)], list(truth.values()), atol=0.04)
    when_open = X["price"][y > 0].quantile([0.1, 0.9])
    assert_close(table["value"]["price"][["low", "high"]], when_open)
    closed = [("holidays", "stocktake"), ("open", "off")]
    assert table.index[table["form"] == "closes"].tolist() == closed
    assert set(table["form"]) == {"multiplies", "closes", "reference"}
    for text in (str(summary), summary._repr_html_()):
        assert "stocktake" in text
        assert "nan" not in text.lower()


def test_an_effect_that_adds_includes_its_lags_and_may_have_no_share():
    X = regressors(range(200))
    y = 0.01 * series(200) + 3 * X["price"] + 2 * X["price"].shift()
    table = MultistepAverager(exog_lags=1).fit(y, X).summary().effects.loc["price"]
    assert_close(
        table["effect"].diff()["high"] / table["value"].diff()["high"], 5, 0.01
    )
    assert table["share"].isna().all()
    assert set(table["form"]) == {"adds"}


def test_a_number_closes_at_zero():
    X = pd.DataFrame({"hours": np.random.default_rng(0).choice([0, 6, 8, 10], 100)})
    averager = MultistepAverager().fit(X["hours"] * (10 + 0.01 * series(100)), X)
    table = averager.summary().effects.loc["hours"]
    assert table["value"].to_dict() == {"zero": 0, "low": 6, "high": 10}
    assert table["form"]["zero"] == "closes"


@pytest.mark.slow
def test_each_series_of_a_panel_has_its_own():
    _, y, X = shop()
    by_key = {"a": y[-150:], "b": shocked(DAYS[-140:]).rename(y.name)}
    X = X[["promo", "open"]]
    averager = MultistepAverager().fit(panel(by_key), panel({"a": X, "b": X}))
    summary = averager.summary()
    for key, values in by_key.items():
        alone = MultistepAverager().fit(values, X).summary()
        assert_same(summary.effects.loc[key], alone.effects, equal_nan=True)
    assert_same(summary.anomalies.loc["b"], alone.anomalies)
    assert "Level shifts set aside: 1 in 1 series" in str(summary)


@pytest.mark.slow
@pytest.mark.parametrize(
    "index",
    [pd.RangeIndex(150), months(150), pd.bdate_range("2020", periods=150, tz="CET")],
    ids=["numbers", "months", "weekdays"],
)
def test_anomalies_have_their_dates_in_the_summary(index):
    y = shocked(index)
    moved = MultistepAverager().fit(y[:-25]).update(y[-25:], update_params=False)
    for averager in (MultistepAverager().fit(y), moved):
        summary = averager.summary()
        assert summary.anomalies["kind"].to_dict() == {
            index[-60]: "level shift",
            index[-20]: "outlier",
        }
        assert_close(summary.anomalies["size"], [30, 40], atol=3)
    assert "level shift" in str(summary)


@pytest.mark.parametrize(
    "name",
    ["format1/oldest/MultistepAverager-regressors", "format2/averagers/hourly-X"],
)
def test_old_averagers_have_a_summary_without_effects(name):
    averager = load(SAVED_MODELS / f"{name}.zip")
    assert averager.summary().effects.empty


@pytest.mark.slow
@pytest.mark.parametrize(
    ("unit", "expected"),
    [
        (1, ["+31.2", "+0.1", "0.0"]),
        (1e3, ["+31,234", "+90", "-4"]),
        (1e-3, ["+0.0312", "+0.0001", "0.0000"]),
        (1e20, ["+3.12e+21", "+9.03e+18", "-4e+17"]),
    ],
)
def test_the_largest_effect_sets_the_decimals_of_all(unit, expected):
    summary = shop()[0].summary()
    effects = summary.effects.loc[["price"]].iloc[[0, 0, 0]]
    effects.index = pd.MultiIndex.from_product(
        [["a", "b", "c"], ["on"]], names=effects.index.names
    )
    effects = effects.assign(
        value=np.nan, effect=unit * np.array([31.234, 0.09032, -0.004])
    ).assign(standard_error=0.0, carried_over=0.0)
    text = str(replace(summary, effects=effects))
    rows = [line.split() for line in text.splitlines()]
    assert [row[2] for row in rows if row[:1] in (["a"], ["b"], ["c"])] == expected
