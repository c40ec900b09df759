"""Where statsmodels or sktime compute the same thing, the numbers agree."""

import numpy as np
import pytest
from scipy.stats import t
from sklearn.linear_model import LinearRegression
from sktime.forecasting.compose import make_reduction
from statsmodels.api import OLS, add_constant
from statsmodels.tsa.ar_model import AutoReg

from skur import DirectAR, MultistepSelector, PlugInAR
from tests.helpers import assert_close, months, regressors, series


@pytest.mark.parametrize("with_exog", [False, True])
@pytest.mark.parametrize("sp", [1, 12])
@pytest.mark.parametrize("trend", ["n", "c", "ct"])
def test_plugin_matches_autoreg(trend, sp, with_exog):
    y = series(index=months(100)) + 50
    X = regressors(months(110)) if with_exog else None
    past, ahead = (X[:100], X[100:]) if with_exog else (None, None)
    theirs = AutoReg(y, 3, trend, seasonal=sp > 1, exog=past, period=12).fit()
    ours = PlugInAR(3, trend, sp).fit(y, past)
    assert_close(ours.predict(10, ahead), theirs.forecast(10, exog=ahead))
    assert_close(ours.predict_residuals()[3:], theirs.resid, atol=1e-8)
    coefficients = ours.get_coefficients([1]).iloc[0]
    assert_close(np.sort(coefficients), np.sort(theirs.params), atol=1e-8)


@pytest.mark.parametrize("trend", ["n", "c"])
def test_direct_matches_sktime_reduction(trend):
    y, fh = series(index=months(90)), [1, 2, 9]
    regression = LinearRegression(fit_intercept=trend == "c")
    theirs = make_reduction(regression, "direct", 4, windows_identical=False)
    assert_close(DirectAR(4, trend).fit(y).predict(fh), theirs.fit(y, fh=fh).predict())


@pytest.mark.parametrize("kind", [PlugInAR, DirectAR])
def test_one_step_interval_is_that_of_least_squares(kind):
    x = series(25).to_numpy()
    fit = OLS(x[1:], add_constant(x[:-1])).fit()
    expected = fit.get_prediction([1, x[-1]]).conf_int(obs=True, alpha=0.1)
    assert_close(kind(1).fit(series(25)).predict_interval([1], coverage=0.9), expected)


def test_quantiles_variance_and_distribution_agree():
    fitted = PlugInAR(2).fit(series(30), fh=4)
    mean, sd = fitted.predict(), np.sqrt(fitted.predict_var()["sales"])
    assert_close(
        fitted.predict_quantiles(alpha=0.9).iloc[:, 0], t.ppf(0.9, 25, mean, sd)
    )
    assert_close(fitted.predict_proba().mean()["sales"], mean)
    assert_close(fitted.predict_proba().var()["sales"], sd**2)
    with pytest.raises(ValueError, match="cov=False"):
        fitted.predict_var(cov=True)


@pytest.mark.parametrize(
    ("kind", "method"), [(PlugInAR, "plugin"), (DirectAR, "direct")]
)
def test_no_order_means_the_selector_held_to_one_method(kind, method):
    single, selector = (
        kind().fit(series()),
        MultistepSelector(method=method).fit(series()),
    )
    assert single.get_selection(8).equals(selector.get_selection(8))
    assert (single.get_selection(8)["method"] == method).all()
    assert_close(single.predict(8), selector.predict(8))
