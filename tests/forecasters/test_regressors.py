import numpy as np
import pytest

from skur import DirectAR, MultistepSelector, PlugInAR
from tests.helpers import assert_close, assert_same, months, regressors, series

X = regressors(months(84))
PAST, AHEAD = X[:80], X[80:]
Y = series(index=months(80), process="II") + 5 * PAST["price"].rename("sales")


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


@pytest.mark.parametrize(
    "extra", [3.0, 0.0, X["price"], 2 * X["price"] - X["heat"]], ids=range(4)
)
def test_a_column_that_adds_nothing_changes_nothing(forecaster, extra):
    wider = X.assign(extra=extra)
    for model in (forecaster, MultistepSelector(trend="n")):
        plain = model.clone().fit(Y, PAST, fh=4)
        model.fit(Y, wider[:80], fh=4)
        assert_close(model.predict(X=wider), plain.predict(X=X))
        assert_close(model.predict_interval(X=wider), plain.predict_interval(X=X))


def test_an_absent_row_of_y_keeps_its_regressors(forecaster):
    expected = (
        forecaster.clone().fit(Y.mask(np.arange(80) == 78), PAST).predict(4, AHEAD)
    )
    assert_same(forecaster.fit(Y.drop(Y.index[78]), PAST).predict(4, AHEAD), expected)
