import pickle

import numpy as np
import pandas as pd
import pytest

from skur import MultistepAverager
from tests.helpers import assert_close, assert_same, months, panel, reloaded, series

YEAR = np.array([0.6, 0.55, 0.7, 0.9, 1.3, 1.7, 1.9, 1.75, 1.2, 0.85, 0.7, 0.95])


def shops(count, n=48, seed=0, noise=0.25):
    """Series of many sizes and two lengths that share a season."""
    rng, by_key = np.random.default_rng(seed), {}
    for key in range(count):
        index = months(n - 3 * (key % 2), start="2015-01")
        values = YEAR[index.month - 1] * (1 + noise * rng.normal(size=len(index))).clip(
            0.1
        )
        by_key[f"s{seed}-{key}"] = pd.Series(10 ** (key % 4) * values, index, name="y")
    return by_key


def pooled(by_key, fh=12):
    return MultistepAverager(pool=True).fit(panel(by_key), fh=fh)


@pytest.mark.slow
def test_noisy_series_gain():
    by_key = shops(60, n=30, noise=0.5)

    def error(forecasts):
        size = np.repeat([10 ** (key % 4) for key in range(60)], 12)
        truth = YEAR[forecasts.index.get_level_values(-1).month - 1]
        return np.abs(forecasts["y"] / size - truth).mean()

    alone = MultistepAverager().fit(panel(by_key)).predict(12)
    assert error(pooled(by_key).predict()) < 0.85 * error(alone)


@pytest.mark.slow
@pytest.mark.parametrize("n", [1, 3])
def test_a_few_values_get_the_pattern_and_sane_intervals(n):
    new = pd.Series(500 * YEAR[:n], months(n, "2018-01"), name="y")
    fitted = pooled(shops(40, noise=0.1) | {"new": new})
    forecasts, truth = fitted.predict().loc["new", "y"], 500 * np.roll(YEAR, -n)
    assert_close(forecasts, truth, rtol=0.15)
    lower, upper = fitted.predict_interval().loc["new"].to_numpy().T
    assert ((lower < 0.97 * truth) & (1.03 * truth < upper) & (upper < 3 * truth)).all()


@pytest.mark.slow
def test_the_order_of_series_and_of_asking_changes_nothing():
    by_key = shops(12)
    expected = pooled(by_key, fh=5).predict_interval()
    fitted = pooled(dict(reversed(by_key.items())), fh=[4])
    fitted.predict([2])
    assert_same(fitted.predict_interval(5).loc[expected.index], expected)


def test_columns_pool_like_a_panel():
    by_key = {key: y[:45] for key, y in shops(8).items()}
    wide = MultistepAverager(pool=True).fit(pd.DataFrame(by_key)).predict(3)
    assert_close(wide.T.to_numpy().ravel(), pooled(by_key, 3).predict()["y"])


def test_each_frequency_is_its_own_pool():
    by_key = {key: y.to_timestamp() for key, y in shops(8).items()}
    weeks = pd.date_range("2015", periods=120, freq="W", name="month")
    weekly = {f"w{k}": 90 + series(seed=k, index=weeks).rename("y") for k in range(5)}
    expected = pooled(by_key).predict()
    assert_same(pooled(by_key | weekly).predict().loc[expected.index], expected)


def spoilers(kind):
    index, rng = months(48, "2015-01"), np.random.default_rng(1)
    if kind == "wild":
        return [shops(1, seed=9)["s9-0"].mask(np.arange(48) == 30, 1e12)]
    if kind == "constant":
        return [pd.Series(float(k), index) for k in range(50)]
    if kind == "short":
        return [
            pd.Series(rng.exponential(size=k % 4 + 1), index[-(k % 4) - 1 :])
            for k in range(1500)
        ]
    return [
        pd.Series(1.0 * (np.arange(48) == rng.integers(48)), index) for _ in range(1000)
    ]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["wild", "constant", "short", "one sale"])
