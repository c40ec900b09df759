import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.metrics import r2_score
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit, cross_val_score
from sklearn.utils.validation import check_is_fitted
from sktime.datasets import load_airline
from sktime.transformations.series.detrend import Detrender

from skur import DirectAR, ForecastRegressor, MultistepSelector, PlugInAR
from tests.helpers import assert_close, months, panel, regressors, series

MAE = "neg_mean_absolute_error"


@pytest.mark.parametrize("gap", [0, 3])
@pytest.mark.parametrize(
    "index",
    [months(80), pd.RangeIndex(80), pd.date_range("2000", periods=80, freq="BME")],
    ids=range(3),
)
def test_cross_validation_forecasts_the_right_steps(index, gap):
    y, cv = series(index=index), TimeSeriesSplit(2, test_size=4, gap=gap)
    regressor = ForecastRegressor(MultistepSelector())
    scores = cross_val_score(
        regressor, pd.DataFrame(index=index), y, cv=cv, scoring=MAE
    )
    for score, (train, test) in zip(scores, cv.split(y), strict=True):
        forecasts = MultistepSelector().fit(y.iloc[train]).predict(gap + 4).iloc[gap:]
        assert_close(-score, np.abs(y.iloc[test] - forecasts).mean())


def test_grid_search_tunes_the_penalty():
    y, cv = load_airline(), TimeSeriesSplit(3, test_size=6, gap=1)
    grid = {"forecaster__penalty": [1000, 1]}
    search = GridSearchCV(
        ForecastRegressor(MultistepSelector()), grid, cv=cv, scoring=MAE
    )
    search.fit(pd.DataFrame(index=y.index), y)
    assert search.best_estimator_.forecaster_.penalty == 1
    assert search.estimator.forecaster.penalty == 2


def test_regressors_rows_in_any_order_and_an_array_target():
    X, y = regressors(months(86)), series(index=months(80))
    fitted = ForecastRegressor(DirectAR()).fit(X[:80], y.to_numpy())
    expected = DirectAR().fit(y, X[:80]).predict([4, 5, 6], X)
    assert_close(fitted.predict(X[:82:-1]), expected[::-1])


def test_fitted_state_and_cloning():
    regressor, X = (
        ForecastRegressor(MultistepSelector(3)),
        pd.DataFrame(index=range(80)),
    )
    check_is_fitted(regressor.fit(X, series()))
    assert not regressor.forecaster.is_fitted
    assert clone(regressor).forecaster.max_order == 3
    with pytest.raises(NotFittedError):
        clone(regressor).predict(X)


def test_bad_input():
    regressor = ForecastRegressor(MultistepSelector())
    with pytest.raises(TypeError, match="indexed by time"):
        regressor.fit(np.ones((80, 1)), series())
    with pytest.raises(ValueError, match="one value for each"):
        regressor.fit(pd.DataFrame(index=range(9)), series())
    with pytest.raises(TypeError, match="sktime forecaster"):
        ForecastRegressor("ar").fit(pd.DataFrame(index=range(80)), series())


def test_training_rows_get_their_fitted_values_or_an_error():
    X, y = regressors(months(60)), series(index=months(60))
    fitted = ForecastRegressor(PlugInAR(2)).fit(X[10:], y[10:])
    expected = PlugInAR(2).fit(y[10:], X[10:]).predict(range(-9, 1))
    assert_close(fitted.predict(X[50:]), expected)
    with pytest.raises(ValueError, match="labelled like a training row"):
        fitted.predict(X[50:] + 1)
    for early in (X[:5], X[10:20]):
        with pytest.raises(ValueError, match="has no forecast"):
            fitted.predict(early)


@pytest.mark.slow
@pytest.mark.parametrize("model", [PlugInAR(2), Detrender() * PlugInAR(2)], ids=repr)
def test_a_panel_whose_series_end_apart(model):
    X, y, ends = regressors(months(60)), series(index=months(60)), {"b": 55, "a": 48}
    past = [panel({key: part[:end] for key, end in ends.items()}) for part in (X, y)]
    ahead = panel({key: X[end : end + 2] for key, end in ends.items()})
    expected = [
        model.clone().fit(y[:end], X[:end]).predict([1, 2], X[end : end + 2])
        for end in ends.values()
    ]
    fitted = ForecastRegressor(model).fit(*past)
    assert_close(fitted.predict(ahead), np.concatenate(expected))
    assert_close(fitted.predict(ahead.loc[["a"]]), expected[1])


@pytest.mark.parametrize("model", [PlugInAR(3), Detrender() * PlugInAR(3)], ids=repr)
def test_training_scores_pass_over_the_rows_without_lags(model):
    X, y = regressors(months(60)), series(index=months(60))
    fitted = ForecastRegressor(model).fit(X[5:], y[5:])
    later = fitted.predict(X[8:])
    assert_close(fitted.score(X[5:], y[5:]), r2_score(y[8:], later))
    with pytest.warns(UserWarning, match=r"3 training row\(s\) have no forecast"):
        assert_close(fitted.predict(X[5:]), np.r_[[later[0]] * 3, later])
    with pytest.raises(ValueError, match="has no forecast"):
        fitted.score(X, y)
