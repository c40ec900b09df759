import os

import dask.dataframe as dd
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from sktime.transformations.series.exponent import ExponentTransformer

from skur import (
    MultistepSelector,
    MultistepSelectorCV,
    PlugInAR,
    SeriesWarning,
    forecast_table,
)
from tests.tables.samples import assert_same_table, tables

pytestmark = pytest.mark.slow

TABLE, FUTURE = tables({f"shop {i}": ("2015", 30 + i) for i in range(24)})


@pytest.fixture(scope="module")
def client():
    with (
        LocalCluster(
            n_workers=1,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


def from_parquet(table, folder):
    """Shuffle the rows first, so that every series is spread over the files."""
    dd.from_pandas(
        table.sample(frac=1, random_state=0, ignore_index=True), 5
    ).to_parquet(folder)
    return dd.read_parquet(folder)


def test_a_cluster_gives_the_pandas_result(client, tmp_path):
    table, future = (
        from_parquet(TABLE, tmp_path / "a"),
        from_parquet(FUTURE, tmp_path / "b"),
    )
    expected = forecast_table(
        MultistepSelector(), TABLE, 3, future=FUTURE, coverage=[0.8]
    )
    for ahead in (future, FUTURE):
        lazy = forecast_table(
            MultistepSelector(), table, 3, future=ahead, coverage=[0.8]
        )
        assert isinstance(lazy, dd.DataFrame)
        result = lazy.compute()
        assert lazy.dtypes.equals(result.dtypes)
        assert_same_table(result, expected)


def test_a_worker_lost_in_mid_run(client, tmp_path):
    marker = tmp_path / "died"

    def penalty_that_kills_one_worker(n):
        try:
            marker.touch(exist_ok=False)
        except FileExistsError:
            return 0.1
        os._exit(1)

    table = from_parquet(TABLE, tmp_path / "a")
    lazy = forecast_table(
        MultistepSelector(penalty=penalty_that_kills_one_worker), table, 3
    )
    assert not marker.exists()  # nothing has run yet
    workers = set(client.scheduler_info()["workers"])
    result = lazy.compute()
    assert workers - set(client.scheduler_info()["workers"])
    assert_same_table(
        result, forecast_table(MultistepSelector(penalty=lambda n: 0.1), TABLE, 3)
    )


def test_errors_and_warnings_reach_the_client(client):
    table = dd.from_pandas(pd.concat([TABLE, TABLE[:2].assign(unique_id="new")]), 4)
    with pytest.raises(ValueError, match="'new' is too short"):
        forecast_table(PlugInAR(2), table, 3).compute()
    with pytest.warns(SeriesWarning, match="Skipped.*'new'") as caught:  # noqa: PT031
        result = forecast_table(PlugInAR(2), table, 3, on_error="skip").compute()
        client.get_events("warn")  # a round trip, by which time the warning has come
    assert caught.pop(SeriesWarning).message.keys == ["new"]
    assert_same_table(result, forecast_table(PlugInAR(2), TABLE, 3))


@pytest.mark.parametrize("n_partitions", [1, 5])
def test_text_dates_are_read_as_one_table_even_with_empty_partitions(
    client, n_partitions
):
    table = tables({"long": ("2015", 40), "ambiguous alone": ("2016", 9)}, "MS")[0]
    text = dd.from_pandas(
        table.assign(ds=table["ds"].dt.strftime("%d/%m/%Y")), n_partitions
    )
    lazy = forecast_table(PlugInAR(1), text, 2)
    result = lazy.compute()
    assert_same_table(result, forecast_table(PlugInAR(1), table, 2))
    assert len(lazy[lazy["ds"] > "2018"]["forecast"].compute()) == 2


def test_a_search_inside_a_composite_is_refused_by_its_name():
    pipeline = ExponentTransformer(1) * MultistepSelectorCV()
    with pytest.raises(ValueError, match=r"^MultistepSelectorCV learns from all"):
        forecast_table(pipeline, dd.from_pandas(TABLE, 2), 1)
