import numpy as np
import pandas as pd
import pytest
from sktime.forecasting.conformal import ConformalIntervals

from skur import DirectAR, MultistepSelector, MultistepSelectorCV, PlugInAR
from tests.helpers import (
    assert_close,
    assert_same,
    months,
    no_warnings,
    panel,
    regressors,
    series,
)

INDEX = months(84)
X = regressors(INDEX)
PAST, AHEAD = X[:80], X[80:]
Y = series(index=months(80), process="II") + 5 * PAST["price"].rename("sales")
ROUNDED_ZERO = np.sin(np.pi * np.arange(84))
ROUNDED_ONE = np.sin(X["heat"]) ** 2 + np.cos(X["heat"]) ** 2


def test_a_step_responds_to_its_own_regressors_only(forecaster):
    changed = AHEAD.copy()
    changed.iloc[1, 0] += 1
    forecaster.fit(Y, PAST, fh=2)
    response = forecaster.predict(X=changed) - forecaster.predict(X=AHEAD)
    assert response.iloc[0] == 0
    assert response.iloc[1] > 2


def test_columns_are_matched_by_name(forecaster):
    forecaster.fit(Y, PAST, fh=4)
    shuffled = X[["heat", "price"]].assign(unused=1.0)
    assert_same(forecaster.predict(X=shuffled), forecaster.predict(X=AHEAD))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (None, "forecasts need it too"),
        (AHEAD[["heat"]], "lacks column 'price'"),
        (AHEAD.drop(AHEAD.index[2]), "'sales' needs X at 2006-11"),
        (AHEAD.assign(heat=[1, np.nan, 1, 1]), "2006-10.*column 'heat'"),
        (AHEAD.assign(heat=np.inf), "infinite value in X at 2006-09"),
        (AHEAD.reset_index(drop=True), "same kind of time index"),
    ],
)
def test_what_is_missing_is_named(forecaster, given, message):
    with pytest.raises((ValueError, TypeError), match=message):
        forecaster.fit(Y, PAST).predict(4, given)


def test_only_direct_can_skip_dates():
    direct = DirectAR().fit(Y, PAST, fh=[4])
    assert_same(direct.predict_interval(X=AHEAD[3:]), direct.predict_interval(X=AHEAD))
    with pytest.raises(ValueError, match="needs X at 2006-11 for step 4"):
        PlugInAR().fit(Y, PAST).predict([4], AHEAD[3:])


def test_regressors_must_cover_the_training_dates():
    with pytest.raises(ValueError, match="X lacks every one of its dates"):
        PlugInAR().fit(Y, AHEAD)
    with pytest.raises(ValueError, match="value at 2006-08, but X lacks that date"):
        PlugInAR().fit(Y[:79], PAST[:79]).update(Y[79:])
    with pytest.raises(ValueError, match="fit was given no X"):
        PlugInAR().fit(Y).predict(2, AHEAD)


@pytest.mark.slow
@pytest.mark.parametrize(
    "extra",
    [3.0, 0.0, X["price"], 2 * X["price"] - X["heat"], ROUNDED_ZERO, ROUNDED_ONE],
    ids=range(6),
)
def test_a_column_that_adds_nothing_changes_nothing(forecaster, extra):
    wider = X.assign(extra=extra)
    for model in (forecaster, MultistepSelector(trend="n", sp=2)):
        plain = model.clone().fit(Y, PAST, fh=4)
        model.fit(Y, wider[:80], fh=4)
        assert_close(model.predict(X=wider), plain.predict(X=X))
        assert_close(model.predict_interval(X=wider), plain.predict_interval(X=X))


def test_an_absent_row_of_y_keeps_its_regressors(forecaster):
    expected = (
        forecaster.clone().fit(Y.mask(np.arange(80) == 78), PAST).predict(4, AHEAD)
    )
    assert_same(forecaster.fit(Y.drop(Y.index[78]), PAST).predict(4, AHEAD), expected)


@pytest.mark.parametrize("unit_root", [False, True])
@pytest.mark.parametrize("kind", [PlugInAR, DirectAR, MultistepSelector])
def test_a_constant_column_is_the_constant_of_a_model_without_one(kind, unit_root):
    wider = X.assign(level=2.5)
    given = kind(3, trend="n", unit_root=unit_root).fit(40 + Y, wider[:80], fh=4)
    own = kind(3, trend="c", unit_root=unit_root).fit(40 + Y, PAST, fh=4)
    assert_close(given.predict(X=wider), own.predict(X=X))
    assert_close(given.predict_interval(X=wider), own.predict_interval(X=X))


