"""The forecasters as parts of sktime's composites."""

import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.preprocessing import MinMaxScaler
from sktime.forecasting.compose import EnsembleForecaster, MultiplexForecaster
from sktime.forecasting.conformal import ConformalIntervals
from sktime.forecasting.model_selection import ForecastingGridSearchCV
from sktime.split import ExpandingWindowSplitter, SingleWindowSplitter
from sktime.transformations.series.adapt import TabularToSeriesAdaptor
from sktime.transformations.series.boxcox import LogTransformer
from sktime.transformations.series.detrend import Detrender
from sktime.transformations.series.impute import Imputer

from skur import DirectAR, MultistepAverager, PlugInAR, SeriesError
from tests.helpers import assert_close, months, series

Y = 200 + series(index=months(44), process="I")
COMPOSITES = {
    "pipeline": lambda: Detrender() * PlugInAR(1),
    "ensemble": lambda: EnsembleForecaster([("a", PlugInAR(1)), ("b", DirectAR(2))]),
    "multiplexer": lambda: MultiplexForecaster([("ar", PlugInAR(1))], "ar"),
    "tuner": lambda: ForecastingGridSearchCV(
        PlugInAR(), SingleWindowSplitter(1), {"order": [1]}, backend=None
    ),
}


def silently():
    return warnings.catch_warnings(action="error", category=UserWarning)


@pytest.mark.filterwarnings("ignore:NotImplementedWarning")
@pytest.mark.parametrize("kind", COMPOSITES)
def test_a_composite_rolls_forward_but_not_over_its_training_dates(kind):
    fitted = COMPOSITES[kind]().fit(Y[:40], fh=1)
    with pytest.raises(ValueError, match="has seen data up to 2003-04"):
        fitted.update_predict(Y[30:], ExpandingWindowSplitter(1, initial_window=3))
    rolled = fitted.update_predict(Y, ExpandingWindowSplitter(1, initial_window=42))
    assert rolled.index.equals(Y.index[42:])


def test_a_pipeline_may_revise_old_values():
    revised = Y + 9 * (np.arange(len(Y)) == 5)
    pipeline = LogTransformer() * PlugInAR(1)
    updated = pipeline.clone().fit(Y).update(revised[5:6])
    assert_close(updated.predict([1]), pipeline.fit(revised).predict([1]))


@pytest.mark.parametrize("bound", [{"floor": 150}, {"ceiling": 300}], ids=str)
def test_a_bound_on_transformed_values_is_reported(bound):
    model = MultistepAverager(**bound)
    for inner in (model, EnsembleForecaster([("a", model), ("b", PlugInAR(1))])):
        with pytest.warns(UserWarning, match="values that LogTransformer returns"):
            (Imputer() * LogTransformer() * inner).fit(Y)
    with silently():
        (Imputer() * model).fit(Y).predict(3)


def test_the_default_floor_is_reported_only_where_it_cuts_a_scaled_series():
    falling = Y - 4.0 * np.arange(len(Y))
    scaler = TabularToSeriesAdaptor(MinMaxScaler())
    fitted = (scaler * MultistepAverager()).fit(falling)
    for ask in (fitted.predict, fitted.predict_interval):
        with pytest.warns(UserWarning, match="pass floor=None"):
            ask(range(1, 9))

    days = pd.date_range("2024-01-01", periods=70)
    shop = pd.Series(np.resize([5.0, 7, 6, 8, 9, 12, 0], 70), days)
    with silently():
        unbounded = (scaler * MultistepAverager(floor=None)).fit(falling).predict([8])
        (LogTransformer(offset=1) * MultistepAverager()).fit(shop).predict_interval(7)
    assert unbounded.item() < falling.min()


@pytest.mark.filterwarnings("ignore:.*too short to forecast", "ignore:.*too few rows")
def test_conformal_intervals_use_the_steps_that_short_windows_reach():
    y = Y[:24]
    conformal = ConformalIntervals(DirectAR(1)).fit(y, fh=[1, 2])
    first_window = conformal.residuals_matrix_.iloc[0]
    assert_close(first_window[:2], y[10:12] - DirectAR(1).fit(y[:10]).predict(2))
    assert np.isnan(first_window.iloc[-1])
    with pytest.raises(SeriesError, match="initial_window"):
        ConformalIntervals(DirectAR(6)).fit(y, fh=1)
    with pytest.raises(SeriesError, match=r"fewer steps\.$"):
        ConformalIntervals(DirectAR(1)).fit(y, fh=[30])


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
