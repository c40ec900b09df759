"""`get_fitted_values`: gaps, panels and closed days. See also `test_equations.py`."""

import numpy as np
import pandas as pd
import pytest

from skur import DirectAR, MultistepSelector, MultistepSelectorCV, PlugInAR
from tests.ar.literal import Literal
from tests.helpers import assert_close, assert_same, months, panel, regressors, series


@pytest.mark.parametrize("unit_root", [False, True])
@pytest.mark.parametrize("method", ["plugin", "direct"])
def test_values_follow_the_formulas_and_are_missing_with_their_inputs(
    method, unit_root
):
    y, X = series(70, process="II"), regressors(range(70))
    y[[20, 41]], X.loc[55, "heat"] = np.nan, np.nan
    selector = MultistepSelector(4, method=method, sp=3, unit_root=unit_root).fit(y, X)
    fitted = selector.get_fitted_values([2, 5])
    literal = Literal(y.to_numpy(), 4, "c", 3, unit_root, X.to_numpy())
    assert fitted.columns.tolist() == [2, 5]
    for h, k in selector.get_selection([2, 5])["order"].items():
        origins = range(k, 71 - h)
        if method == "direct":
            values = [literal.direct(literal.d(h, k), j, k, h) for j in origins]
        else:
            values = [literal.iterate(literal.d(1, k), j, k, h)[0] for j in origins]
        assert_close(
            fitted[h], np.r_[np.full(k + h - 1, np.nan), values], equal_nan=True
        )


def test_panels_and_columns_have_the_values_of_each_series():
    a, b = series(index=months(90)), series(index=months(50, "2001-03"), process="II")
    a.iloc[:2], b = np.nan, b.drop(b.index[9])
    y = panel({"a": a, "b": b})
    fitted = MultistepSelector().fit(y).get_fitted_values(3)
    assert fitted.index.equals(y.index)
    for key in "ab":
        assert_same(
            fitted.loc[key],
            MultistepSelector().fit(y.loc[key]).get_fitted_values(3),
            equal_nan=True,
        )
    wide = MultistepSelectorCV([2.0]).fit(y.assign(loss=-y["sales"]), fh=3)
    assert_close(wide.get_fitted_values()["loss"], -fitted, equal_nan=True)


@pytest.mark.parametrize("kind", [PlugInAR, DirectAR])
def test_steps_count_closed_days_that_are_rows(kind):
    days = pd.date_range("2024-01-01", periods=84)
    y = series(index=days).mask(days.day_of_week == 6)
    for n_days in (70, 73, 75):
        model = kind(2).fit(y[:n_days])
        forecasts = model.predict([3, 4])
        fitted = model.update(y[n_days:], update_params=False).get_fitted_values([3, 4])
        assert_close(np.diag(fitted.loc[forecasts.index]), forecasts)


def test_a_step_beyond_the_sample():
    assert PlugInAR(1).fit(series(9)).get_fitted_values([20]).isna().all(axis=None)
    with pytest.raises(ValueError, match="too short"):
        DirectAR(1).fit(series(9)).get_fitted_values([20])