def test_odd_series_do_not_spoil_the_rest(kind):
    by_key = shops(100, noise=0.1)
    # Without its outlier the wild series is like any other, and lends as one.
    tamed = shops(1, seed=9) if kind == "wild" else {}
    expected = pooled(by_key | tamed, 6).predict().loc[list(by_key)]
    others = {f"odd{k}": y.rename("y") for k, y in enumerate(spoilers(kind))}
    found = pooled(by_key | others, 6).predict()
    assert np.isfinite(found).all(axis=None)
    assert_close(found.loc[expected.index], expected, rtol=0.01)


def test_a_lone_series_has_nobody_to_learn_from():
    y = series(60)
    expected = MultistepAverager().fit(y).predict(6)
    assert_close(MultistepAverager(pool=True).fit(y).predict(6), expected)


@pytest.mark.slow
def test_pretraining_adds_up_to_pooling():
    first, second = shops(10), shops(10, seed=1)
    model = MultistepAverager().pretrain(panel(first)).pretrain(panel(second))
    expected = pooled(first | second).predict_interval()
    for key in ("s0-3", "s1-4"):  # a second fit keeps what was learned
        found = model.fit((first | second)[key]).predict_interval(12)
        assert_close(found, expected.loc[key], rtol=1e-6)


@pytest.mark.slow
def test_pretraining_keeps_sums_and_survives_saving_and_cloning():
    small, large = (
        MultistepAverager().pretrain(panel(shops(n)), fh=6) for n in (5, 200)
    )
    assert len(pickle.dumps(large)) < 1.01 * len(pickle.dumps(small))
    y = shops(1, n=30, seed=5)["s5-0"]
    copies = [reloaded(large), large.clone()]
    expected = large.fit(y).predict(9)
    copies.append(reloaded(large))
    assert_same(copies[-1].predict(9), expected)
    for model in copies:
        assert_same(model.fit(y).predict(9), expected)
    assert not np.allclose(MultistepAverager().fit(y).predict(9), expected, rtol=0.01)


def test_set_params_keeps_the_pretraining_and_reset_forgets_it():
    by_key, y = shops(5), shops(1, n=8, seed=5)["s5-0"]
    expected = MultistepAverager(max_order=1).pretrain(panel(by_key)).fit(y).predict(3)
    model = MultistepAverager().pretrain(panel(by_key)).fit(y)
    assert not model.set_params(max_order=1).is_fitted
    as_a_tuner_does = model.clone().set_params(floor=None)
    for each in (model, as_a_tuner_does, reloaded(model)):
        assert_same(each.fit(y).predict(3), expected)
    alone = MultistepAverager(max_order=1).fit(y).predict(3)
    assert_same(model.reset().fit(y).predict(3), alone)


def test_beyond_its_steps_and_its_frequency_pretraining_lends_nothing():
    walks = panel({key: series(60, key) for key in range(30)})
    model, y = MultistepAverager().pretrain(walks, fh=3), series(40, seed=99)
    found, alone = model.fit(y).predict(5), MultistepAverager().fit(y).predict(5)
    assert np.isclose(found, alone, rtol=1e-9).tolist() == [False] * 3 + [True] * 2
    monthly = y.set_axis(months(40))
    assert_same(
        model.fit(monthly).predict(3), MultistepAverager().fit(monthly).predict(3)
    )


def test_a_failed_pretrain_changes_nothing():
    model = MultistepAverager().pretrain(panel(shops(4)), fh=2)
    before = pickle.dumps(model)
    with pytest.raises(ValueError, match="only NaN"):
        model.pretrain(panel(shops(4)) * np.nan)
    assert pickle.dumps(model) == before


@pytest.mark.slow
def test_update_reports_and_saving():
    by_key = shops(10)
    past, new = (
        {k: y[part] for k, y in by_key.items()} for part in (slice(-2), slice(-2, None))
    )
    fitted = pooled(past, 3)
    weights = fitted.get_weights()
    assert_close(weights.groupby(["shop", "step"]).sum(), 1)
    fitted.update(panel(new), update_params=False)
    loaded = reloaded(fitted)
    assert_same(loaded.get_weights(), weights)
    assert_same(loaded.predict_interval(), fitted.predict_interval())
    assert_same(loaded.update(panel(new)).predict(), pooled(by_key, 3).predict())
