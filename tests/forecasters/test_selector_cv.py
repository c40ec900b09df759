"""The search for the penalty, held against sktime's and against plain refits."""

import numpy as np
import pandas as pd
import pytest
from sktime.exceptions import NotFittedError
from sktime.forecasting.model_selection import ForecastingGridSearchCV
from sktime.performance_metrics.forecasting import (
    MeanAbsoluteScaledError,
    MeanSquaredError,
    make_forecasting_scorer,
)
from sktime.performance_metrics.forecasting.probabilistic import PinballLoss
from sktime.registry import craft
from sktime.split import ExpandingWindowSplitter, SlidingWindowSplitter

from skur import MultistepSelector, MultistepSelectorCV, backtest_table, forecast_table
from skur._tables.chunks import cut
from tests.helpers import (
    assert_close,
    assert_same,
    months,
    panel,
    regressors,
    reloaded,
    series,
)

Y, X = series(index=months(70), seed=3), regressors(months(80))
SHOPS = panel({k: series(index=months(n), seed=n) for k, n in [("a", 70), ("b", 62)]})
PENALTIES = [40.0, 0.1, 1.0, 3.0]
CV = ExpandingWindowSplitter(fh=[1, 2, 4], initial_window=45, step_length=9)
RMSE = MeanSquaredError(square_root=True)
WEEKDAYS = pd.bdate_range("2024-01-01", periods=70)
CASES = {
    "plain": ({}, Y, None, CV, RMSE),
    "default metric": ({"unit_root": True}, Y, None, CV, None),
    "scaled": ({"method": "direct"}, Y, None, CV, MeanAbsoluteScaledError(sp=3)),
    "gaps": ({}, Y.mask(np.isin(np.arange(70), [9, 43, 45])), None, CV, RMSE),
    "sliding, with X and seasons": (
        {"exog_lags": 1, "sp": 4, "trend": "ct", "max_order": 3},
        Y + 3 * X["price"][:70],
        X[:70],
        SlidingWindowSplitter([1, 2, 3], window_length=40, step_length=13),
        RMSE,
    ),
    "weekdays": ({"sp": 5}, series(index=WEEKDAYS), None, CV, RMSE),
    "panel": ({}, SHOPS, None, CV, RMSE),
    "panel, as one": (
        {},
        SHOPS,
        None,
        CV,
        MeanSquaredError(multilevel="uniform_average_time", square_root=True),
    ),
    "columns": (
        {},
        pd.DataFrame({"a": Y, "b": series(index=Y.index)}),
        None,
        CV,
        MeanSquaredError(multioutput=[0.9, 0.1]),
    ),
    "higher is better": (
        {},
        Y,
        None,
        CV,
        make_forecasting_scorer(
            lambda y_true, y_pred: -np.abs(y_true - y_pred).to_numpy().max(),
            greater_is_better=True,
        ),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_scores_and_choice_are_those_of_a_grid_search(case):
    options, y, exog, cv, scoring = CASES[case]
    metric = scoring or MeanAbsoluteScaledError()
    grid = ForecastingGridSearchCV(
        MultistepSelector(**options),
        cv,
        {"penalty": PENALTIES},
        metric,
        backend=None,
        error_score="raise",
    ).fit(y, exog)
    search = MultistepSelectorCV(PENALTIES, cv, scoring, **options).fit(y, exog)
    assert search.cv_results_.columns.tolist() == ["penalty", "score"]
    assert search.cv_results_["penalty"].tolist() == PENALTIES
    assert search.cv_results_["score"].nunique() > 1
    assert_close(
        search.cv_results_["score"], grid.cv_results_[f"mean_test_{metric.name}"]
    )
    assert search.best_penalty_ == grid.best_params_["penalty"]
    exog = None if exog is None else X[70:]
    assert_same(search.predict(3, exog), grid.predict(3, exog))


def test_the_whole_path_has_every_score_that_any_penalty_gives():
    whole = MultistepSelectorCV(cv=CV).fit(SHOPS)
    results = whole.cv_results_
    listed = MultistepSelectorCV(results["penalty"], CV).fit(SHOPS)
    assert_same(listed.cv_results_, results)
    assert listed.best_penalty_ == whole.best_penalty_
    dense = MultistepSelectorCV(np.geomspace(0.01, 500, 3000), CV).fit(SHOPS)
    gaps = dense.cv_results_["score"].to_numpy()[:, None] - results["score"].to_numpy()
    assert np.abs(gaps).min(axis=1).max() < 1e-12


def test_default_folds_are_ten_origins_over_the_second_half():
    search = MultistepSelectorCV([0.5]).fit(Y, fh=[2, 8])
    errors = [
        np.abs(MultistepSelector(penalty=0.5).fit(Y[:n]).predict([2, 8]) - Y).mean()
        / Y[:n].diff().abs().mean()
        for n in range(35, 63, 3)
    ]
    assert_close(search.cv_results_["score"], [np.mean(errors)])


def test_equal_scores_go_to_the_range_nearest_two():
    def only(orders):
        """Score the forecasts of some ranges 0, and the rest 1."""
        wanted = path["forecast"][orders].to_numpy()
        return lambda y_true, y_pred: 1.0 - np.isclose(np.ravel(y_pred), wanted).any()

    cv = ExpandingWindowSplitter(fh=[1], initial_window=69)
    path = MultistepSelector().fit(Y[:69]).get_penalty_path(1).reset_index()
    middle = path.index[(path["lower"] < 2) & (path["upper"] > 2)].item()
    first, last = path.index[[0, -1]]
    assert first < middle < last
    assert 2 - path["upper"][first] < path["lower"][last] - 2

    def best(ranges):
        return MultistepSelectorCV(cv=cv, scoring=only(ranges)).fit(Y).best_penalty_

    assert best([first, middle, last]) == 2
    assert best([first, last]) < path["upper"][first]
    assert best([last]) > path["lower"][last]


@pytest.mark.parametrize(
    ("options", "y"),
    [({}, Y[:10]), ({"cv": CV, "penalties": [1, 5]}, Y[:30]), ({}, Y * 0 + 4)],
)
def test_a_series_too_short_to_search_keeps_two(options, y):
    with pytest.warns(UserWarning, match="too short to search.*keeps 2"):
        search = MultistepSelectorCV(**options).fit(y)
    assert search.best_penalty_ == 2
    assert search.cv_results_["score"].isna().all()
    assert_same(search.predict(2), MultistepSelector().fit(y).predict(2))


@pytest.mark.parametrize("cv", [None, CV])
def test_a_short_series_takes_the_penalty_of_its_panel(cv):
    alone = MultistepSelectorCV(cv=cv).fit(Y)
    both = MultistepSelectorCV(cv=cv).fit(panel({"old": Y, "new": Y[-8:]}))
    assert_same(both.cv_results_, alone.cv_results_)


@pytest.mark.slow
def test_it_is_the_selector_at_its_best_penalty():
    search = MultistepSelectorCV().fit(Y, fh=4)
    selector = MultistepSelector(penalty=search.best_penalty_).fit(Y, fh=4)
    assert search.best_penalty_ != 2
    for name in ("predict_interval", "get_criteria", "get_penalty_path"):
        assert_same(getattr(search, name)(), getattr(selector, name)())
    assert search.get_fitted_params()["best_penalty"] == search.best_penalty_
    pipeline = craft("LogTransformer()") * MultistepSelectorCV()
    assert_close(
        pipeline.fit(np.exp(Y / 50), fh=4).predict(), np.exp(search.predict() / 50)
    )


def test_saving_and_updating():
    search = MultistepSelectorCV().fit(Y[:55], fh=4)
    before = search.cv_results_
    search.predict(9)
    loaded = reloaded(search)
    assert loaded.best_penalty_ == search.best_penalty_
    assert_same(loaded.predict(), search.predict())
    assert_same(loaded.update(Y[55:60], update_params=False).cv_results_, before)
    anew = MultistepSelectorCV().fit(Y, fh=4)
    assert_same(loaded.update(Y[60:]).cv_results_, anew.cv_results_)
    with pytest.raises(NotFittedError):
        _ = loaded.clone().best_penalty_


@pytest.mark.slow
@pytest.mark.parametrize("cv", [None, CV])
def test_a_table_shares_one_penalty_however_it_is_cut(cv, monkeypatch):
    y = pd.concat([SHOPS, panel({"c": Y * 9, "d": Y[-9:]})])
    table = (
        y.rename_axis(["unique_id", "ds"]).reset_index().rename(columns={"sales": "y"})
    )
    search = MultistepSelectorCV(cv=cv)
    monkeypatch.setattr(cut, "_ROWS_IN_CHUNK", 20)
    result = forecast_table(search, table, 3)
    assert_close(result["forecast"], search.fit(y, fh=3).predict()["sales"])


@pytest.mark.slow
def test_a_backtest_searches_only_up_to_each_cutoff(monkeypatch):
    y = panel({"a": Y, "b": series(index=Y.index)}).rename_axis(["unique_id", "ds"])
    table = y.reset_index().rename(columns={"sales": "y"})
    monkeypatch.setattr(cut, "_ROWS_IN_CHUNK", 20)
    result = backtest_table(MultistepSelectorCV(), table, 3, n_windows=2)
    assert result["cutoff"].nunique() == 2
    for cutoff, rows in result.groupby("cutoff"):
        known = y[y.index.get_level_values("ds") <= cutoff]
        expected = MultistepSelectorCV().fit(known, fh=3).predict()
        assert_close(rows["forecast"], expected["sales"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"penalties": []}, "penalties must be a list"),
        ({"penalties": 2}, "penalties must be a list"),
        ({"penalties": [1, -1]}, "Each of penalties must be"),
        ({"cv": 5}, "sktime splitter"),
        ({"cv": ExpandingWindowSplitter([0, 1], 60)}, "later ones"),
        ({"scoring": PinballLoss()}, "point forecasts"),
        ({"scoring": MeanSquaredError(multioutput="raw_values")}, "one number"),
        ({"max_order": 60}, "too short"),
    ],
)
def test_errors(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        MultistepSelectorCV(**options).fit(Y)
