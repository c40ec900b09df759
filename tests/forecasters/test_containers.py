"""Frames of several columns, and NumPy arrays."""

import numpy as np
import pandas as pd
import pytest
from sktime.forecasting.auto_reg import AutoREG

from skur import DirectAR, MultistepSelector, PlugInAR
from tests.helpers import assert_close, assert_same, months, panel, regressors, series

X = regressors(months(70))
WIDE = pd.DataFrame(
    {"tea": series(index=months(60)), "rum": series(index=months(60), seed=1)[7:]}
)
SHOPS = panel({"b": WIDE, "a": WIDE[:50] ** 2})
SHOPS_X = panel({"a": X, "b": regressors(months(70), seed=2)})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("y", "exog"),
    [(WIDE, None), (WIDE, X), (SHOPS, None), (SHOPS, SHOPS_X)],
    ids=["plain", "X", "panel", "panel with X"],
)
@pytest.mark.parametrize("update_params", [False, True])
def test_columns_are_series_matched_by_name(y, exog, update_params):
    is_old = y.index.get_level_values(-1) < months(60)[45]

    def fitted(old, new):
        model = MultistepSelector(3, exog_lags=1).fit(y[is_old][old], exog, fh=3)
        return model.update(y[~is_old][new], exog, update_params)

    both = fitted(["tea", "rum"], ["rum", "tea"])
    assert both.predict(X=exog).columns.tolist() == ["tea", "rum"]
    for name in y:
        alone = fitted([name], [name])
        for method in ("predict", "predict_interval", "predict_var"):
            found, expected = (getattr(each, method)(X=exog) for each in (both, alone))
            assert_same(found[[name]], expected)
        assert_same(
            both.predict_residuals()[[name]], alone.predict_residuals(), equal_nan=True
        )
        assert_same(both.get_criteria().loc[name], alone.get_criteria())
        assert_same(both.get_coefficients().loc[name], alone.get_coefficients())


@pytest.mark.parametrize(
    "new",
    [WIDE["tea"], WIDE[["rum"]], WIDE.assign(gin=1.0), WIDE.add_prefix("x")],
    ids=range(4),
)
def test_an_update_with_other_columns_is_refused(new):
    with pytest.raises(ValueError, match="fit was given 'tea', 'rum'"):
        PlugInAR(2).fit(WIDE[:50]).update(new[50:])


def test_a_fault_names_its_column():
    with pytest.raises(ValueError, match="'rum' is too short"):
        PlugInAR(2).fit(WIDE[:9])
    with pytest.raises(ValueError, match=r"infinite.* in column 'rum'"):
        PlugInAR(2).fit(WIDE.fillna(np.inf))


def test_columns_may_be_labelled_by_tuples():
    labels = pd.MultiIndex.from_tuples([("hot", "tea"), ("cold", "rum")])
    y = WIDE.set_axis(labels.to_flat_index(), axis=1)
    model, plain = PlugInAR(2).fit(y, fh=2), PlugInAR(2).fit(WIDE, fh=2)
    assert model.predict().columns.tolist() == labels.tolist()
    assert_close(model.predict_interval(), plain.predict_interval())


@pytest.mark.parametrize("n_columns", [1, 2])
def test_arrays_as_autoreg_takes_them(n_columns):
    y, exog = WIDE["tea"].to_numpy(), X.to_numpy()[:, :n_columns]
    expected = AutoREG(lags=2).fit(y, exog[:60]).predict([1, 2, 3], exog[60:63])
    model = PlugInAR(2).fit(y, exog[:60])
    for ahead in (exog[60:63], exog[60:], exog):
        found = model.predict([1, 2, 3], ahead)
        assert found.shape == expected.shape
        assert_close(found, expected)


def test_an_array_of_regressors_beside_a_dated_series():
    y, exog = WIDE["tea"], X.to_numpy()
    for kind in (PlugInAR, DirectAR):
        expected = kind(2).fit(y[:55], X).update(y[55:], X).predict([2, 4], X)
        for past in (X[:55], exog[:55]):
            model = kind(2).fit(y[:55], past).update(y[55:], exog[55:60])
            assert_same(model.predict([2, 4], exog[60:64]), expected)
    assert_same(model.predict([2, 4], exog[[61, 63]]), expected)


def test_an_array_of_the_wrong_shape_is_explained():
    y, exog = WIDE["tea"], X.to_numpy()
    with pytest.raises(ValueError, match="X has 70 rows, but y has 60"):
        PlugInAR(2).fit(y, exog)
    model = PlugInAR(2).fit(y, X)
    with pytest.raises(ValueError, match=r"X has 1 column.*fit was given 2"):
        model.predict(2, exog[60:62, :1])
    with pytest.raises(ValueError, match="needs X at 2005-03"):
        model.predict(3, exog[60:62])


def test_an_array_of_several_columns():
    found = PlugInAR(2).fit(WIDE.to_numpy()).predict(3)
    assert isinstance(found, np.ndarray)
    assert_close(found, PlugInAR(2).fit(WIDE).predict(3))


@pytest.mark.parametrize(
    ("y", "exog"), [(WIDE["tea"], X), (SHOPS, SHOPS_X)], ids=["series", "panel"]
)
def test_dates_left_as_text_are_named(y, exog):
    def as_text(data):
        return data.rename(index=str)

    with pytest.raises(TypeError, match=r"y is indexed by text.*pd\.to_datetime"):
        PlugInAR(1).fit(as_text(y))
    with pytest.raises(TypeError, match="X is indexed by text"):
        PlugInAR(1).fit(y, as_text(exog))
    with pytest.raises(TypeError, match="X is indexed by text"):
        PlugInAR(1).fit(y, exog).predict(1, as_text(exog))
