"""A call that fails leaves the forecaster as it was."""

import numpy as np
import pandas as pd
import pytest

from skur import DirectAR
from tests.helpers import months, regressors, series

X = regressors(months(80))
Y = series(index=months(70))
NEW = Y[60:].to_frame("renamed")
SPOILT = NEW.mask(np.c_[np.arange(10) == 5], np.inf)

CALLS = {
    "fit, too short": lambda model: model.fit(NEW[:2], X, fh=1),
    "fit, bad horizon": lambda model: model.fit(NEW, fh="soon"),
    "update, infinite": lambda model: model.update(SPOILT, X),
    "update, no X": lambda model: model.update(NEW, update_params=False),
    "update, an array": lambda model: model.update(NEW.to_numpy(), X),
    "update, two columns": lambda model: model.update(NEW.assign(other=1.0), X),
    "predict, no X": lambda model: model.predict(5),
    "predict, too far": lambda model: model.predict([59], X),
    "interval, short X": lambda model: model.predict_interval(5, X[:62]),
    "quantiles, bad alpha": lambda model: model.predict_quantiles(5, X, "half"),
    "paths, in the sample": lambda model: model.predict_paths([0, 1], X),
    "fit_predict": lambda model: model.fit_predict(Y.to_frame("y"), X[:70], fh=5),
    "update_predict_single": lambda model: model.update_predict_single(NEW, 5, X[:70]),
    "update_predict": lambda model: model.update_predict(
        NEW, X=X[:65], reset_forecaster=False
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CALLS)
@pytest.mark.parametrize("remember_data", [False, True])
def test_nothing_changes(name, remember_data):
    model = DirectAR(2).set_config(remember_data=remember_data)
    model.fit(Y[:60], X[:60], fh=2)
    forecasts, intervals = model.predict(X=X), model.predict_interval(X=X)
    with pytest.raises((ValueError, TypeError)):
        CALLS[name](model)
    assert model.cutoff[0] == Y.index[59]
    pd.testing.assert_series_equal(model.predict(X=X), forecasts, check_exact=True)
    pd.testing.assert_frame_equal(model.predict_interval(X=X), intervals)


def test_a_first_fit_that_fails_leaves_it_unfitted():
    model = DirectAR(2)
    with pytest.raises(ValueError, match=r"forecasts need it too|needs X at"):
        model.fit_predict(Y, X[:70], fh=2)
    assert not model.is_fitted
    assert model.cutoff is None
