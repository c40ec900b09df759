"""`order` as a list of lags."""

import numpy as np
import pandas as pd
import pytest
from sktime.forecasting.model_selection import ForecastingGridSearchCV
from sktime.split import SingleWindowSplitter
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa.ar_model import AutoReg

from skur import DirectAR, PlugInAR, forecast_table
from tests.ar.literal import ChosenLags
from tests.helpers import (
    assert_close,
    assert_same,
    months,
    panel,
    regressors,
    reloaded,
    series,
)

X = regressors(months(130))
Y = (80 + series(index=months(120)) + 2 * X["price"][:120]).rename("sales")
KINDS = pytest.mark.parametrize("kind", [PlugInAR, DirectAR])


@pytest.mark.parametrize("lags", [[1, 12], [12], [2, 3, 7]])
@pytest.mark.parametrize(("trend", "sp"), [("n", 1), ("c", 1), ("ct", 12)])
def test_plugin_is_autoreg(lags, trend, sp):
    peer = AutoReg(Y, lags, trend, sp > 1, X[:120]).fit()
    plugin = PlugInAR(lags, trend, sp).fit(Y, X)
    assert_close(plugin.predict(10, X), peer.forecast(10, X[120:]))
    assert_close(plugin.get_fitted_values(1)[1].dropna(), peer.fittedvalues)
    found = plugin.get_coefficients(1).filter(like="lag").iloc[0]
    assert found.index[found != 0].tolist() == [f"lag{lag}" for lag in lags]
    test = acorr_ljungbox(peer.resid, [lags[-1] + 10], model_df=len(lags))
    assert_close(plugin.summary(1).diagnostics["p_value"], test["lb_pvalue"])


@pytest.mark.slow
@pytest.mark.parametrize("gaps", [[], [20, 21, 50, 83]])
@pytest.mark.parametrize("lags", [[1, 12], [4], [2, 3, 7]])
@pytest.mark.parametrize(("trend", "sp"), [("n", 1), ("ct", 3)])
@KINDS
def test_forecasts_and_variances_follow_the_formulas(kind, trend, sp, lags, gaps):
    y, steps = Y.mask(np.isin(np.arange(120), gaps)), [1, 2, 6]
    fitted = kind(lags, trend, sp).fit(y, X, fh=steps)
    literal = ChosenLags(y.to_numpy(), lags, trend, sp, exog=X.to_numpy())
    method, k = "plugin" if kind is PlugInAR else "direct", lags[-1]
    assert_close(fitted.predict(X=X), [literal.forecast(method, h, k) for h in steps])
    variances = [[literal.doubted_variance(method, h, k)] for h in steps]
    assert_close(fitted.predict_var(X=X), variances, rtol=1e-7)


@KINDS
def test_every_lag_up_to_an_order_is_that_order(kind):
    expected = kind(3).fit(Y).predict_interval(5)
    for lags in ([3, 1, 2], (1, 2, 3), range(1, 4), np.arange(1, 4)):
        assert_same(kind(lags).fit(Y).predict_interval(5), expected)


@KINDS
def test_paths_updates_and_saving(kind):
    fitted = kind([1, 12], exog_lags=1).fit(Y[:110], X, fh=4)
    kept = fitted.get_coefficients()
    loaded = reloaded(fitted.update(Y[110:], X, update_params=False))
    assert_same(loaded.get_coefficients(), kept)
    assert_same(loaded.predict_interval(X=X), fitted.predict_interval(X=X))
    refitted = loaded.update(Y[-1:], X)
    assert_same(refitted.predict(X=X), fitted.clone().fit(Y, X).predict(4, X))
    paths = refitted.predict_paths(X=X, n_paths=2000, random_state=0)
    assert_close(paths.var(axis=1), refitted.predict_var(X=X)["sales"], rtol=0.15)


@pytest.mark.slow
@KINDS
def test_panels_and_tables_give_each_series_its_own_forecast(kind):
    # So many series take the code for stacks of small matrices.
    y = panel({key: series(40 + key % 5, key) for key in range(160)})
    together = kind([2, 5]).fit(y, fh=3)
    table = y.rename_axis(["unique_id", "ds"])["sales"].rename("y").reset_index()
    assert_close(
        forecast_table(kind([2, 5]), table, 3)["forecast"], together.predict()["sales"]
    )
    alone = kind([2, 5]).fit(y.loc[7], fh=3)
    for call in ("predict_interval", "get_standard_errors", "get_fitted_values"):
        found, expected = getattr(together, call)().loc[7], getattr(alone, call)()
        assert_close(found, expected, equal_nan=call != "predict_interval")


def test_a_grid_search_finds_the_lags_of_the_process():
    y = 100 + series(300, process=[0.3, 0, 0, 0, 0, 0.6])
    cv = SingleWindowSplitter(range(1, 7))
    grid = {"order": [2, [1, 6]]}
    search = ForecastingGridSearchCV(PlugInAR(), cv, grid, backend=None)
    assert search.fit(y).best_params_ == {"order": [1, 6]}


@KINDS
@pytest.mark.parametrize("lags", [[4], [1, 4], [1, 5], [2, 4, 8]])
@pytest.mark.parametrize("cycle", [[7.0], [0.1, 5.3, 2.7, 9.9]])
def test_exact_patterns_continue(kind, lags, cycle):
    x = np.resize(cycle, 44)
    fitted = kind(lags, sp=4).fit(pd.Series(x[:40]), fh=4)
    assert_close(fitted.predict_interval(), np.c_[x[40:], x[40:]])


def test_skipped_lags_need_no_rows():
    assert np.isfinite(PlugInAR([1, 12]).fit(Y[:15]).predict(1)).all()
    with pytest.raises(ValueError, match="needs 15 observations"):
        PlugInAR([1, 12]).fit(Y[:14])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"order": [1, 12], "unit_root": True}, "unit_root=True, since .* differences"),
        ({"order": []}, "at least one lag"),
        ({"order": [1, 1]}, "none twice"),
        ({"order": [0, 1]}, "Each lag in order must be an integer from 1"),
        ({"order": [1.5]}, "Each lag in order"),
        ({"order": range(1, 10**12)}, "to 500, not 501"),
        ({"order": "1, 12"}, "may also list lags"),
    ],
)
def test_bad_lists_are_explained(settings, message):
    with pytest.raises(ValueError, match=message):
        DirectAR(**settings).fit(Y)
