import datetime
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.arima_process import arma2ma

from skur import MultistepAverager, MultistepSelector, PlugInAR
from skur._fitted import paths as drawing
from tests.helpers import (
    assert_close,
    assert_same,
    months,
    panel,
    regressors,
    reloaded,
    series,
)

Y = series(index=months(80))


def test_each_step_follows_its_quantiles(forecaster):
    X, alpha = regressors(months(90)), [0.05, 0.5, 0.9]
    forecaster.fit(Y, X, fh=[1, 2, 9])
    paths = forecaster.predict_paths(X=X, n_paths=10_000, random_state=0)
    assert paths.index.equals(forecaster.predict(X=X).index)
    assert paths.columns.tolist() == list(range(10_000))
    quantiles = forecaster.predict_quantiles(X=X, alpha=alpha).to_numpy()
    below = (paths.to_numpy()[:, None] <= quantiles[..., None]).mean(axis=2)
    assert_close(below, [alpha] * 3, rtol=0, atol=0.02)  # four standard errors


def test_steps_are_correlated_as_the_errors_of_the_process():
    model = PlugInAR(1).fit(series(20_000, process=[0.8]))
    weights = arma2ma([1, -0.8], [1], 4)
    response = np.tril(weights[np.subtract.outer(range(4), range(4))])
    paths = model.predict_paths(4, n_paths=20_000, random_state=0)
    assert_close(np.cov(paths), response @ response.T, rtol=0.08)


def test_swings_cancel_in_a_total():
    lags = [0.0, -0.8]
    model = MultistepSelector().fit(series(300, process=lags))
    totals = model.predict_paths(12, n_paths=4000, random_state=0).sum()
    variance = (arma2ma(np.r_[1, np.negative(lags)], [1], 12).cumsum() ** 2).sum()
    assert 0.8 < totals.var() / variance < 1.4


@pytest.mark.parametrize("kind", [int, np.random.default_rng, np.random.RandomState])
def test_the_same_random_state_gives_the_same_paths(kind):
    model = PlugInAR(2).fit(Y, fh=3)
    first, again, other = (
        model.predict_paths(n_paths=5, random_state=kind(seed)) for seed in (1, 1, 2)
    )
    assert first.equals(again)
    assert (first != other).all(axis=None)


def test_a_generator_moves_on_and_none_is_fresh():
    model = PlugInAR(2).fit(Y, fh=3)
    for state in (np.random.RandomState(0), np.random.default_rng(0), None):
        first, second = (model.predict_paths(random_state=state) for _ in range(2))
        assert (first != second).all(axis=None)


def test_a_step_keeps_its_paths_whatever_else_is_asked():
    model = PlugInAR(2).fit(Y)
    some, every = (model.predict_paths(fh, random_state=0) for fh in ([2, 5], 7))
    assert_same(some, every.iloc[[1, 4]])


def test_series_and_columns_are_independent():
    wide = pd.DataFrame({"tea": Y, "rum": Y + 1000})
    model = PlugInAR(2).fit(panel({"b": wide, "a": wide[:70] + 100}), fh=2)
    paths, forecasts = model.predict_paths(random_state=0), model.predict()
    assert paths.index.equals(forecasts.index)
    assert paths.columns.tolist() == [(c, i) for c in wide for i in range(1000)]
    for name in wide:
        assert_close(paths[name].median(axis=1), forecasts[name], rtol=0, atol=0.5)
    first_steps = np.vstack([paths[name][::2] for name in wide])
    assert_close(np.corrcoef(first_steps), np.eye(4), atol=0.13)


def seeded(y, model=None):
    return (model or PlugInAR(2)).fit(y).predict_paths(3, n_paths=4, random_state=1)


def test_paths_follow_the_id_and_not_the_place():
    alone = seeded(panel({"b": Y})).loc["b"]
    other = series(index=months(80), seed=4)
    assert_close(seeded(panel({"a": other, "b": Y})).loc["b"], alone)
    assert_close(seeded(pd.DataFrame({"z": other, "b": Y}))["b"], alone)
    assert_close(seeded(Y.rename("b")), alone)
    assert_close(seeded(Y.rename(None)), seeded(Y.to_numpy()))
    wide = pd.DataFrame({"tea": Y, "rum": other})
    few, more = panel({"b": wide}), panel({"a": wide, "b": wide}).assign(gin=1.0)
    assert_close(seeded(more.iloc[:, ::-1])["tea"].loc["b"], seeded(few)["tea"])


