"""The forecasters as parts of sktime's composites."""

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_backend
from sklearn.preprocessing import MinMaxScaler
from sktime.forecasting.compose import (
    EnsembleForecaster,
    FallbackForecaster,
    MultiplexForecaster,
)
from sktime.forecasting.conformal import ConformalIntervals
from sktime.forecasting.model_selection import ForecastingGridSearchCV
from sktime.split import ExpandingWindowSplitter, SingleWindowSplitter
from sktime.transformations.series.adapt import TabularToSeriesAdaptor
from sktime.transformations.series.boxcox import LogTransformer
from sktime.transformations.series.detrend import Detrender
from sktime.transformations.series.impute import Imputer

from skur import DirectAR, MultistepAverager, PlugInAR, SeriesError, SeriesWarning
from tests.helpers import assert_close, months, no_warnings, panel, regressors, series

Y = 200 + series(index=months(44), process="I")
COMPOSITES = {
    "pipeline": lambda: Detrender() * PlugInAR(1),
    "ensemble": lambda: EnsembleForecaster([("a", PlugInAR(1)), ("b", DirectAR(2))]),
    "multiplexer": lambda: MultiplexForecaster([("ar", PlugInAR(1))], "ar"),
    "tuner": lambda: ForecastingGridSearchCV(
        PlugInAR(), SingleWindowSplitter(1), {"order": [1]}, backend=None
    ),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:NotImplementedWarning")
@pytest.mark.parametrize("kind", COMPOSITES)
def test_a_composite_is_warned_of_rolling_over_its_training_dates(kind):
    fitted = COMPOSITES[kind]().fit(Y[:40], fh=1)
    with pytest.warns(SeriesWarning, match="still start after 2003-04"):
        fitted.update_predict(Y[30:], ExpandingWindowSplitter(1, initial_window=3))
    with no_warnings(SeriesWarning):
        rolled = fitted.update_predict(Y, ExpandingWindowSplitter(1, initial_window=42))
    assert rolled.index.equals(Y.index[42:])


def test_a_pipeline_may_revise_old_values():
    revised = Y + 9 * (np.arange(len(Y)) == 5)
    pipeline = LogTransformer() * PlugInAR(1)
    with no_warnings(SeriesWarning):
        updated = pipeline.clone().fit(Y).update(revised[5:6])
    assert_close(updated.predict([1]), pipeline.fit(revised).predict([1]))


def test_old_rows_are_reported_unless_they_revise_x():
    y, X = (
        panel({"a": Y, "b": 2 * Y}),
        panel(dict.fromkeys("ab", regressors(months(50)))),
    )
    fitted = PlugInAR(1).fit(y, X.loc[y.index])
    old = y.loc[["b"]][3:9]
    with pytest.warns(SeriesWarning) as caught:
        fitted.update(old, X)
    assert [(w.message.code, w.message.keys) for w in caught] == [
        ("repeated_rows", ["b"])
    ]
    with no_warnings(SeriesWarning):
        fitted.update(old, X.loc[old.index] + 1).update(y, X)


@pytest.mark.parametrize(
    ("bound", "sign"), [({"floor": 150}, 1), ({"ceiling": 0.1}, -1)], ids=str
)
def test_a_bound_that_most_values_break_is_reported(bound, sign):
    model, y = MultistepAverager(**bound), Y**sign
    on_threads = EnsembleForecaster([("a", model), ("b", PlugInAR(1))], n_jobs=2)
    for inner in (model, on_threads):
        pipeline = Imputer() * LogTransformer(scale=1 if sign > 0 else 1000) * inner
        with (
            parallel_backend("threading"),
            pytest.warns(SeriesWarning, match="most of"),
        ):
            pipeline.fit(y)
    with no_warnings(SeriesWarning):
        (Imputer() * model).fit(y).predict(3)


def test_a_bound_is_judged_by_the_values_of_each_series():
    gappy = Y.where(np.arange(len(Y)) % 4 == 3) - 100
    y = panel({"high": Y, "some": Y.mask(np.arange(len(Y)) < 20, 9.0), "low": gappy})
    with pytest.warns(SeriesWarning) as caught:
        MultistepAverager(floor=150).fit(y)
    assert [(w.message.code, w.message.keys) for w in caught] == [
        ("broken_floor", ["low"])
    ]


def test_the_default_floor_is_reported_only_where_it_cuts_a_scaled_series():
    falling = Y - 4.0 * np.arange(len(Y))
    scaler = TabularToSeriesAdaptor(MinMaxScaler())
    fitted = (scaler * MultistepAverager()).fit(falling)
    with pytest.warns(SeriesWarning, match="pass floor=None"):
        fitted.predict(range(1, 9))

    days = pd.date_range("2024-01-01", periods=70)
    shop = pd.Series(np.resize([5.0, 7, 6, 8, 9, 12, 0], 70), days)
    with no_warnings(SeriesWarning):
        unbounded = (scaler * MultistepAverager(floor=None)).fit(falling).predict([8])
        (LogTransformer(offset=1) * MultistepAverager()).fit(shop).predict(7)
    assert unbounded.item() < falling.min()


def test_a_forecast_of_zero_is_not_reported_for_counts_closures_or_a_given_floor():
    falling = Y - 4.0 * np.arange(len(Y))
    falling += 2.5 - falling.min()
    closed = pd.DataFrame({"closed": np.isin(np.arange(45), [20, 44])}, months(45))
    with no_warnings(SeriesWarning):
        assert MultistepAverager().fit(falling.round()).predict([20]).item() == 0
        assert MultistepAverager(floor=0).fit(falling).predict([20]).item() == 0
        once = Y.mask(closed["closed"][:44], 0.0)
        assert MultistepAverager().fit(once, closed).predict(1, closed).item() == 0


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*too short to forecast", "ignore:.*too few rows")
def test_conformal_intervals_use_the_steps_that_short_windows_reach():
    y = Y[:24]
    conformal = ConformalIntervals(DirectAR(1)).fit(y, fh=[1, 2])
    first_window = conformal.residuals_matrix_.iloc[0]
    assert_close(first_window[:2], y[10:12] - DirectAR(1).fit(y[:10]).predict(2))
    assert np.isnan(first_window.iloc[-1])
    with pytest.raises(SeriesError, match="too short"):
        ConformalIntervals(DirectAR(6)).fit(y, fh=1)
    with pytest.raises(SeriesError, match=r"fewer steps\.$"):
        ConformalIntervals(DirectAR(1)).fit(y, fh=[30]).predict()


def test_a_fallback_takes_over_when_a_direct_step_is_out_of_reach():
    y, steps = Y[:12], list(range(1, 13))
    with pytest.raises(SeriesError, match="too short"):
        DirectAR(2).fit(y, fh=steps)
    fallback = FallbackForecaster([("direct", DirectAR(2)), ("plugin", PlugInAR(2))])
    assert_close(fallback.fit(y, fh=steps).predict(), PlugInAR(2).fit(y).predict(steps))


@pytest.mark.parametrize(
    ("name", "file"),
    [("v1.2", "v1.2.zip"), ("model.zip", "model.zip"), ("model", "model.zip")],
)
def test_saving_writes_one_file_under_any_name(name, file, tmp_path):
    for order in (1, 2):  # the second replaces the first
        fitted = PlugInAR(order).fit(Y)
        with fitted.save(str(tmp_path / name)) as saved:
            loaded = PlugInAR.load_from_path(saved.filename)
        assert_close(loaded.predict(2), fitted.predict(2))
    assert [path.name for path in tmp_path.iterdir()] == [file]
