import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats

from skur import score_backtest
from tests.helpers import assert_close


def backtest(n_series=3, n_windows=6, horizon=2, stride=2, seed=0):
    """Two models that miss a random walk by as much, in series with different ends."""
    rng = np.random.default_rng(seed)
    series, window, step = np.indices((n_series, n_windows, horizon)).reshape(3, -1)
    walks = rng.normal(size=(n_series, n_windows * stride + horizon)).cumsum(axis=1)
    cutoff, step = window * stride, step + 1
    rows = pd.DataFrame(
        {
            "unique_id": series,
            "when": series + cutoff + step,
            "cutoff": series + cutoff,
            "step": step,
            "actual": walks[series, cutoff + step],
            "scale": 1.0 + series % 3,
        }
    )
    last = walks[series, cutoff]
    return pd.concat(
        [
            rows.assign(model=name, forecast=last + bias)
            for name, bias in (("low", -1), ("high", 1))
        ],
        ignore_index=True,
    )


ROWS = backtest()


def test_scores_by_hand():
    rows = pd.DataFrame(
        {
            "model": "m",
            "cutoff": 0,
            "step": [1, 2, 3, 4],
            "actual": [10, 20, 30, np.nan],
            "forecast": [13, 16, 30, 5],
            "lower_0.5": [9, 10, 30, 0],
            "upper_0.5": [15, 19, 31, 9],
            "scale": [2, 4, 0, 1],
        }
    )
    scores = score_backtest(rows, id_col=None)
    assert list(scores) == ["mae", "rmse", "mase", "bias", "coverage_0.5"]
    assert_close(scores.loc["m"], [7 / 3, (25 / 3) ** 0.5, 1.25, -1 / 3, 2 / 3])


def test_models_are_scored_on_the_rows_that_all_have():
    fewer = ROWS[(ROWS["unique_id"] > 0) | (ROWS["model"] == "low")]
    assert score_backtest(fewer).equals(score_backtest(ROWS[ROWS["unique_id"] > 0]))


@pytest.mark.slow
@pytest.mark.parametrize("by", ["step", ["unique_id", "step"]])
def test_by_scores_each_group_alone(by):
    scores = score_backtest(ROWS, by=by, baseline="low")
    assert scores.index.names == ["model", *np.atleast_1d(by)]
    for key, rows in ROWS.groupby(by):
        alone = score_backtest(rows, baseline="low").loc["high"]
        assert_close(scores.loc[("high", *np.atleast_1d(key))], alone)


def test_without_overlap_it_is_a_paired_t_test_on_windows():
    scaled = (ROWS["forecast"] - ROWS["actual"]).abs() / ROWS["scale"]
    means = scaled.groupby([ROWS["model"], ROWS["cutoff"] - ROWS["unique_id"]]).mean()
    scores = score_backtest(ROWS.sample(frac=1, random_state=0), baseline="low")
    assert_close(
        scores["p_value"]["high"], stats.ttest_rel(means["high"], means["low"]).pvalue
    )
    assert_close(
        scores["ratio"][["high", "low"]],
        [means["high"].mean() / means["low"].mean(), 1],
    )
    assert np.isnan(scores["p_value"]["low"])
    assert score_backtest(backtest(n_windows=4), baseline="low")["p_value"].isna().all()


def test_a_squared_loss_changes_only_the_comparison():
    squared = ((ROWS["forecast"] - ROWS["actual"]) / ROWS["scale"]) ** 2
    means = squared.groupby([ROWS["model"], ROWS["cutoff"] - ROWS["unique_id"]]).mean()
    scores = score_backtest(ROWS, baseline="low", loss="squared")
    assert_close(scores["ratio"]["high"], means["high"].mean() / means["low"].mean())
    assert_close(
        scores["p_value"]["high"], stats.ttest_rel(means["high"], means["low"]).pvalue
    )
    assert_close(scores.drop(columns=["ratio", "p_value"]), score_backtest(ROWS))


@pytest.mark.slow
@pytest.mark.parametrize("convert", [pd.DataFrame, lambda t: dd.from_pandas(t, 3)])
@pytest.mark.parametrize(
    ("by", "is_mixed"),
    [
        ((), True),
        ("step", True),
        ("state", True),
        ("level", False),
        (["step", "level"], False),
        (["state", "store"], False),
    ],
)
def test_a_score_that_mixes_totals_with_members_warns(by, is_mixed, convert):
    rows = ROWS.assign(state="north", store=ROWS["unique_id"].replace(0, np.nan))
    with warnings.catch_warnings(record=True, action="always") as caught:
        score_backtest(convert(rows), by=by, id_col=["state", "store"])
    assert any('by="level"' in str(each.message) for each in caught) == is_mixed


@pytest.mark.slow
@pytest.mark.parametrize("design", [(8, 3, 3), (10, 6, 3), (20, 4, 1), (30, 6, 1)])
def test_equal_models_differ_one_time_in_twenty(design):
    scores = score_backtest(backtest(1500, *design), by="unique_id", baseline="low")
    assert 0.03 < (scores.loc["high", "p_value"] < 0.05).mean() < 0.08


def test_a_worse_model_is_found_out_and_a_twin_is_not():
    rows = backtest(n_windows=20, horizon=4)
    twin = rows[rows["model"] == "low"].assign(model="twin")
    twin["forecast"] += 1e-14  # as another order of the arithmetic would
    rows.loc[rows["model"] == "high", "forecast"] += 3
    p_values = score_backtest(pd.concat([rows, twin]), baseline="low")["p_value"]
    assert p_values["high"] < 0.01
    assert p_values["twin"] == 1


@pytest.mark.parametrize("convert", [pl.from_pandas, lambda t: dd.from_pandas(t, 3)])
def test_any_table_gives_pandas_scores(convert):
    pd.testing.assert_frame_equal(
        score_backtest(convert(ROWS), by="step", baseline="high"),
        score_backtest(ROWS, by="step", baseline="high"),
    )


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (ROWS, {"baseline": "naive"}, "'low', 'high', not 'naive'"),
        (ROWS, {"by": "shop"}, "'shop'.*by"),
        (ROWS, {"id_col": None}, "several rows.*id_col"),
        (ROWS, {"id_col": "shop"}, "'shop'.*id_col"),
        (ROWS.drop(columns="scale"), {}, "result of backtest_table"),
        (ROWS.drop(columns="when"), {"baseline": "low"}, "time column"),
        (ROWS[:0], {}, "no row"),
        (ROWS, {"loss": "mse"}, "'absolute', 'squared', not 'mse'"),
    ],
    ids=range(8),
)
def test_errors(rows, options, message):
    with pytest.raises(ValueError, match=message):
        score_backtest(rows, **options)
