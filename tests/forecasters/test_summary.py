import numpy as np
from statsmodels.stats.diagnostic import acorr_ljungbox

from skur import MultistepSelector, PlugInAR
from tests.helpers import assert_close, panel, series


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


def test_text_and_html(forecaster):
    summary = forecaster.fit(series()).summary([1, 60])
    for text in (str(summary), summary._repr_html_()):
        assert all(
            word in text for word in ("Largest root", "Ljung-Box", "other method")
        )
        assert "nan" not in text.lower()
    assert "<table" in summary._repr_html_()
    assert forecaster.summary().steps.index.tolist() == [1]


def test_a_given_order_has_no_score_and_a_constant_no_test():
    text = str(PlugInAR(2).fit(series() * 0 + 7).summary())
    assert "cannot be tested" in text
    assert text.splitlines()[6].split() == ["1", "2", "plugin", "-", "-"]


def test_a_panel_stays_short(forecaster):
    y = panel({key: series(30 + key, key) for key in range(40)})
    summary = forecaster.fit(y).summary(6)
    assert len(str(summary).splitlines()) < 16
    assert "40 series of 30 to 69 observations" in str(summary)
    assert len(summary.steps) == 240
