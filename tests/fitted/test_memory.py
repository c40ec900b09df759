"""Each step is solved once, and what is remembered changes no result."""

import sys
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

from skur import MultistepSelector, PlugInAR
from skur._fitted import fit, planning
from skur._fitted.fit import Fit
from tests.helpers import assert_same, months, panel, regressors, series

Y = series(index=months(90))
SHOPS = panel({key: series(60 + key, key) for key in range(6)})


@pytest.fixture
def solved(monkeypatch):
    """How often each pair of a series and a step has been solved."""
    counts, new_pieces = Counter(), Fit._fit_batches

    def counted(fit, request):
        for piece in new_pieces(fit, request):
            counts.update((i, step) for i in piece.series for step in piece.steps)
            yield piece

    monkeypatch.setattr(Fit, "_fit_batches", counted)
    return counts


def answers(model, fh, X=None):
    return [
        model.predict(fh, X),
        model.predict_interval(fh, X),
        model.predict_paths(fh, X, n_paths=3, random_state=0),
        model.get_selection(fh),
        model.summary(fh).steps,
    ]


@pytest.mark.slow
def test_every_question_shares_one_solution(forecaster, solved):
    forecaster.fit(Y[:80], fh=4)
    once = Counter((0, step) for step in (1, 2, 3, 4))
    assert solved == once
    for fh in (4, [2, 3]):
        answers(forecaster, fh)
        forecaster.predict_var(fh)
        forecaster.get_coefficients(fh)
        forecaster.predict_residuals()
        forecaster.update(Y[80:], update_params=False)
    assert solved == once
    forecaster.update(Y[80:]).predict(4)
    assert solved == once + once


def test_a_later_step_is_solved_when_first_asked_for(solved):
    model = MultistepSelector().fit(Y, fh=2)
    answers(model, 4)
    assert [solved[0, step] for step in (2, 3, 4, 5)] == [1, 1, 1, 0]


def test_the_imposed_root_is_fitted_once_and_only_for_intervals(monkeypatch):
    model, roots = MultistepSelector(), []
    kind = type(model.fit(Y)._fitted.strategy)
    fit = kind.fit
    monkeypatch.setattr(
        kind,
        "fit",
        lambda it, *args: roots.append(it.terms.unit_root) or fit(it, *args),
    )
    model.fit(Y[:80], fh=4).predict()
    assert roots == [False]
    model.predict_interval()
    model.update(Y[80:], update_params=False).predict_var()
    assert roots == [False, True]


@pytest.mark.slow
@pytest.mark.parametrize("with_exog", [False, True])
def test_the_order_of_asking_changes_nothing(forecaster, with_exog):
    X = regressors(months(125)) if with_exog else None
    fh = [1, 2, 5, 30]
    expected = answers(forecaster.clone().fit(Y, X), fh, X)
    forecaster.fit(Y, X, fh=[5, 35])
    for earlier in ([30], [2, 3]):
        forecaster.predict_var(earlier, X)
    for found, table in zip(answers(forecaster, fh, X), expected, strict=True):
        # The averager's choice has no score where it has no lags.
        assert_same(found, table, equal_nan="score" in pd.DataFrame(table))


@pytest.mark.slow
def test_regressors_are_needed_only_as_far_as_is_asked(forecaster):
    X = regressors(months(100))
    expected = forecaster.clone().fit(Y, X).predict_interval(2, X)
    assert_same(forecaster.fit(Y, X, fh=9).predict_interval(2, X[90:92]), expected)


@pytest.mark.slow
def test_forgetting_changes_nothing(forecaster, solved, monkeypatch):
    expected = answers(forecaster.clone().fit(SHOPS), 3)
    monkeypatch.setattr(fit, "CACHE_BUDGET", 1)
    monkeypatch.setattr(planning, "_BUDGET", 10_000)
    solved.clear()
    forecaster.fit(SHOPS, fh=3)
    for found, table in zip(answers(forecaster, 3), expected, strict=True):
        assert_same(found, table, equal_nan="score" in pd.DataFrame(table))
    assert solved[0, 3] > 1
    assert not forecaster._fitted.cache.batches


def test_a_request_too_large_to_keep_still_reuses_a_part(solved, monkeypatch):
    monkeypatch.setattr(planning, "_BUDGET", 1)
    model = PlugInAR(2).fit(SHOPS, fh=3)
    model.predict()
    total = sum(model._fitted.cache._sizes.values())
    monkeypatch.setattr(fit, "CACHE_BUDGET", 0.6 * total)
    solved.clear()
    model.fit(SHOPS, fh=3).predict()
    assert set(solved.values()) == {1}
    solved.clear()
    model.predict()
    assert sum(step == 3 for _, step in solved) == 3
    assert sum(model._fitted.cache._sizes.values()) <= 0.6 * total


@pytest.mark.slow
@pytest.mark.parametrize("budget", [fit.CACHE_BUDGET, 200_000])
def test_threads_each_get_their_own_answer(budget, monkeypatch):
    horizons = [[step, step + 3] for step in np.arange(16) % 5 + 1]
    model = MultistepSelector(4).fit(Y)
    expected = pd.concat(map(model.predict_interval, horizons))
    monkeypatch.setattr(fit, "CACHE_BUDGET", budget)
    model.fit(Y)
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            found = pd.concat(pool.map(model.predict_interval, horizons))
    finally:
        sys.setswitchinterval(interval)
    assert_same(found, expected)
