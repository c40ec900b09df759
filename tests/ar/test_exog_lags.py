"""Earlier values of X: `exog_lags` and `past_exog`."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.ardl import ARDL

from skur import DirectAR, MultistepSelector, PlugInAR
from tests.helpers import assert_close, assert_same, months, panel, regressors, series

X = regressors(months(90))
PAST, AHEAD = X[:80], X[80:]
Y = series(index=months(80), process="II") + 3 * PAST["price"].shift(2, fill_value=0)


@pytest.mark.parametrize("trend", ["n", "c", "ct"])
def test_plugin_is_statsmodels_ardl(trend):
    peer = ARDL(Y, 2, PAST, order=2, trend=trend).fit()
    model = PlugInAR(2, trend, exog_lags=2).fit(Y, PAST)
    assert_close(model.predict(10, AHEAD), peer.forecast(10, exog=AHEAD), 1e-7)
    assert_close(model.predict_residuals()[2:], peer.resid, 1e-7)
    names = [f"{name}@{step}" for name in X for step in (1, 0, -1)]
    assert_close(model.get_coefficients(1)[names].iloc[0], peer.params[-6:], 1e-7)


@pytest.mark.parametrize("criterion", ["mic", "ape"])
def test_the_criteria_count_lags_as_further_columns(criterion):
    by_hand = X.join(X.shift().add_suffix(" before"))
    found = MultistepSelector(3, criterion, exog_lags=1).fit(Y, PAST, fh=4)
    expected = MultistepSelector(3, criterion).fit(Y, by_hand, fh=4)
    assert_same(found.get_criteria(), expected.get_criteria())
    assert_same(found.predict_var(X=AHEAD), expected.predict_var(X=by_hand))


@pytest.mark.parametrize("n_lags", [0, 2])
@pytest.mark.parametrize("step", [1, 3])
def test_past_exog_is_least_squares_on_the_origins_values(n_lags, step):
    y = Y.reindex(X.index)
    columns = [y * 0 + 1, y, y.shift()]
    for lag in range(n_lags + 1):
        columns += [X["price"].shift(lag), X["heat"].shift(lag - step)]
    design = pd.concat(columns, axis=1)
    rows = design.notna().all(axis=1) & y.shift(-step).notna()
    fit = np.linalg.lstsq(design[rows], y.shift(-step)[rows])[0]
    model = DirectAR(2, exog_lags=n_lags, past_exog=["price"]).fit(Y, PAST, fh=[step])
    for ahead in (AHEAD[["heat"]], AHEAD, AHEAD.assign(price="unknown")):
        assert_close(model.predict(X=ahead), design.iloc[79] @ fit)


def test_predict_needs_no_x_if_every_column_is_past():
    model = DirectAR(past_exog="price", exog_lags=1).fit(Y, PAST[["price"]], fh=2)
    plain = DirectAR().fit(Y, fh=2)
    assert (model.predict_var() < 0.5 * plain.predict_var()).all(axis=None)
    assert_same(model.predict(), model.predict(X=AHEAD))


@pytest.mark.parametrize(
    ("model", "exog", "message"),
    [
        (DirectAR(past_exog=["cost"]), X, r"'cost', but X has \['price', 'heat'\]"),
        (DirectAR(past_exog=["price"]), None, "there is no X"),
        (PlugInAR(exog_lags=-1), X, "exog_lags must be an integer from 0"),
        (PlugInAR(2, exog_lags=40), X, "too short"),
        (
            DirectAR(2, past_exog=["price"]),
            X.drop(X.index[79]),
            "needs X at 2006-08 for step 1.*'price'.*fit or update",
        ),
        (
            PlugInAR(2, exog_lags=2),
            X.assign(heat=X["heat"].mask(np.arange(90) == 78)),
            "needs X at 2006-07 for step 1.*'heat'",
        ),
    ],
)
def test_errors(model, exog, message):
    with pytest.raises(ValueError, match=message):
        model.fit(Y, exog).predict(2, None if exog is None else AHEAD)


@pytest.mark.parametrize(
    "model",
    [PlugInAR(2, exog_lags=2), DirectAR(2, exog_lags=1, past_exog=["price"])],
    ids=repr,
)
def test_update_carries_earlier_values_across_the_origin(model):
    model = model.clone().fit(Y[:79], PAST[:79], fh=3)
    equations = model.get_coefficients()
    model.update(Y[79:], PAST[79:], update_params=False)
    known = {"const": 1.0, "lag1": Y.iloc[-1], "lag2": Y.iloc[-2]}
    known |= {f"{c}@{t}": X[c].iloc[79 + t] for c in X for t in range(-1, 4)}
    assert_close(
        model.predict(X=AHEAD), equations @ pd.Series(known)[equations.columns]
    )
    expected = model.clone().fit(Y, PAST).predict(3, AHEAD)
    assert_same(model.update(Y[79:], PAST[79:]).predict(X=AHEAD), expected)


def test_each_series_of_a_panel_has_its_own_origin():
    model = DirectAR(exog_lags=1, past_exog=["price"])
    y, exog = panel({"a": Y, "b": Y[5:70]}), panel({"a": X, "b": X**2})
    found = model.clone().fit(y, exog).predict_interval(3, exog).loc["b"]
    assert_close(found, model.fit(Y[5:70], X**2).predict_interval(3, X**2))


def test_reports_name_the_date_and_the_level():
    exog = X[["price"]].assign(kind=np.where(X["heat"] > 0, "promo", "plain"))
    names = PlugInAR(1, exog_lags=2).fit(Y, exog).get_coefficients(2).columns
    dated = [f"{name}@{t}" for name in ("price", "kind=promo") for t in (-1, 0, 1, 2)]
    assert names.tolist() == ["lag1", "const", *dated]
    names = DirectAR(1, past_exog=["kind"]).fit(Y, exog).get_coefficients(2).columns
    assert names.tolist() == ["lag1", "const", "price@1", "price@2", "kind=promo@0"]
