import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.regression.linear_model import OLS
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa.ar_model import AutoReg

from skur import DirectAR, MultistepAverager, MultistepSelector, PlugInAR
from tests.helpers import assert_close, assert_same, months, panel, regressors, series


def test_the_figures():
    selector = MultistepSelector(6).fit(series(300))
    summary, criteria = selector.summary(4), selector.get_criteria(4)["score"]
    first_order = summary.steps["order"][1]
    for step, row in summary.steps.iterrows():
        if row["method"] == "direct":
            rival = criteria[step]["plugin"].loc[first_order:].min()
        else:
            rival = criteria[step]["direct"].min()
        assert_close(row["other_method"], rival / row["score"] - 1)

    facts = summary.diagnostics.iloc[0]
    lags = selector.get_coefficients(1).filter(like="lag").iloc[0]
    assert_close(facts["largest_root"], np.abs(np.roots(np.r_[1, -lags])).max())
    residuals = selector.predict_residuals().dropna()
    test = acorr_ljungbox(residuals, [first_order + 10], model_df=first_order)
    assert_close(facts["p_value"], test["lb_pvalue"])


@pytest.mark.slow
def test_text_and_html(forecaster):
    summary = forecaster.fit(series()).summary([1, 60])
    for text in (str(summary), summary._repr_html_()):
        assert all(word in text for word in ("Largest root", "Ljung-Box", "Seasons"))
        assert "nan" not in text.lower()
        assert ("other method" in text) != isinstance(forecaster, MultistepAverager)
    assert '<th style="padding' in summary._repr_html_()
    assert forecaster.summary().steps.index.tolist() == [1]


def test_a_given_order_has_no_score_and_a_constant_no_test():
    text = str(PlugInAR(2).fit(series() * 0 + 7).summary())
    assert "cannot be tested" in text
    assert text.splitlines()[7].split() == ["1", "2", "plugin", "-", "-"]


@pytest.mark.slow
def test_a_panel_stays_short(forecaster):
    y = panel({key: series(30 + key, key) for key in range(40)})
    summary = forecaster.fit(y).summary(6)
    assert len(str(summary).splitlines()) < 18
    assert "40 series of 30 to 69 observations" in str(summary)
    assert len(summary.steps) == 240


@pytest.mark.parametrize(("trend", "sp"), [("n", 1), ("c", 1), ("ct", 4), ("n", 4)])
def test_coefficients_and_standard_errors_are_autoregs(trend, sp):
    y, X = 300 + 20 * series(), 50 + 9 * regressors(range(80))
    # With use_t, AutoReg too divides by the degrees of freedom.
    peer = AutoReg(y, 3, trend, sp > 1, X, period=4).fit(use_t=True)
    table = PlugInAR(3, trend, sp).fit(y, X).summary(5).coefficients
    names = {f"lag{k}": f"sales.L{k}" for k in (1, 2, 3)}
    names |= {f"season{s}": f"s({s},4)" for s in (1, 2, 3, 4)}
    table = table.rename(names | {f"{name}@1": name for name in X})
    assert sorted(table.index) == sorted(peer.params.index)
    assert_close(table["coefficient"], peer.params[table.index], 1e-7)
    assert_close(table["standard_error"], peer.bse[table.index], 1e-7)
    assert_close(table["t_statistic"], peer.tvalues[table.index], 1e-7)
    student = 2 * stats.t.sf(peer.tvalues.abs(), peer.df_resid)
    assert_close(table["p_value"], student[peer.params.index.get_indexer(table.index)])


@pytest.mark.parametrize("kind", [PlugInAR, DirectAR, MultistepSelector])
def test_the_equation_is_that_of_the_first_step_asked_for(kind):
    fitted = kind(3).fit(series(150), regressors(range(150)))
    summary = fitted.summary([4, 9])
    terms = summary.coefficients.index
    assert_close(
        summary.coefficients["coefficient"], fitted.get_coefficients([4])[terms].loc[4]
    )
    errors = fitted.get_standard_errors([4]).loc[4].dropna()
    assert_same(summary.coefficients["standard_error"].to_numpy(), errors.to_numpy())
    assert all(words in str(summary) for words in ("step 4", "p-value", "as given"))


