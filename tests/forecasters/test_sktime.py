"""The forecasters inside sktime's own checks and composites."""

import numpy as np
import pandas as pd
import pytest
from sktime.datasets import load_airline
from sktime.forecasting.compose import ForecastingPipeline
from sktime.forecasting.conformal import ConformalIntervals
from sktime.forecasting.model_evaluation import evaluate
from sktime.forecasting.model_selection import ForecastingGridSearchCV
from sktime.forecasting.reconcile import ReconcilerForecaster
from sktime.performance_metrics.forecasting import MeanAbsoluteError
from sktime.performance_metrics.forecasting.probabilistic import CRPS
from sktime.registry import craft
from sktime.split import ExpandingWindowSplitter
from sktime.utils.estimator_checks import check_estimator

from skur import (
    DirectAR,
    MultistepAverager,
    MultistepSelector,
    MultistepSelectorCV,
    PlugInAR,
)
from tests.helpers import assert_close, assert_same, months, regressors, series

CV = ExpandingWindowSplitter(fh=[1, 2, 3], initial_window=100, step_length=20)
# Most of the checks' time goes to these grids of indexes and horizons. They try the
# dating that all the classes inherit, so one class runs them.
INDEX_GRIDS = [
    "test_predict_time_index",
    "test_predict_time_index_with_X",
    "test_update_predict_predicted_index",
]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*too short to search")
@pytest.mark.parametrize(
    "kind",
    [PlugInAR, DirectAR, MultistepSelector, MultistepSelectorCV, MultistepAverager],
)
def test_check_estimator(kind):
    excluded = None if kind is PlugInAR else INDEX_GRIDS
    results = check_estimator(kind, tests_to_exclude=excluded, verbose=False)
    assert len(results) > 100
    assert {
        name: result for name, result in results.items() if result != "PASSED"
    } == {}


@pytest.mark.slow
def test_transformer_pipeline():
    y, pipeline = load_airline(), craft("LogTransformer()") * MultistepSelector()
    expected = np.exp(MultistepSelector().fit(np.log(y)).predict([1, 7]))
    assert_close(pipeline.fit(y).predict([1, 7]), expected)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*requires skpro")
@pytest.mark.parametrize("kind", [DirectAR, MultistepAverager])
def test_a_pipeline_has_a_distribution_a_variance_and_a_crps(kind):
    y, pipeline = load_airline(), craft("LogTransformer()") * kind()
    scores = evaluate(pipeline, CV, y, scoring=CRPS(), error_score="raise")
    assert scores["test_CRPS"].between(1, 100).all()
    lower, upper = pipeline.fit(y, fh=2).predict_interval(coverage=0.68).to_numpy().T
    assert_close(pipeline.predict_proba().mean().squeeze(), pipeline.predict(), 0.03)
    assert_close(pipeline.predict_var().squeeze() ** 0.5, (upper - lower) / 2, 0.3)


@pytest.mark.filterwarnings("ignore:.*requires skpro")
def test_a_distribution_has_the_variance_of_the_forecast(forecaster):
    forecaster.fit(series(), regressors(range(80)))
    X = regressors(range(82))
    expected = forecaster.predict_var(2, X)
    for given in (X, X[80:].to_numpy()):
        assert_close(forecaster.predict_proba(2, given).var(), expected)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Detrender()", "Deseasonalizer(sp=12)"])
def test_adjusting_transformers(forecaster, name):
    y, transformer = load_airline(), craft(name)
    inner = forecaster.clone().fit(transformer.fit_transform(y)).predict(6)
    expected = transformer.inverse_transform(inner)
    assert_close((craft(name) * forecaster).fit(y).predict(6), expected)


def test_as_the_model_inside_a_detrender():
    y, detrender = (
        load_airline(),
        craft("Detrender()").set_params(forecaster=PlugInAR(2)),
    )
    assert_close(
        detrender.fit_transform(y),
        PlugInAR(2).fit(y).predict_residuals(),
        equal_nan=True,
    )


