"""The fast criteria, forecasts and variances against their literal formulas."""

import itertools
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from statsmodels.datasets import macrodata, sunspots

from skur import DirectAR, MultistepSelector, PlugInAR
from skur._algebra import linalg
from skur._ar import ape, paper, plugin, products, rows
from skur.simulation import simulate_ar
from tests.ar.literal import Literal, choice
from tests.helpers import assert_close, panel, series

EXAMPLE = json.loads(
    (Path(__file__).parents[1] / "reference/worked-example.json").read_text()
)
RTOL = {"mic": 1e-8, "ape": 1e-6}
CLASSES = {"plugin": PlugInAR, "direct": DirectAR}
SERIES = {
    "stationary": simulate_ar("II", 70, random_state=1),
    "unit root": simulate_ar("VII", 70, random_state=2),
    "persistent, far from zero": 1e5 + simulate_ar("X", 90, random_state=3),
    "nearly two unit roots": 1e3 + simulate_ar([1.95, -0.95], 90, random_state=4),
    "sunspots": sunspots.load().data["SUNACTIVITY"].to_numpy()[:100],
    "real GDP": macrodata.load().data["realgdp"].to_numpy()[:100],
}


def scores(selector, step):
    table = selector.get_criteria([step])["score"].loc[step]
    return np.array([table["plugin"], table["direct"]])


def chosen(selector, step):
    return tuple(selector.get_selection([step]).iloc[0][["order", "method"]])


@pytest.mark.slow
@pytest.mark.parametrize(
    "case", EXAMPLE["cases"], ids=lambda c: f"{c['trend']}{c['step']}"
)
def test_worked_example(case):
    y, step, trend = pd.Series(EXAMPLE["series"]), case["step"], case["trend"]
    for method, kind in CLASSES.items():
        forecasts = [kind(k, trend).fit(y).predict([step]).item() for k in range(1, 5)]
        assert_close(forecasts, case[f"forecast_{method}"])
    for criterion, rtol in RTOL.items():
        selector = MultistepSelector(4, criterion, penalty=2, trend=trend).fit(y)
        expected = [case[f"{criterion}_{method}"] for method in CLASSES]
        assert_close(scores(selector, step), expected, rtol)
        order, method = case[f"{criterion}_choice"]
        assert chosen(selector, step) == (order, method)
        assert_close(selector.predict([step]), case[f"forecast_{method}"][order - 1])


@pytest.mark.parametrize("criterion", RTOL)
@pytest.mark.parametrize("trend", ["n", "c"])
@pytest.mark.parametrize("name", SERIES)
def test_scores_choices_and_forecasts(name, trend, criterion):
    literal = Literal(SERIES[name], 4, trend)
    selector = MultistepSelector(4, criterion, trend=trend).fit(pd.Series(SERIES[name]))
    one_step = literal.scores(criterion, 1)
    for step in (1, 2, 7):
        expected = literal.scores(criterion, step)
        assert_close(scores(selector, step), expected, RTOL[criterion], atol=0)
        order, method = choice(expected, one_step, step)
        assert chosen(selector, step) == (order, method)
        assert_close(selector.predict([step]), literal.forecast(method, step, order))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("trend", "sp", "unit_root", "n_exog", "gaps"),
    list(
        itertools.product(
            ["n", "c", "ct"], [1, 3], [False, True], [0, 2], [False, True]
        )
    ),
)
def test_extended_models(trend, sp, unit_root, n_exog, gaps):
    rng = np.random.default_rng(5)
    x, exog = (
        100 + simulate_ar("VII", 75, random_state=rng),
        rng.normal(size=(80, n_exog)),
    )
    if gaps:
        x[[30, 50, 52]] = exog[41] = np.nan
    terms = {"trend": trend, "sp": sp, "unit_root": unit_root}
    literal = Literal(x, 3, exog=exog, **terms)
    y, X = pd.Series(x), pd.DataFrame(exog) if n_exog else None
    for criterion, rtol in RTOL.items():
        selector = MultistepSelector(3, criterion, **terms).fit(y, X)
        assert_close(scores(selector, 4), literal.scores(criterion, 4), rtol)
    for method, kind in CLASSES.items():
        fitted = kind(3, **terms).fit(y, X)
        assert_close(fitted.predict([4], X), literal.forecast(method, 4, 3))
        assert_close(fitted.predict_var([4], X), literal.doubted_variance(method, 4, 3))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("trend", "unit_root", "n_exog", "gaps"),
    [("c", False, 0, []), ("n", True, 0, [30]), ("ct", False, 1, [30, 52])],
)
def test_dummies_that_follow_the_date_across_holidays(trend, unit_root, n_exog, gaps):
    holidays = ["2024-01-17", "2024-02-19", "2024-03-29", "2024-04-22"]
    days = pd.bdate_range("2024-01-01", periods=80, freq="C", holidays=holidays)
    rng = np.random.default_rng(7)
    x = simulate_ar("VII", 75, random_state=rng) + 3 * days.day_of_week.to_numpy()[:75]
    x[gaps], exog = np.nan, rng.normal(size=(80, n_exog))
    terms = {"trend": trend, "sp": 5, "unit_root": unit_root}
    literal = Literal(x, 2, exog=exog, slots=days.day_of_week, **terms)
    y, X = pd.Series(x, days[:75]), pd.DataFrame(exog, days) if n_exog else None
    for criterion, rtol in RTOL.items():
        selector = MultistepSelector(2, criterion, **terms).fit(y, X)
        assert_close(scores(selector, 4), literal.scores(criterion, 4), rtol)
    for method, kind in CLASSES.items():
        fitted = kind(2, **terms).fit(y, X)
        assert_close(fitted.predict([4], X), literal.forecast(method, 4, 2))
        assert_close(fitted.predict_var([4], X), literal.doubted_variance(method, 4, 2))


