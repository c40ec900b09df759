"""Standard errors against statsmodels, the literal formulas and simulation."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from statsmodels.regression.linear_model import OLS

from skur import DirectAR, MultistepSelector, MultistepSelectorCV, PlugInAR
from tests.ar.literal import Literal
from tests.helpers import assert_close, assert_same, panel, regressors, reloaded, series

N, SP = 140, 4
X = 5 + 3 * regressors(range(N))
Y = (50 + series(N) + X["price"]).rename("sales")
GAPS = Y.mask(Y.index.isin([30, 31, 77, 100]))


def peer(y, lags, step, robust, n_exog_lags=0, held=False):
    """Fit statsmodels' OLS on a design with the names of `get_coefficients`."""
    columns = {f"lag{lag}": y.shift(step + lag - 1) for lag in lags}
    columns |= {"const": 1.0, "trend": y.index + 1}
    columns |= {f"season{s}": y.index % SP == s - 1 for s in range(2, SP + 1)}
    for name in X:
        date = 0 if held and name == "heat" else step
        for lag in range(n_exog_lags + 1):
            columns[f"{name}@{date - lag}"] = X[name].shift(step - date + lag)
    design = pd.DataFrame(columns).astype(float)
    if not robust:
        return OLS(y, design, missing="drop").fit()
    # Rows of zeros keep the dates on either side of a gap apart.
    is_row = y.notna() & design.notna().all(axis=1)
    model = OLS(y.where(is_row, 0.0), design.mul(is_row, axis=0).fillna(0.0))
    return model.fit(
        cov_type="HAC", cov_kwds={"maxlags": step, "use_correction": False}
    )


def iterated(one_step, step):
    """Substitute a one-step equation into itself, term by term."""

    def term(name, t):
        if name.startswith("lag"):
            date = t - int(name[3:])
            return forecasts[date] if date > 0 else {f"lag{1 - date}": 1}
        if name.startswith("season"):
            season = (int(name[6:]) - 1 + step - t) % SP + 1
            first = {"const": 1} | {f"season{s}": -1 for s in range(2, SP + 1)}
            return first if season == 1 else {f"season{season}": 1}
        if "@" in name:
            column, date = name.split("@")
            return {f"{column}@{int(date) + t - 1}": 1}
        return {"const": 1} if name == "const" else {"trend": 1, "const": t - step}

    forecasts = {}
    for t in range(1, step + 1):
        forecasts[t] = Counter()
        for name, coefficient in one_step.items():
            forecasts[t].update({k: coefficient * v for k, v in term(name, t).items()})
    return pd.Series(forecasts[step])


def assert_errors(table, step, expected):
    found = table.loc[step].dropna()
    assert sorted(found.index) == sorted(expected.index)
    assert_close(found, expected[found.index], rtol=1e-6, atol=0)


@pytest.mark.parametrize("y", [Y, GAPS], ids=["whole", "gaps"])
@pytest.mark.parametrize("lags", [[1, 2, 3], [1, 6], [2, 3, 7]])
@pytest.mark.parametrize("held", [False, True])
def test_robust_direct_errors_are_statsmodels_hac_errors(y, lags, held):
    past = ["heat"] if held else None
    direct = DirectAR(lags, "ct", SP, exog_lags=1, past_exog=past).fit(y, X)
    errors = direct.get_standard_errors([1, 2, 9], robust=True)
    for step in errors.index:
        assert_errors(errors, step, peer(y, lags, step, True, 1, held).bse)


@pytest.mark.parametrize("y", [Y, GAPS], ids=["whole", "gaps"])
@pytest.mark.parametrize("lags", [[1, 2, 3], [1, 6], [3]])
@pytest.mark.parametrize("robust", [False, True])
def test_plugin_errors_are_the_delta_method(y, lags, robust):
    plugin = PlugInAR(lags, "ct", SP, exog_lags=1).fit(y, X)
    errors, fit = (
        plugin.get_standard_errors([1, 5], robust),
        peer(y, lags, 1, robust, 1),
    )
    assert_errors(errors, 1, fit.bse)
    # A tiny imaginary step gives the derivative to full precision.
    nudges = 1e-20j * np.eye(len(fit.params))
    moved = pd.DataFrame([iterated(fit.params + nudge, 5) for nudge in nudges])
    slopes = moved.to_numpy().imag * 1e20
    variances = np.diag(slopes.T @ fit.cov_params().to_numpy() @ slopes)
    assert_errors(errors, 5, pd.Series(np.sqrt(variances), moved.columns))