def test_pipeline_with_regressors(forecaster):
    y, X = series(index=months(80)), regressors(months(84)) + 9
    pipeline = ForecastingPipeline([craft("LogTransformer()"), forecaster.clone()])
    expected = forecaster.fit(y, np.log(X[:80])).predict(4, np.log(X[80:]))
    assert_close(pipeline.fit(y, X[:80]).predict(4, X[80:]), expected)


@pytest.mark.parametrize("strategy", ["refit", "update"])
def test_evaluate(strategy):
    y, metric = load_airline(), MeanAbsoluteError()
    table = evaluate(
        MultistepSelector(), CV, y, None, strategy, metric, error_score="raise"
    )
    expected = [
        metric(y[n : n + 3], MultistepSelector().fit(y[:n]).predict(3))
        for n in (100, 120, 140)
    ]
    assert_close(table["test_MeanAbsoluteError"], expected)


def test_grid_search_over_penalty():
    y, grid = load_airline(), {"penalty": [1000.0, 1.0]}
    search = ForecastingGridSearchCV(
        MultistepSelector(), CV, grid, error_score="raise", backend=None
    ).fit(y)
    assert search.best_params_ == {"penalty": 1.0}
    assert_close(search.predict(3), MultistepSelector(penalty=1).fit(y).predict(3))


@pytest.mark.slow
def test_conformal_intervals(forecaster):
    y = series(index=months(40))
    window = 25 if isinstance(forecaster, DirectAR) else None
    conformal = ConformalIntervals(forecaster, initial_window=window).fit(y, fh=[1, 2])
    lower, upper = conformal.predict_interval().to_numpy().T
    assert (lower < upper).all()
    assert_close(conformal.predict(), forecaster.clone().fit(y).predict([1, 2]))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["bu", "ols", "td_fcst", "wls_var", "mint_shrink"])
def test_reconcilers(forecaster, method):
    keys = [(region, shop) for region in "NS" for shop in "ab"]
    by_key = {key: 90 + series(seed=i, index=months(50)) for i, key in enumerate(keys)}
    y = pd.concat(by_key, names=["region", "shop"]).to_frame()
    forecasts = ReconcilerForecaster(forecaster, method).fit(y, fh=[1, 2]).predict()
    assert np.isfinite(forecasts["sales"]).all()
    total = sum(forecasts.loc[key] for key in keys)
    assert_close(forecasts.loc["__total", "__total"], total)


@pytest.mark.slow
def test_several_columns_are_forecast_one_by_one(forecaster):
    y = pd.DataFrame({"a": series(seed=1), "b": series(seed=2)})
    both, alone = forecaster.clone().fit(y[:70]).update(y[70:]), forecaster.fit(y["b"])
    assert_close(both.predict(3)["b"], alone.predict(3))
    assert_close(
        both.predict_residuals()["b"], alone.predict_residuals(), equal_nan=True
    )
    assert_close(both.predict_residuals(y[-5:])["b"], alone.predict_residuals()[-5:])
    assert_same(both.get_coefficients(3).loc["b"], alone.get_coefficients(3))
    assert both.update(y[10:12]).cutoff[0] == 79
    assert "2 series" in str(both.summary())


def test_arrays_go_in_and_out():
    fitted = PlugInAR(2).fit(series().to_numpy())
    assert_close(fitted.predict(3).ravel(), PlugInAR(2).fit(series()).predict(3))
    with pytest.raises(TypeError, match="dates of y"):
        fitted.update(np.ones(3))


@pytest.mark.parametrize("given", [95, [0.5, 95]])
def test_a_percentage_is_refused_with_the_fraction_to_write(given):
    fitted = PlugInAR(1).fit(series(40))
    with pytest.raises(ValueError, match=r"coverage must be .* Write 0\.95 for 95%"):
        fitted.predict_interval(1, coverage=given)
    with pytest.raises(ValueError, match=r"alpha must be .* Write 0\.95 for 95%"):
        fitted.predict_quantiles(1, alpha=given)
