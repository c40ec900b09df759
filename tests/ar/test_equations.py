"""`get_coefficients` and `get_fitted_values` agree with the forecasts."""

import pandas as pd
import pytest

from skur import DirectAR, MultistepSelector, PlugInAR
from tests.helpers import assert_close, months, regressors, series

N, STEPS = 90, [1, 2, 3, 6, 7]
CALENDARS = {
    "months": (months(100), 3),
    "holidays": (pd.bdate_range("2024-01-01", periods=103).delete([8, 31, 88]), 5),
    "holidays ahead": (
        pd.bdate_range(
            "2024-01-01", periods=100, freq="C", holidays=["2024-02-06", "2024-05-09"]
        ),
        5,
    ),
    "a clock change ahead": (
        pd.date_range(end="2024-03-31 09:00", periods=100, freq="h", tz="Europe/Paris"),
        4,
    ),
}
MODELS = [
    PlugInAR(3),
    PlugInAR(2, "ct", exog_lags=2),
    PlugInAR(2, "n", unit_root=True, exog_lags=1),
    PlugInAR([2, 4], "ct", exog_lags=1),
    DirectAR(2, "ct"),
    DirectAR([1, 4], past_exog=["heat"]),
    DirectAR(2, "n", exog_lags=1, past_exog=["heat"]),
    MultistepSelector(4, trend="ct", unit_root=True),
]


def terms_at(step, y, X, sp):
    position, ends = N + step, X.index[[0, N + step - 1]]
    slots = getattr(ends, {3: "month", 4: "hour", 5: "day_of_week"}[sp])
    values = {f"lag{lag}": y.iloc[-lag] for lag in range(1, 5)}
    values |= {"const": 1.0, "trend": position}
    values |= {f"season{s + 1}": (slots[1] - slots[0]) % sp == s for s in range(sp)}
    values |= {f"{c}@{t}": X[c].iloc[N - 1 + t] for c in X for t in range(-2, 8)}
    return pd.Series(values, dtype=float)


@pytest.mark.parametrize("calendar", CALENDARS)
@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_equations_give_the_forecasts(model, calendar):
    index, sp = CALENDARS[calendar]
    y, X = 40 + series(index=index[:N]), 3 + regressors(index)
    model = model.clone().set_params(sp=sp).fit(y[:-4], X, fh=STEPS)
    equations = model.update(y[-4:], X, update_params=False).get_coefficients()
    found = [
        row @ terms_at(step, y, X, sp)[row.index] for step, row in equations.iterrows()
    ]
    assert_close(found, model.predict(X=X))


@pytest.mark.parametrize("calendar", CALENDARS)
@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_fitted_values_are_forecasts_from_earlier_origins(model, calendar):
    index, sp = CALENDARS[calendar]
    y, X = 40 + series(index=index), 3 + regressors(index)
    model = model.clone().set_params(sp=sp).fit(y[:N], X)
    forecasts = model.predict(STEPS, X)
    fitted = model.update(y[N:], X, update_params=False).get_fitted_values(STEPS)
    assert fitted.index.equals(y.index)
    assert_close([fitted[step].iloc[N - 1 + step] for step in STEPS], forecasts)
    assert_close(fitted[1], y - model.predict_residuals(), equal_nan=True)