@pytest.mark.parametrize("y", [Y, GAPS], ids=["whole", "gaps"])
@pytest.mark.parametrize("unit_root", [False, True])
def test_a_selectors_direct_errors_follow_the_formula(y, unit_root):
    selector = MultistepSelector(6, method="direct", sp=SP, unit_root=unit_root)
    errors = selector.fit(y, X).get_standard_errors([3, 8])
    literal = Literal(y.to_numpy(), 6, "c", SP, unit_root, X.to_numpy())
    for step, order in selector.get_selection([3, 8])["order"].items():
        covariance = literal.direct_covariance(step, order)
        # Under a unit root each lag's coefficient is a difference of two estimates.
        to_lags = np.eye(order, order - unit_root)
        to_lags -= unit_root * np.eye(order, order - unit_root, k=-1)
        n_lags = to_lags.shape[1]
        of_lags = np.diag(to_lags @ covariance[:n_lags, :n_lags] @ to_lags.T)
        variances = np.r_[of_lags[of_lags > 0], np.diag(covariance)[n_lags:]]
        assert_close(errors.loc[step].dropna(), np.sqrt(variances), rtol=1e-6)


# Direct's robust errors are left to statsmodels: Bartlett's weights bias them by 20%.
@pytest.mark.slow
@pytest.mark.parametrize("unit_root", [False, True])
@pytest.mark.parametrize(
    ("kind", "robust"), [(PlugInAR, False), (PlugInAR, True), (DirectAR, False)]
)
def test_errors_match_the_spread_of_simulated_estimates(kind, unit_root, robust):
    rng, shape = np.random.default_rng(0), (300, 300)
    index = pd.MultiIndex.from_product(map(range, shape), names=["run", "date"])
    x = rng.normal(size=shape)
    # X acts for several dates, which a direct fit's own errors do not allow for.
    drive = rng.normal(size=shape) + (kind is PlugInAR) * x + np.arange(300) % 2 - 0.5
    lags = [1.5, -0.5] if unit_root else [0.9, -0.3]
    values = lfilter([1], np.r_[1, -np.array(lags)], drive)
    # The first date stays, since the seasons are numbered from it.
    values[:, 1:][rng.random((300, 299)) < 0.01] = np.nan
    y, X = (pd.DataFrame({"x": part.ravel()}, index) for part in (values, x))
    fitted = kind(2, sp=2, unit_root=unit_root).fit(y, X, fh=[4])
    errors = fitted.get_standard_errors(robust=robust).dropna(axis=1)
    spread = fitted.get_coefficients()[errors.columns].std()
    assert {"lag1", "lag2", "const", "season2", "x@4"} <= set(errors)
    assert_close(errors.mean(), spread, rtol=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("robust", [False, True])
def test_each_series_has_the_errors_of_its_own_choice(robust):
    by_key = {"a": series(200), "b": series(200, process=[0.5]), "c": series(40, 3)}
    selector = MultistepSelector().fit(panel(by_key), fh=[1, 3, 30])
    errors, choices = (
        selector.get_standard_errors(robust=robust),
        selector.get_selection(),
    )
    coefficients = selector.get_coefficients()
    assert errors.index.equals(coefficients.index)
    assert errors.columns.equals(coefficients.columns)
    assert choices["order"].nunique() > 1
    assert choices["method"].nunique() > 1
    for (key, step), (order, method, _) in choices.iterrows():
        if method == "plugin" or step == 1 or robust:
            alone = (PlugInAR if method == "plugin" else DirectAR)(order)
        else:
            alone = MultistepSelector()
        expected = alone.fit(by_key[key]).get_standard_errors([step], robust)
        assert_errors(errors.loc[key], step, expected.loc[step].dropna())


def test_errors_survive_saving_and_an_update_that_keeps_the_fit():
    search = MultistepSelectorCV([1, 2], max_order=4).fit(Y[:120], X, fh=4)
    expected = search.get_standard_errors(robust=True)
    search.update(Y[120:], X, update_params=False)
    assert_same(
        reloaded(search).get_standard_errors(robust=True), expected, equal_nan=True
    )


@pytest.mark.parametrize("kind", [PlugInAR, DirectAR])
def test_what_was_not_estimated_has_no_error(kind):
    walk = kind(1, unit_root=True).fit(Y, X.assign(heat=1.0)).get_standard_errors([3])
    assert walk.filter(regex="lag|heat").isna().all(axis=None)
    assert walk[["const", "price@3"]].gt(0).all(axis=None)
    exact = kind(1).fit(pd.Series(5 + 0.5 ** np.arange(12))).get_standard_errors(2)
    assert_close(exact, 0)
    with pytest.warns(UserWarning, match="no degrees of freedom left for standard"):
        assert kind(1).fit(Y[:3]).get_standard_errors(1).isna().all(axis=None)
    with pytest.raises(TypeError, match="robust must be True or False"):
        kind(1).fit(Y).get_standard_errors(1, "HAC")
