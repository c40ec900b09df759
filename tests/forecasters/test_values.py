"""Series with awkward values, and properties that hold for any series."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.datasets import co2

from skur import DirectAR, MultistepAverager, MultistepSelector, PlugInAR
from tests.ar.literal import Literal
from tests.helpers import (
    assert_close,
    assert_same,
    months,
    no_warnings,
    panel,
    regressors,
    series,
)


@pytest.mark.parametrize("value", [7.0, 0.0, -0.1])
def test_a_constant(forecaster, value):
    forecaster.fit(pd.Series(np.full(40, value), months(40)))
    assert_close(forecaster.predict(30 - 10), value)
    assert_close(forecaster.predict(range(-38, 1)), value)
    assert_close(forecaster.predict_interval(5), value)


@pytest.mark.parametrize(
    "x",
    [
        3 + 0.7 * np.arange(70),
        1e6 - np.arange(70.0),
        np.resize([1.0, 5, 2, 9, 3], 70),
        np.resize([0.1, -0.3], 70),
    ],
    ids=["line", "distant line", "cycle of 5", "cycle of 2"],
)
def test_exact_patterns_continue(forecaster, x):
    assert_close(forecaster.fit(pd.Series(x[:60])).predict(10), x[60:])


@pytest.mark.filterwarnings("ignore:.*(explosive|times the range)")
@pytest.mark.parametrize(
    "x",
    [*np.eye(60)[[0, 1, 30, 57, 58, 59]], np.r_[np.ones(30), series(30)]],
)
def test_spikes_and_flat_starts(forecaster, x):
    forecaster.fit(pd.Series(x), fh=12)
    assert np.isfinite(forecaster.predict()).all()
    assert np.isfinite(forecaster.predict_interval()).all(axis=None)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scale", "shift"), [(1, 1e9), (1e-100, 0), (1e100, 0), (-3, 40)]
)
@pytest.mark.parametrize("seed", range(3))
def test_shifting_and_scaling(forecaster, seed, scale, shift):
    y = (series(seed=seed) * 1024).round() / 1024  # so that adding 1e9 is exact
    if isinstance(forecaster, MultistepAverager):
        forecaster.set_params(floor=None)
    plain, moved = (
        forecaster.clone().fit(y, fh=8),
        forecaster.fit(y * scale + shift, fh=8),
    )
    choices = [f.get_selection()[["order", "method"]] for f in (plain, moved)]
    assert choices[0].equals(choices[1])
    spacing = np.spacing(float(shift))
    assert_close(
        (moved.predict() - shift) / scale, plain.predict(), atol=1e-9 + spacing
    )
    # The averager's quantiles are in square roots if no value is negative.
    if not (shift and isinstance(forecaster, MultistepAverager)):
        assert_close(moved.predict_var() / scale**2, plain.predict_var())


def test_a_unit_root_absorbs_a_shift_without_a_constant():
    selector = MultistepSelector(trend="n", unit_root=True)
    expected = selector.fit(series()).predict(5) + 1e4
    assert_close(selector.fit(series() + 1e4).predict(5), expected, rtol=1e-12)


@pytest.mark.parametrize("dtype", ["int64", "uint8", "float32", "Int64", "Float64"])
def test_dtypes(forecaster, dtype):
    y = series().round() + 100
    if dtype[0].isupper():
        y[20] = np.nan
    expected = forecaster.clone().fit(y).predict(4)
    pd.testing.assert_series_equal(forecaster.fit(y.astype(dtype)).predict(4), expected)


def test_infinity_is_refused_with_its_date(forecaster):
    y = series(index=months(40))
    y.iloc[14] = -np.inf
    with pytest.raises(ValueError, match=r"'sales' has an infinite value at 2001-03"):
        forecaster.fit(y)


def test_text_is_refused(forecaster):
    with pytest.raises(TypeError, match=r"'sales' has dtype.*pd\.to_numeric"):
        forecaster.fit(series().astype(object))


def test_nothing_but_nan_is_refused(forecaster):
    with pytest.raises(ValueError, match="only NaN"):
        forecaster.fit(series() * np.nan)


def test_leading_nan_are_trimmed():
    y, selector = series(index=months(80)), MultistepSelector(trend="ct", sp=4)
    expected = selector.clone().fit(y[3:])
    selector.fit(y.mask(y.index < y.index[3]))
    assert_same(selector.predict(5), expected.predict(5))
    assert_same(selector.get_coefficients(5), expected.get_coefficients(5))


def test_nan_among_the_last_lags_are_filled_by_the_model():
    y = series()
    y[78] = np.nan
    a = Literal(y.to_numpy(), 3).d(1, 3)
    filled = a @ [y[77], y[76], y[75], 1]
    assert_close(PlugInAR(3).fit(y).predict([1]), a @ [y[79], filled, y[77], 1])


def test_trailing_nan_count_as_steps_already_taken():
    y = series()
    expected = PlugInAR(3).fit(y[:78], fh=[3, 4])
    fitted = PlugInAR(3).fit(y.mask(y.index >= 78), fh=[1, 2])
    assert_same(fitted.predict(), expected.predict())
    assert_close(
        fitted.predict_var(), expected.predict_var(), rtol=0.1
    )  # of estimation


@pytest.mark.parametrize("seed", range(5))
def test_seventeen_noisy_points(forecaster, seed):
    forecaster.fit(pd.Series(np.random.default_rng(seed).uniform(2, 6, 17)), fh=8)
    assert forecaster.get_selection()["order"].max() <= 3
    assert forecaster.predict().between(1, 7).all()


@pytest.mark.slow
@pytest.mark.parametrize("kind", [PlugInAR, MultistepSelector])
def test_an_explosive_fit_warns_and_an_overflow_is_an_error(kind):
    fitted = kind().fit(1.1 ** np.arange(50) + series(50, process="I") / 100)
    with pytest.warns(
        UserWarning, match=r"root of its fit is 1\.(10|09).*unit_root=True"
    ):
        fitted.predict(12)
    with pytest.raises(ValueError, match="overflow at step 20000"):
        fitted.predict([1, 20_000])


@pytest.mark.parametrize("kind", [PlugInAR, MultistepSelector])
@pytest.mark.parametrize("n_values", [6, 9, 14])
def test_a_brief_rise_vouches_for_growth_only_as_long_as_it_lasted(kind, n_values):
    y = 500 * 1.03 ** np.arange(n_values) + series(n_values, process="I") / 100
    fitted = kind(1).fit(y)
    with no_warnings(UserWarning):
        fitted.predict(n_values)
    for horizon in (40, 90):
        with pytest.warns(UserWarning, match="explosive"):
            forecasts = fitted.predict(horizon)
        assert forecasts.max() > 3 * y.max()


def test_an_ordinary_trend_does_not_warn(forecaster):
    with no_warnings(UserWarning):
        assert len(forecaster.fit(series(200) + np.arange(200)).predict(24)) == 24


@pytest.mark.parametrize(
    "y",
    [
        100 * 1.05 ** np.arange(60) * (1 + series(60, process="I") / 1000),
        -(1.03 ** np.arange(100)) * (1 + series(100, process="I") / 1000),
        pd.Series([10.0, 12.1, 13.9, 16, 18.1, 19.9, 22, 24.1]),
    ],
    ids=["growth", "a growing debt", "a short trend"],
)
@pytest.mark.parametrize("kind", [PlugInAR, MultistepSelector])
def test_honest_growth_does_not_warn(kind, y):
    with no_warnings(UserWarning):
        forecasts = kind().fit(y).predict(24)
    assert forecasts.abs().max() > 1.8 * y.abs().max()


def test_a_regressor_may_take_a_forecast_far_away():
    X = regressors(range(41))
    X.loc[40, "price"] = 100
    fitted = DirectAR(1).fit(series(40) + 50 * X["price"][:40], X[:40])
    with no_warnings(UserWarning):
        assert fitted.predict(1, X).item() > 4000


def test_an_absurd_forecast_warns_and_stays_as_it_is():
    values = [21, 20.9, 26, 25, 30, 15]
    y = panel({"a": series(), "b": pd.Series(values, name="sales")})
    with pytest.warns(UserWarning, match="'b' has a forecast that lies 59 times"):
        forecasts = DirectAR(1).fit(y).predict([4])
    line = np.polyfit(values[:2], values[4:], 1)
    assert_close(forecasts.loc["b"], [[np.polyval(line, values[-1])]], rtol=1e-6)


@pytest.mark.slow
def test_weekly_co2_with_its_real_gaps(forecaster):
    y = co2.load().data["co2"]
    past, future = y[:-12], y[-12:]
    forecasts = forecaster.clone().fit(past).predict(12)
    assert forecasts.index.equals(future.index)
    assert (forecasts - future).abs().max() < 2.5
    assert_same(forecaster.fit(past.dropna()).predict(12), forecasts)


def awkward_series(rng):
    n = rng.choice([1, 2, 3, 5, 8, 13, 30, 70])
    x = [
        rng.normal(size=n),
        rng.poisson(0.3, n).astype(float),
        rng.standard_cauchy(n) ** 3,
        rng.normal(size=n).cumsum().cumsum(),
        rng.uniform(0.5, 3) ** np.arange(n),
        np.resize(rng.integers(0, 3, 3), n).astype(float),
        np.where(np.arange(n) < n // 2, 1e-9, 1e9),
    ][rng.integers(7)] * 10.0 ** rng.choice([0, 0, 0, -250, 250])
    x[rng.random(n) < rng.choice([0, 0, 0.1, 0.5])] = np.nan
    return pd.Series(x, months(n))


def may_be_refused(y, forecaster):
    """List the causes for which an interval at step 9 may be out of reach."""
    if y.isna().all():
        return ["only NaN"]
    if isinstance(forecaster, MultistepAverager):
        return ["degrees of freedom"] if y.diff().count() < 2 else []
    # Count the rows as the manual does. A default order can fall to 1.
    order = getattr(forecaster, "order", None) or 1
    step = 9 if isinstance(forecaster, DirectAR) else 1
    terms = Literal([], order, forecaster.trend, forecaster.sp)
    n_columns = order - forecaster.unit_root + len(terms.others(1))
    has_lags = y.rolling(order).count() == order
    n_rows = (has_lags & y.shift(-step).notna()).sum()
    n_rows = min(n_rows, (has_lags & y.shift(-1).notna()).sum())
    if n_rows < n_columns:
        return ["too short"]
    return ["degrees of freedom"] if n_rows == n_columns else []


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*(explosive|times the range)")
@pytest.mark.parametrize("seed", range(4))
def test_any_series_gives_finite_forecasts_unless_it_lacks_the_rows(seed):
    rng = np.random.default_rng(seed)
    for _ in range(25):
        y = awkward_series(rng)
        terms = {
            "trend": str(rng.choice(["n", "c", "ct"])),
            "sp": rng.choice([1, 1, 4]),
            "unit_root": rng.random() < 0.3,
        }
        for forecaster in (
            PlugInAR(2, **terms),
            DirectAR(**terms),
            MultistepSelector(criterion=str(rng.choice(["mic", "ape"])), **terms),
            MultistepAverager(),
        ):
            refusal = ""
            try:
                assert np.isfinite(forecaster.fit(y).predict([1, 9])).all()
                assert np.isfinite(forecaster.predict_interval()).all(axis=None)
                assert type(forecaster).__name__ in str(forecaster.summary())
            except ValueError as error:
                refusal = str(error)
            causes = may_be_refused(y, forecaster)
            assert not refusal or any(cause in refusal for cause in causes), (
                y,
                forecaster,
            )
            assert refusal or causes != ["too short"]


def test_a_near_step_may_lack_the_rows_that_a_far_one_has():
    y = series(120, process="II").mask(np.arange(120) % 12 >= 5)
    direct = DirectAR(2).fit(y[:113])
    assert np.isfinite(direct.predict([1, 12])).all()
    for call in (direct.predict, direct.get_coefficients):
        with pytest.raises(ValueError, match=r"too short.*leave 0 of the 3 complete"):
            call([6, 12])