def test_standard_errors_under_an_imposed_root():
    change = series().diff()
    peer = OLS(change, change.shift(), missing="drop").fit()
    table = PlugInAR(2, "n", unit_root=True).fit(series()).summary().coefficients
    assert_close(table["standard_error"], [peer.bse.item()] * 2)
    naive = PlugInAR(1, "n", unit_root=True).fit(series()).summary().coefficients
    assert_close(naive, [[1, np.nan, np.nan, np.nan]], equal_nan=True)


def test_each_series_has_the_coefficients_of_its_own_choice():
    by_key = {"a": series(200), "b": series(200, process=[0.5]), "c": series(40)}
    summary = MultistepSelector().fit(panel(by_key)).summary()
    assert summary.steps["order"].nunique() > 1
    for key, y in by_key.items():
        alone = PlugInAR(summary.steps["order"][key, 1]).fit(y).summary()
        assert_same(summary.coefficients.loc[key], alone.coefficients)
    assert "standard error" in str(alone)


def test_the_averager_shows_seasons_and_families():
    y = series(index=months(96)) + np.resize(np.arange(12.0), 96)
    averager = MultistepAverager().fit(y)
    summary, weights = averager.summary(3), averager.get_weights(3)["weight"]
    expected = weights.groupby(["step", "family"]).sum().unstack()
    assert_close(summary.steps[expected.columns], expected)
    direct = weights.xs("direct", level="method").groupby("step").sum()
    assert_close(summary.steps["direct_weight"], direct)
    assert all(word in str(summary) for word in ("Seasons: 12", "unit root"))
    assert "standard error" not in str(summary)
    mixed = averager.fit(panel({"a": y, "b": y[:9], "c": -y})).summary()
    assert "Seasons: 12 in 2 series, none in 1 series" in str(mixed)


def test_the_averager_leads_with_what_a_manager_asks():
    days, rng = pd.date_range("2022-01-03", periods=420), np.random.default_rng(0)
    X = pd.DataFrame(
        {"sale": rng.random(420) < 0.2, "lit": rng.random(420) > 0.05}, days
    )
    week = np.array([0, -3000, 0, 0, 0, 3000, 0])[days.day_of_week]
    y = 30_000 + week + 12_000 * X["sale"] + rng.normal(0, 300, 420)
    X["lit"] &= days.day_of_week < 6
    y *= X["lit"]
    summary = MultistepAverager().fit(y, X).summary(3)
    season, text = summary.seasons.loc[7], " ".join(str(summary).split())
    assert (season["highest"], season["lowest"]) == ("Saturday", "Tuesday")
    assert season["above"] - season["below"] == pytest.approx(6000, rel=0.15)
    findings = [
        "420 observations, from 2022-01-03 to 2023-02-26",
        "highest on Saturdays",
        "zero: on Sundays; when lit is off",
        "sale on +1",
        "The weight of each kind",
    ]
    places = [text.index(finding) for finding in findings]
    assert places == sorted(places)
    assert not any(word in text for word in ("order", "e+0", " - ", "low or high"))


def test_large_numbers_are_written_out():
    y = 900_000 + 1000 * series(index=months(90), process=[0.3])
    y.iloc[70] -= 500_000
    assert re.search(
        r"2005-11 +outlier( +\d{3},\d{3}){2} +-\d{3},\d{3}\n",
        str(MultistepAverager().fit(y).summary()),
    )
    assert re.search(r"const +\d{3},\d{3} ", str(PlugInAR(1).fit(y).summary()))


def test_noise_has_no_seasonal_pattern_and_equal_lengths_no_range():
    index, rng = months(60), np.random.default_rng(1)
    y = panel({key: pd.Series(rng.normal(size=60), index) for key in range(20)})
    text = str(MultistepAverager().fit(y).summary())
    assert "20 series of 60 observations" in text
    assert "Over the year: no clear pattern" in text


@pytest.mark.parametrize("table", ["effects", "anomalies", "seasons"])
def test_empty_tables_are_indexed_like_the_averagers(table):
    y = series(index=months(60))
    for data in (y, panel({"a": y, "b": 2 * y})):
        empty = getattr(PlugInAR(1).fit(data).summary(), table)
        full = getattr(MultistepAverager().fit(data).summary(), table)
        assert empty.empty
        assert empty.index.names == full.index.names
