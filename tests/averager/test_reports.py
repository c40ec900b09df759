"""The labels of effects, their standard errors, and the advice in messages."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

from skur import MultistepAverager
from skur._averager.reports.responses import responses
from tests.helpers import assert_close, panel

DAYS = pd.date_range("2023-01-02", periods=200, name="day")
FAIRS = dict.fromkeys(DAYS[5::13], "fair")


@pytest.mark.parametrize(
    ("names", "holidays", "labels"),
    [
        (["baseline", "holidays"], None, ["baseline_regressor", "holidays"]),
        (["holidays", 7], FAIRS, ["holidays_regressor", 7, "holidays"]),
        (
            ["baseline", "baseline_regressor"],
            None,
            ["baseline_regressor_regressor", "baseline_regressor"],
        ),
    ],
)
def test_a_regressor_never_takes_the_label_of_another_effect(names, holidays, labels):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.integers(0, 2, (len(DAYS), 2)), DAYS, names)
    X.iloc[-1] = 1
    y = 100 + X @ [10, 30] + rng.normal(size=len(DAYS))
    model = MultistepAverager(holidays=holidays).fit(y[:-1], X[:-1], fh=1)
    effects = model.get_effects(X=X)
    assert effects.columns.tolist() == ["baseline", *labels]
    assert_close(effects.iloc[0, :3], [100, 10, 30], atol=1.5)


@pytest.mark.slow
@pytest.mark.parametrize("multiplies", [False, True])
def test_standard_errors_match_the_spread_of_estimates(multiplies):
    rng, n_series = np.random.default_rng(1), 40
    X = pd.DataFrame(
        {"promo": 1.0 * (rng.random(len(DAYS)) < 0.3), "heat": rng.normal(size=200)},
        DAYS,
    )
    effect = 0.3 * X["promo"] + 0.1 * X["heat"] + 0.2 * DAYS.isin(list(FAIRS))
    ys = {}
    for key in range(n_series):
        total = (effect + rng.normal(0, 0.05, len(DAYS))).rename("y")
        ys[key] = 100 * np.exp(total) if multiplies else 100 * total
    model = MultistepAverager(holidays=FAIRS)
    model.fit(panel(ys), panel(dict.fromkeys(ys, X)), fh=1)
    report = partial(responses, fit=model._fitted, with_standard_errors=True)
    by_level = model._report(1, report, ["driver", "level"]).groupby("level")
    ratios = by_level["standard_error"].mean() / by_level["effect"].std()
    assert sorted(ratios.index) == ["fair", "high", "low", "on"]
    assert ratios.between(0.6, 2.0).all(), ratios


def test_the_averager_advises_neither_itself_nor_parameters_that_it_lacks():
    y = pd.Series(1e306 * np.arange(1, 31))
    with pytest.raises(ValueError, match="overflow") as overflow:
        MultistepAverager().fit(y).predict([5000])
    with pytest.raises(ValueError, match="degrees of freedom") as too_short:
        MultistepAverager().fit(y[:1]).predict_interval(1)
    for message in (str(overflow.value), str(too_short.value)):
        assert not any(w in message for w in ("Averager", "unit_root", "trend"))


@pytest.mark.slow
@pytest.mark.parametrize(("n_columns", "n_lags"), [(5000, 0), (10, 500)])
def test_very_wide_regressors_are_refused(n_columns, n_lags):
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(30, n_columns)))
    with pytest.raises(ValueError, match="1,000"):
        MultistepAverager(exog_lags=n_lags).fit(X[0].rename("y"), X)
