"""Lengths, horizons and parameters."""

import re
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from sktime.forecasting.base import ForecastingHorizon

from skur import DirectAR, MultistepAverager, MultistepSelector, PlugInAR
from tests.helpers import assert_close, assert_same, months, regressors, series


def test_six_points(forecaster):
    assert np.isfinite(forecaster.fit(series(6)).predict(3)).all()


@pytest.mark.parametrize(
    ("strict", "fh", "needed"),
    [
        (PlugInAR(5), 3, 11),
        (PlugInAR(5, "n", unit_root=True), 3, 9),
        (PlugInAR(2, "ct", sp=4), 3, 9),
        (DirectAR(5), 4, 14),
        (DirectAR(), 9, 11),
        (MultistepSelector(5), 3, 13),
        (MultistepSelector(5, "ape"), 3, 13),
        (MultistepAverager(5), 3, 13),
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:.*explosive")
def test_too_short_names_a_length_that_works(strict, fh, needed):
    for n in (4, needed - 1):
        with pytest.raises(
            ValueError, match=f"needs {needed} observations.* has {n}\\."
        ):
            strict.fit(series(n), fh=fh).predict()
    assert np.isfinite(strict.fit(series(needed), fh=fh).predict()).all()


def test_direct_refuses_a_step_without_rows_at_predict_too():
    fitted = DirectAR(2).fit(series(20))
    for call in (fitted.predict, fitted.get_coefficients):
        with pytest.raises(ValueError, match="needs 21 observations"):
            call([1, 17])
    assert np.isfinite(fitted.predict([16])).all()


def test_gaps_are_named_when_they_are_the_cause():
    with pytest.raises(ValueError, match="missing values, which leave 0 of the 4"):
        PlugInAR(3).fit(series().mask(np.arange(80) % 3 == 0))


def test_an_interval_needs_a_degree_of_freedom():
    fitted = PlugInAR(1).fit(pd.Series([1.0, 3.0, 2.0]))
    assert_close(fitted.predict([1]), 2.5)
    with pytest.raises(ValueError, match="no degrees of freedom"):
        fitted.predict_interval([1])


@pytest.mark.slow
@pytest.mark.parametrize("steps", [range(2, 12), [7, 14], [1], [1, 24], [40]], ids=str)
def test_a_step_does_not_depend_on_the_others(forecaster, steps):
    y = series(index=pd.date_range("2020-01-01", periods=80))
    full = forecaster.clone().fit(y, fh=40)
    rows = np.array(steps) - 1
    dates = ForecastingHorizon(full.predict().index[rows], is_relative=False)
    durations = pd.to_timedelta(list(steps), unit="D")
    for fh in (steps, dates, durations):
        assert_same(forecaster.fit(y, fh=fh).predict(), full.predict().iloc[rows])
        assert_same(forecaster.fit(y).predict_var(fh), full.predict_var().iloc[rows])
        choices = full.get_selection().iloc[rows]  # the longest steps have no score
        assert_same(forecaster.get_selection(fh), choices, equal_nan=True)


def test_in_sample_values_are_one_step_forecasts():
    y = series(index=months(40))
    y.iloc[20] = np.nan
    fitted = DirectAR(2).fit(y)
    lag1, lag2, const = fitted.get_coefficients([1]).iloc[0]
    expected = const + lag1 * y.shift(1) + lag2 * y.shift(2)
    assert_same(fitted.predict(y.index), expected, equal_nan=True)
    assert_same(fitted.predict_residuals(), y - expected, equal_nan=True)
    mixed = fitted.predict([-45, -1, 0, 2])
    assert list(mixed.index.astype(str)) == ["1999-07", "2003-03", "2003-04", "2003-06"]
    assert_close(
        mixed, [np.nan, *expected[-2:], fitted.predict([2]).item()], equal_nan=True
    )


def test_residuals_after_the_sample_are_multistep_errors(forecaster):
    y = series(index=months(60))
    forecaster.fit(y[:50], fh=[3])
    assert_same(
        forecaster.predict_residuals(y[50:]),
        y[50:] - forecaster.clone().fit(y[:50]).predict(10),
    )
    assert len(forecaster.predict()) == 1


@pytest.mark.parametrize("criterion", ["mic", "ape"])
def test_steps_too_long_to_score_iterate_the_first_order(criterion):
    selector = MultistepSelector(4, criterion).fit(series(45))  # 45 = 2 * 15 + 3 * 5
    table = selector.get_selection(130)
    assert table["score"][:15].notna().all()
    assert table["score"][15:].isna().all()
    assert set(table["method"][15:]) == {"plugin"}
    assert set(table["order"][15:]) == {table["order"][1]}
    assert_close(
        selector.predict([99]),
        PlugInAR(table["order"][1]).fit(series(45)).predict([99]),
    )


def test_direct_takes_order_one_where_it_cannot_score():
    y = series(45)
    assert_close(DirectAR().fit(y).predict([30]), DirectAR(1).fit(y).predict([30]))


@pytest.mark.parametrize(
    ("method", "first"), [("auto", "direct"), ("plugin",) * 2, ("direct",) * 2]
)
@pytest.mark.parametrize("n", [4, 80])
def test_the_method_reported_at_step_one(method, first, n):
    table = MultistepSelector(method=method).fit(series(n)).get_selection(1)
    assert table["method"].item() == first


@pytest.mark.parametrize(
    ("n", "order"), [(6, 1), (21, 4), (100, 12), (1000, 22), (20_000, 40)]
)
def test_default_order_and_penalty(n, order):
    params = MultistepSelector().fit(series(n)).get_fitted_params()
    assert params["max_order"] == order
    assert_close(params["c_n"], 2 * np.log(n) / n)


def test_a_callable_penalty_is_c_n():
    by_number = MultistepSelector(penalty=3).fit(series())
    by_function = MultistepSelector(penalty=lambda n: 3 * np.log(n) / n).fit(series())
    assert_same(by_function.get_criteria(3), by_number.get_criteria(3))


@pytest.mark.parametrize("fh", [10**9, [10**9], range(1, 10**9), [-(10**9)]], ids=str)
def test_huge_steps_are_refused(forecaster, fh):
    with pytest.raises(ValueError, match="limit is 50,000"):
        forecaster.fit(series()).predict(fh)


@pytest.mark.parametrize("fh", [range(-(10**7), 1), pd.RangeIndex(5, -(10**7), -1)])
def test_a_huge_range_is_refused_before_it_is_listed(fh):
    fitted = DirectAR(2).fit(series())
    calls = [fitted.predict, fitted.predict_paths, fitted.get_selection]
    tracemalloc.start()
    try:
        for call in [*calls, lambda fh: DirectAR(2).fit(series(), fh=fh)]:
            with pytest.raises(ValueError, match="limit is 50,000"):
                call(fh)
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()


def test_a_range_may_reach_back_over_a_long_series():
    y, fh = series(60_000, process=[0.5]), range(-59_998, 1)
    assert DirectAR(1).fit(y, fh=fh).predict(fh).notna().all()


@pytest.mark.slow
def test_hourly_data_with_200_lags():
    hours = pd.date_range("2021-01-01", periods=2000, freq="h")
    y = series(index=hours, process="I") + 10 * np.resize(np.arange(168) % 25, 2000)
    fitted = MultistepSelector(200).fit(y[:-3])
    assert (fitted.predict(3) - y[-3:]).abs().max() < 8
    assert fitted.get_selection(1)["order"].item() > 160


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (PlugInAR(0), "order must be an integer from 1 to 500, or None, not 0"),
        (DirectAR(2.5), "order must be an integer"),
        (DirectAR(True), "order must be an integer"),
        (PlugInAR(trend="x"), "one of 'n', 'c', 'ct'"),
        (PlugInAR(sp=0), "sp must be an integer from 1"),
        (PlugInAR(unit_root="yes"), "True or False"),
        (MultistepSelector(10**5), "from 1 to 500"),
        (MultistepSelector(penalty=-1), "0 or more, or a callable"),
        (MultistepSelector(penalty=lambda n: np.nan), "penalty(80) must be a finite"),
        (MultistepSelector(criterion="aic"), "one of 'mic', 'ape'"),
        (MultistepSelector(method="both"), "one of 'auto', 'plugin', 'direct'"),
        (MultistepAverager(sp=1.5), "sp must be an integer"),
    ],
    ids=range(12),
)
def test_bad_parameters_are_refused_at_fit(bad, message):
    with pytest.raises((ValueError, TypeError), match=re.escape(message)):
        bad.fit(series())