def test_a_long_replay_in_small_tiles(monkeypatch):
    monkeypatch.setattr(plugin, "_TILE", 64)
    monkeypatch.setattr(paper, "_REPLAY_BUDGET", 1)
    rng = np.random.default_rng(9)
    x, exog = simulate_ar("VII", 70, random_state=rng), rng.normal(size=(70, 2))
    y = panel({"a": pd.Series(x[:60] ** 2), "b": pd.Series(x)})
    selector = MultistepSelector(2).fit(y, panel({"a": exog, "b": exog}))
    found = selector.get_criteria([3, 17])["score"]["b"]
    for step in (3, 17):
        assert_close(found[step], Literal(x, 2, exog=exog).scores("mic", step).ravel())


def test_mic_is_the_sum_of_its_parts():
    x = SERIES["unit root"]
    table = MultistepSelector(3).fit(pd.Series(x)).get_criteria([1, 3])
    assert_close(table["score"], table["residual_variance"] + table["penalty"])
    for (step, method, order), row in table.iterrows():
        assert_close(row["residual_variance"], Literal(x, 3).v(method, step, order))
        assert_close(row["trace"], Literal(x, 3).trace(method, step, order))


@pytest.mark.parametrize("criterion", RTOL)
def test_a_large_batch_takes_the_packed_route_to_the_same_scores(criterion):
    rng = np.random.default_rng(6)
    by_key = {
        key: pd.Series(simulate_ar("IV", 60, random_state=rng)) for key in range(200)
    }
    table = MultistepSelector(4, criterion).fit(panel(by_key)).get_criteria(5)["score"]
    for key in (0, 199):
        expected = Literal(by_key[key].to_numpy(), 4).scores(criterion, 5)
        assert_close(table.loc[key].loc[5], expected.ravel(), RTOL[criterion])


@pytest.mark.parametrize("criterion", RTOL)
def test_tiny_memory_budgets_change_nothing(criterion, monkeypatch):
    selector = MultistepSelector(3, criterion).fit(series(600))
    expected = selector.get_criteria(4)
    for module, names in (
        (ape, ["_STEP_BUDGET", "_PATH_BUDGET"]),
        (products, ["_TILE", "_STEP_BUDGET", "_GROUP_BUDGET"]),
        (rows, ["_BUDGET"]),
    ):
        for name in names:
            monkeypatch.setattr(module, name, 1024 if name == "_TILE" else 64)
    monkeypatch.setattr(linalg, "_TO_FACTOR", (0, 32))
    assert_close(selector.clone().fit(series(600)).get_criteria(4), expected)


def test_ape_starts_where_a_flat_beginning_ends():
    x = np.r_[np.full(30, 2.0), 2 + simulate_ar("II", 50, random_state=8)]
    selector = MultistepSelector(3, "ape").fit(pd.Series(x))
    assert_close(scores(selector, 2), Literal(x, 3).scores("ape", 2), RTOL["ape"])
