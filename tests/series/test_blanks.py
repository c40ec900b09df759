"""Blank cells in a regressor."""

import numpy as np
import pandas as pd
import pytest

from skur import DirectAR, MultistepAverager, PlugInAR, SeriesError
from tests.helpers import assert_close, reloaded, series

IS_ON = np.arange(64) % 5 == 1
Y = series(60, process="I") + 40 * IS_ON[:60]


def marked(mark, blank, dtype=None):
    cells = [mark if is_on else blank for is_on in IS_ON]
    return pd.DataFrame({"sale": pd.Series(cells, dtype=dtype)})


@pytest.mark.slow
@pytest.mark.parametrize("model", [PlugInAR(1), MultistepAverager()], ids=repr)
@pytest.mark.parametrize(
    ("mark", "blank", "dtype"),
    [
        ("x", None, None),
        ("yes", " ", object),
        ("x", None, "category"),
        (1.0, np.nan, None),
        (1, "", object),
        (True, None, "boolean"),
    ],
)
def test_a_blank_beside_one_mark_is_off(model, mark, blank, dtype):
    X, flags = marked(mark, blank, dtype), marked(1, 0)
    expected = model.clone().fit(Y, flags[:60]).predict(4, flags[60:])
    fitted = reloaded(model.clone().fit(Y[:57], X[:57]))
    fitted.update(Y[57:], X[57:60])
    assert_close(fitted.predict(4, X[60:]), expected)
    all_blank = pd.DataFrame({"sale": [np.nan]}, [60])
    assert_close(fitted.predict(1, all_blank), expected[:1])


def test_blanks_among_several_values_are_a_level_only_if_they_are_common():
    kinds = pd.DataFrame({"ad": np.resize(["tv", None, "web", None, None], 64)})
    fitted = DirectAR(1).fit(Y, kinds)
    assert {"ad=tv@1", "ad=web@1"} <= {*fitted.get_coefficients(1)}

    weather = pd.DataFrame({"sky": np.resize(["sun", "rain"], 64).astype(object)})
    weather.iloc[[7, 60]] = None
    with pytest.raises(SeriesError, match="has no value there"):
        DirectAR(1).fit(Y, weather).predict(1, weather)


def test_a_blank_among_other_numbers_stays_missing():
    X = marked(2.5, np.nan).fillna({"sale": 1.0})
    X.iloc[[7, 60]] = np.nan
    with pytest.raises(SeriesError, match="has no value there"):
        PlugInAR(1).fit(Y, X).predict(1, X)