@pytest.mark.parametrize(
    "ids",
    [
        [7, np.uint8(7), 7.0, "7"],
        ["2024-05-01", datetime.date(2024, 5, 1), pd.Timestamp("2024-05-01")],
    ],
)
def test_the_type_of_an_id_does_not_matter(ids):
    first, *others = (seeded(panel({key: Y})) for key in ids)
    for paths in others:
        assert_close(paths, first)


def test_seeds_are_the_same_in_every_process_and_differ_within_a_panel():
    seeds = PlugInAR(1).fit(pd.DataFrame({7: Y, "7": Y}))._fitted.path_seeds.by_series
    assert seeds[0] == 9151643126405534 != seeds[1]


def moving_together(n_shops=12):
    common = series(index=months(120), process=[0.5], seed=99)
    own = (series(index=months(120), process=[0.5], seed=k) for k in range(n_shops))
    return {k: 100 + common + noise for k, noise in enumerate(own)}


def test_a_pool_draws_its_series_as_their_errors_correlate():
    shops = moving_together() | {12: 100 + series(index=months(120), seed=50)}
    model = MultistepAverager(pool=True).fit(panel(shops), fh=2)
    paths = model.predict_paths(n_paths=4000, random_state=0)
    found = np.corrcoef(paths[1::2])
    assert found[:12, :12][np.triu_indices(12, 1)].mean() == pytest.approx(0.5, abs=0.1)
    assert abs(found[12, :12].mean()) < 0.15
    quantiles = model.predict_quantiles(alpha=[0.05, 0.5, 0.9]).to_numpy()
    below = (paths.to_numpy()[:, None] <= quantiles[..., None]).mean(axis=2)
    assert_close(
        below, [[0.05, 0.5, 0.9]] * 26, rtol=0, atol=0.032
    )  # 4 standard errors


def test_series_that_end_apart_move_together_on_the_same_date():
    shops = moving_together(2)
    y = panel({"a": shops[0], "b": shops[0][:-2] + shops[1][:-2] / 50})
    paths = MultistepAverager(pool=True).fit(y).predict_paths(3, random_state=0)
    first, (early, _, same_date) = paths.to_numpy()[0], paths.to_numpy()[3:]
    assert np.corrcoef(first, same_date)[0, 1] > 0.6
    assert abs(np.corrcoef(first, early)[0, 1]) < 0.2


def test_joint_paths_depend_on_no_cut_of_the_work(monkeypatch):
    model = MultistepAverager(pool=True).fit(panel(moving_together(4)))
    expected = model.predict_paths(3, n_paths=5, random_state=0)
    monkeypatch.setattr(drawing, "_BUDGET", 1)
    monkeypatch.setattr(drawing, "_TILE", 2)
    loaded = reloaded(model)
    assert_same(loaded.predict_paths([3], n_paths=5, random_state=0), expected[2::3])


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(1, 30, 50_000), (1, 3, 500_000), (40, 10, 5000)])
def test_paths_take_little_more_memory_than_their_result(shape):
    n_series, horizon, n_paths = shape
    y = pd.DataFrame(np.random.default_rng(0).normal(size=(40, n_series)))
    model = MultistepAverager(pool=True).fit(y.unstack().to_frame(), fh=horizon)
    tracemalloc.start()
    try:
        model.predict_paths(n_paths=n_paths)
        assert tracemalloc.get_traced_memory()[1] < 3 * 8 * np.prod(shape)
    finally:
        tracemalloc.stop()


def test_a_constant_has_constant_paths(forecaster):
    assert_close(forecaster.fit(Y * 0 + 7).predict_paths(3, n_paths=4), [[7] * 4] * 3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"fh": [0, 1]}, "only steps from 1 on"),
        ({"fh": 2, "n_paths": 0}, "n_paths must be"),
        ({"fh": 2, "n_paths": 2.5}, "n_paths must be"),
        ({"fh": 2, "random_state": "x"}, "random_state must be"),
        ({"fh": 2, "random_state": -1}, "random_state must be"),
        ({"fh": [40_000], "n_paths": 10**6}, "GB of memory.*lower n_paths"),
    ],
)
def test_errors(arguments, message):
    with pytest.raises(ValueError, match=message):
        PlugInAR(2).fit(Y).predict_paths(**arguments)


def test_a_huge_request_is_refused_before_anything_is_built():
    model = PlugInAR(1).fit(pd.DataFrame(np.random.default_rng(0).random((9, 1000))))
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="GB of memory"):
            model.predict_paths(10_000)
        assert tracemalloc.get_traced_memory()[1] < 10e6
    finally:
        tracemalloc.stop()
