import numpy as np
import pandas as pd
import pytest
from sktime.split import ExpandingWindowSplitter, SlidingWindowSplitter

from skur import MultistepAverager, MultistepSelector, PlugInAR
from tests.helpers import (
    assert_close,
    assert_same,
    months,
    no_warnings,
    regressors,
    reloaded,
    series,
)

INDEXES = [months(70), pd.RangeIndex(70), pd.date_range("2000", periods=70, freq="BME")]


@pytest.mark.parametrize("index", INDEXES, ids=["periods", "integers", "dates"])
def test_update_equals_refit(forecaster, index):
    y, X = series(index=index[:66]), regressors(index)
    expected = forecaster.clone().fit(y, X[:66], fh=4)
    forecaster.fit(y[:55] + (np.arange(55) == 54), X[:55], fh=4)
    for row in (55, 56):
        one = pd.Series(
            [y.iloc[row]], pd.Index([index[row]], name=index.name), name="sales"
        )
        forecaster.update(one, X.iloc[[row]])
    forecaster.update(y[50:], X[50:66][["heat", "price"]])
    assert_same(forecaster.predict(X=X[66:]), expected.predict(X=X[66:]))
    assert_same(forecaster.predict_var(X=X[66:]), expected.predict_var(X=X[66:]))
    assert forecaster.get_fitted_params() == expected.get_fitted_params()


def test_without_refitting_only_the_lags_move(forecaster):
    y = series(90)
    before = forecaster.fit(y[:80], fh=3).get_coefficients()
    choices = forecaster.get_selection()
    jumped = y + 50 * (y.index >= 80)
    forecaster.update(jumped[80:], update_params=False)
    after = forecaster.get_coefficients()
    # The averager's constant holds its smoother family, which moves with the data.
    moving = ["const"] if isinstance(forecaster, MultistepAverager) else []
    assert_same(after.drop(columns=moving), before.drop(columns=moving))
    assert_same(forecaster.get_selection(), choices, equal_nan=True)
    lags = before.filter(like="lag")
    expected = after["const"] + lags @ jumped.to_numpy()[::-1][: lags.shape[1]]
    assert_close(forecaster.predict(), expected)
    assert forecaster.predict().index.tolist() == [90, 91, 92]


def test_trend_and_season_run_on_without_refitting():
    y = pd.Series(np.arange(50.0) + np.resize([0, 4, 1], 50))
    fitted = PlugInAR(1, "ct", sp=3).fit(y[:30]).update(y[30:44], update_params=False)
    assert_close(fitted.predict(6), y[44:])


def test_revised_rows_leave_the_cutoff_alone(forecaster):
    y = series(index=months(60))
    revised = y + (np.arange(60) == 10)
    forecaster.fit(y).update(revised[10:11])
    assert forecaster.cutoff[0] == y.index[-1]
    assert_same(forecaster.predict(2), forecaster.clone().fit(revised).predict(2))


def test_a_skipped_date_is_a_gap(forecaster):
    y = series(index=months(60))
    expected = forecaster.clone().fit(y.mask(np.arange(60) == 50)).predict(2)
    assert_same(forecaster.fit(y[:50]).update(y[51:]).predict(2), expected)


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (pd.DataFrame({"other": [np.inf]}, pd.to_datetime(["2005-01-01"])), "infinite"),
        (pd.Series([1.0], pd.to_datetime(["2005-01-17"])), "irregular.*2005-01-17"),
        (pd.Series([1.0], months(1, "2005-01")), "same kind of time index"),
    ],
)
def test_a_failed_call_changes_nothing(forecaster, bad, message):
    forecaster.fit(series(index=pd.date_range("2000", periods=60, freq="MS")), fh=2)
    before = reloaded(forecaster)
    for call in (forecaster.update, forecaster.update_predict_single):
        with pytest.raises((ValueError, TypeError), match=message):
            call(bad)
    with pytest.raises(ValueError, match="only NaN"):
        forecaster.fit(series() * np.nan)
    assert forecaster.cutoff.equals(before.cutoff)
    pd.testing.assert_series_equal(forecaster.predict(), before.predict())


def test_earlier_rows_need_a_refit():
    fitted = PlugInAR(2, "ct").fit(series()[5:])
    with pytest.raises(ValueError, match="update_params=True"):
        fitted.update(series()[:5], update_params=False)
    assert_same(
        fitted.update(series()[:5]).predict(2),
        PlugInAR(2, "ct").fit(series()).predict(2),
    )


def test_update_predict_rolls_forward_and_never_looks_ahead():
    y, cv = series(index=months(63)), ExpandingWindowSplitter([1], initial_window=1)
    fitted = MultistepSelector().fit(y[:60])
    expected = [MultistepSelector().fit(y[:n]).predict([1]).item() for n in (61, 62)]
    assert_close(fitted.update_predict(y[60:], cv), expected)
    with pytest.raises(ValueError, match="has seen data up to 2004-12"):
        fitted.update_predict(y, cv)
    with pytest.raises(TypeError, match="same kind of time index"):
        fitted.update_predict(y.to_numpy(), cv)


def test_the_data_is_copied():
    y = series()
    fitted = PlugInAR(2).fit(y)
    before = fitted.predict(2)
    y.iloc[-1] = 1e6
    assert fitted.predict(2).equals(before)


@pytest.mark.parametrize("container", [pd.Series, pd.DataFrame])
def test_a_column_of_another_name_is_taken_with_a_warning(container):
    y = series(40).rename("sales")
    fitted = PlugInAR(1).fit(container(y[:30]))
    with pytest.warns(UserWarning, match="column 'cost', but fit was given 'sales'"):
        fitted.update(container(y[30:35].rename("cost")))
    with no_warnings():
        fitted.update(y[35:].rename(None))
    assert_close(fitted.predict(2), PlugInAR(1).fit(y).predict(2))


def test_the_levels_of_a_panel_are_matched_by_name():
    parts = {(1, 2): series(40), (2, 1): series(40, seed=1)}
    y = pd.concat(parts, names=["store", "item"]).to_frame("sales")
    old = y.groupby(["store", "item"]).head(30)
    new = y.drop(old.index).swaplevel(0, 1).sort_index()
    assert_close(
        PlugInAR(1).fit(old).update(new).predict(2), PlugInAR(1).fit(y).predict(2)
    )


@pytest.mark.parametrize("update_params", [True, False])
def test_an_update_of_a_sliced_panel_must_bring_x(update_params):
    index = pd.MultiIndex.from_product([["a", "b"], months(40)])
    data = pd.DataFrame(
        np.random.default_rng(0).normal(size=(80, 2)), index, ["y", "x"]
    )
    is_new = index.get_level_values(1) == months(40)[-1]
    old, new = data[~is_new], data[is_new]  # both keep all the dates as a level

    forgetful = PlugInAR(1).fit(old[["y"]], old[["x"]])
    with pytest.raises(ValueError, match="give it to update too"):
        forgetful.update(new[["y"]], update_params=update_params)

    given_x_early = PlugInAR(1).fit(old[["y"]], data[["x"]])
    given_x_early.update(new[["y"]], update_params=update_params)
    assert given_x_early.cutoff[0] == months(40)[-1]


def test_update_predict_does_not_look_back_after_empty_windows():
    y = series(30, seed=3)
    cv = SlidingWindowSplitter([1, 2], window_length=4, start_with_window=False)
    with pytest.raises(ValueError, match="has seen data up to 29"):
        PlugInAR(1).fit(y).update_predict(y[20:], cv)