@pytest.mark.parametrize(
    "units", [[1e-14, 1], [1e-14, 1e-14], [1, 1e14], [1e-90, 1e90]]
)
def test_a_real_regressor_in_tiny_units_is_not_taken_for_rounding(units):
    expected = PlugInAR(2).fit(Y, PAST).predict(4, X)
    assert_close(PlugInAR(2).fit(Y, PAST * units).predict(4, X * units), expected)


@pytest.mark.slow
def test_too_many_columns_or_penalties_are_refused(forecaster):
    with pytest.raises(ValueError, match=r"1,002 columns.*1,000\. Lower exog_lags"):
        forecaster.clone().set_params(exog_lags=500).fit(Y, PAST)
    with pytest.raises(ValueError, match=r"1,001 columns.*1,000\. Keep the columns"):
        forecaster.fit(Y, np.ones((80, 1001)))
    with pytest.raises(ValueError, match=r"limit of 10,000\. Pass penalties=None"):
        MultistepSelectorCV(range(10**12)).fit(Y)


@pytest.mark.filterwarnings("ignore:.*(explosive|times the range)")
def test_residuals_beyond_the_reach_of_direct_are_missing():
    direct = DirectAR(2).fit(Y[:12], fh=Y.index[12:30])
    with pytest.raises(ValueError, match="too short"):
        direct.predict()
    with pytest.warns(UserWarning, match="residuals are NaN"):
        residuals = direct.predict_residuals(Y[12:30])
    assert_close(residuals[:8], Y[12:20] - direct.predict(8))
    assert residuals[8:].isna().all()
    with pytest.warns(UserWarning, match="residuals are NaN"):
        conformal = ConformalIntervals(DirectAR(1)).fit(Y[:24], fh=[1])
    lower, upper = conformal.predict_interval().iloc[0]
    assert lower < conformal.predict().item() < upper


def promotions():
    """A flag with the discount that always came with it, and a column of its own."""
    on = np.random.default_rng(3).random(84) < 0.3
    on[80:] = True, False, True, True
    X = pd.DataFrame({"heat": PAST["heat"], "on": on * 1.0, "cut": 9 - 2.0 * on}, INDEX)
    return Y + 8 * on[:80], X.fillna(0.0)


@pytest.mark.slow
@pytest.mark.parametrize("exog_lags", [0, 1])
def test_regressors_that_moved_together_are_named_when_they_part(forecaster, exog_lags):
    y, X = promotions()
    forecaster.set_params(exog_lags=exog_lags).fit(y, X)
    X.loc[INDEX[82], "cut"] = 9.0
    with no_warnings(UserWarning):
        forecaster.predict(2, X)
    with pytest.warns(UserWarning, match="together in training, 'on', 'cut', but part"):
        forecaster.predict(3, X)
    # Rows that the coefficients have not seen do not settle the matter.
    later = pd.Series(y[-3:].to_numpy(), INDEX[80:83], name="sales")
    forecaster.update(later, X, update_params=False)
    with pytest.warns(UserWarning, match="'on', 'cut'"):
        forecaster.predict_interval(1, X.assign(cut=9.0))


def test_only_the_series_whose_regressors_part_are_named():
    y, X = promotions()
    y, X = panel({"a": y, "b": y}), panel({"a": X, "b": X * [1, 1, 1e6]})
    X.loc[("b", INDEX[80]), "on"] = 0.0
    with pytest.warns(UserWarning, match="^Series 'b' has regressors.*differ.$"):
        PlugInAR(1).fit(y, X).predict(1, X)


def test_a_flag_that_leaves_the_season_is_named():
    X = pd.DataFrame({"fair": INDEX.month == 10}, INDEX)
    fitted = DirectAR(1, sp=12).fit(Y, X)
    with no_warnings(UserWarning):
        fitted.predict(4, X)
    with pytest.warns(UserWarning, match="'fair', that followed a fixed pattern"):
        fitted.predict(4, X.assign(fair=INDEX.month == 11))