@pytest.mark.parametrize(
    "model",
    [
        PlugInAR(3, "ct", sp=4),
        PlugInAR(3, "n", sp=4, unit_root=True),
        DirectAR(2, "ct", sp=3, unit_root=True),
        MultistepSelector(trend="n"),
        MultistepSelector(criterion="ape", sp=4),
        MultistepAverager(sp=4),
    ],
    ids=repr,
)
@pytest.mark.parametrize("level", [0, 200])
def test_coefficients_reproduce_the_forecasts(model, level):
    X = 5 + 3 * regressors(months(90))
    y = (
        level
        + series(index=months(83))
        + np.resize([9, 0, -6, 2], 83)
        + X["price"][:83]
    )
    model.fit(y, X[:83], fh=[1, 2, 7])
    for (step, row), forecast in zip(
        model.get_coefficients().iterrows(), model.predict(X=X), strict=True
    ):
        values = {
            "const": 1,
            "trend": 83 + step,
            f"season{(82 + step) % model.sp + 1}": 1,
        }
        values |= {f"lag{lag}": y.iloc[-lag] for lag in range(1, 20)}
        values |= {f"{c}@{h}": X[c].iloc[82 + h] for c in X for h in range(1, 8)}
        assert_close(
            sum(row[name] * values.get(name, 0) for name in row.index), forecast
        )


def test_one_and_zero_count_as_flags():
    y = series(30, seed=2)
    for number in (0, 1):
        expected = PlugInAR(2, unit_root=bool(number)).fit(y).predict(2)
        assert PlugInAR(2, unit_root=number).fit(y).predict(2).equals(expected)


def test_coverage_is_any_sequence_of_fractions():
    fitted = PlugInAR(1).fit(series(30, seed=2), fh=2)
    expected = fitted.predict_interval(coverage=[0.5, 0.8])
    for levels in ((0.5, 0.8), np.array([0.5, 0.8]), {1: 0.5, 2: 0.8}.values()):
        assert fitted.predict_interval(coverage=levels).equals(expected)
    with pytest.raises(ValueError, match=r"not 80\. Write 0\.8 for 80%"):
        fitted.predict_interval(coverage=80)
