"""The table's part in pooling, with the averager and with a pool worked by hand."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from sktime.transformations.series.exponent import ExponentTransformer

from skur import MultistepAverager, PlugInAR, backtest_table, forecast_table
from skur._series.panel import Panel
from skur._tables.chunks import cut
from tests.helpers import assert_close
from tests.tables.routes import computed_by_dask
from tests.tables.samples import tables

SPANS = {f"s{i:02}": ("2015", 30 + i) for i in range(14)}
RAGGED = tables(SPANS, "MS")[0].assign(y=lambda t: t["y"] + 100)
ALIGNED = RAGGED[RAGGED["ds"] < "2017-07"]


class GrandMean(PlugInAR):
    """Forecasts the mean of all series."""

    def __init__(self, pool=True):
        self.pool = pool
        super().__init__(order=1)

    @property
    def _pools(self):
        return self.pool

    def _panel_sums(self, y, X, fh):
        Panel.of(y, X, self._context)
        return np.array([y.sum().item(), y.count().item()])

    def _fit(self, y, X, fh):
        super()._fit(y, X, fh)
        sums = self._context.pool
        self._mean = np.divide(*(self._panel_sums(y, X, fh) if sums is None else sums))

    def _predict(self, fh, X):
        return 0 * super()._predict(fh, X) + self._mean


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(cut, "_ROWS_IN_CHUNK", 200)


def on_dask(call, model, table, *arguments, **options):
    return computed_by_dask(lambda t: call(model, t, *arguments, **options), table)


@pytest.mark.slow
@pytest.mark.parametrize("route", ["chunks", "threading", "dask"])
def test_every_chunk_gets_the_sums_of_all_sound_series(route):
    twice = RAGGED[:9].assign(unique_id="twice", y=1e6)
    table = pd.concat([RAGGED, twice, twice], ignore_index=True)
    options = {"on_error": "skip", "n_jobs": 2 if route == "threading" else 1}
    with parallel_config("threading"), pytest.warns(UserWarning, match="'twice'"):  # noqa: PT031
        if route == "dask":
            result = on_dask(forecast_table, GrandMean(), table, 1, **options)
        else:
            result = forecast_table(GrandMean(), table, 1, **options)
    assert_close(result["forecast"], [RAGGED["y"].mean()] * 14)


def means_up_to(table, dates):
    return np.array([table["y"][table["ds"] <= date].mean() for date in dates])


@pytest.mark.slow
@pytest.mark.parametrize("lazy", [False, True])
def test_a_window_pools_all_rows_up_to_its_cutoff(lazy):
    table = RAGGED[RAGGED["ds"] < "2017-10"]
    arguments = GrandMean(), table, 2
    result = on_dask(backtest_table, *arguments) if lazy else backtest_table(*arguments)
    assert result["cutoff"].nunique() == 8
    assert_close(result["forecast"], means_up_to(table, result["cutoff"]))


def test_without_refit_the_pool_is_that_of_the_first_cutoff():
    result = backtest_table(GrandMean(), ALIGNED, 2, refit=False)
    assert_close(
        result["forecast"], means_up_to(ALIGNED, [result["cutoff"].min()] * 84)
    )


@pytest.mark.slow
def test_many_cutoffs_are_rounded_down_to_a_few():
    result = backtest_table(GrandMean(), RAGGED, 2)
    dates = RAGGED["ds"].drop_duplicates().to_numpy()
    distances = np.abs(result[["forecast"]].to_numpy() - means_up_to(RAGGED, dates))
    pooled_to = dates[distances.argmin(axis=1)]
    assert distances.min(axis=1).max() < 1e-9
    assert len(set(pooled_to)) <= 12 < result["cutoff"].nunique()
    assert (pooled_to <= result["cutoff"]).all()
    assert (result["cutoff"] - pooled_to).max() < pd.Timedelta(days=100)


@pytest.mark.slow
def test_a_composite_that_pools_is_one_chunk_and_not_for_dask():
    model = ExponentTransformer(1, offset=0) * GrandMean()
    result = forecast_table(model, RAGGED, 1, n_jobs=2)
    assert_close(result["forecast"], [RAGGED["y"].mean()] * 14)
    assert result["ds"].equals(forecast_table(PlugInAR(1), RAGGED, 1)["ds"])
    with pytest.raises(ValueError, match="inside a composite"):
        forecast_table(model, dd.from_pandas(RAGGED, 2), 1)


def test_a_composite_pools_only_series_with_the_same_cutoff():
    table = RAGGED[RAGGED["unique_id"] < "s03"]
    result = backtest_table(
        ExponentTransformer(1, offset=0) * GrandMean(), table, 1, n_windows=1
    )
    own = table.groupby("unique_id")["y"].apply(lambda y: y[:-1].mean())
    assert_close(result["forecast"], own)


def indexed(table):
    return table.set_index(["unique_id", "ds"])[["y"]]


@pytest.mark.slow
@pytest.mark.parametrize("pretrained", [False, True])
def test_the_averager_pools_as_it_does_in_one_fit(pretrained):
    model = MultistepAverager(pool=True)
    if pretrained:
        model.pretrain(indexed(tables(freq="MS")[0]))
    table = pd.concat([RAGGED, RAGGED[:3].assign(unique_id="z")])
    shuffled = table.sample(frac=1, random_state=0, ignore_index=True)
    in_chunks = forecast_table(model, shuffled, 3, coverage=0.8)
    lazily = on_dask(forecast_table, model, shuffled, 3, coverage=0.8)
    assert not model.is_fitted
    fitted = model.fit(indexed(table), fh=3)
    expected = np.hstack([fitted.predict(), fitted.predict_interval(coverage=0.8)])
    for result in (in_chunks, lazily.sort_values(["unique_id", "ds"])):
        assert_close(result.iloc[:, 2:], expected, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("refit", [True, False])
def test_the_averager_learns_nothing_from_others_after_a_cutoff(refit):
    def run(table):
        model = MultistepAverager(pool=True)
        return backtest_table(model, table, 2, n_windows=2, refit=refit)

    table, date = RAGGED[RAGGED["unique_id"] < "s05"], pd.Timestamp("2017-04")
    changed = table["y"].mask((table["ds"] > date) & (table["unique_id"] == "s04"), 90)
    before, after = run(table), run(table.assign(y=changed))
    early = before["cutoff"] <= date
    assert_close(after["forecast"][early], before["forecast"][early], rtol=1e-10)
    others = ~early & (before["unique_id"] == "s03")
    assert (after["forecast"] != before["forecast"])[others].all()
