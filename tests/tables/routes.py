"""The ways to cut the work on a table. Each returns a pandas table."""

import dask
import dask.dataframe as dd
import polars as pl
from joblib import parallel_config

from skur._tables.chunks import cut


def in_chunks(call, tables, monkeypatch):
    monkeypatch.setattr(cut, "_ROWS_IN_CHUNK", 70)
    return call(*tables)


def on_joblib(backend):
    def route(call, tables, _):
        with parallel_config(backend=backend):
            return call(*tables, n_jobs=2)

    return route


def on_polars(call, tables, _):
    return call(*map(pl.from_pandas, tables)).to_pandas()


def computed_by_dask(call, *tables, n_partitions=4):
    """The result as Dask gives it, which must have the types that it promised."""
    with dask.config.set(scheduler="synchronous"):
        lazy = call(*(dd.from_pandas(t, n_partitions, sort=False) for t in tables))
        result = lazy.compute()
    assert lazy.dtypes.astype(str).equals(result.dtypes.astype(str))
    return result


def on_dask(n_partitions):
    def route(call, tables, _):
        result = computed_by_dask(call, *tables, n_partitions=n_partitions)
        result = result.sort_values("unique_id", kind="stable", ignore_index=True)
        return result.astype({"unique_id": tables[0]["unique_id"].dtype})

    return route


ROUTES = {
    "chunks": in_chunks,
    "threading": on_joblib("threading"),
    "multiprocessing": on_joblib("multiprocessing"),
    "polars": on_polars,
    "dask 1": on_dask(1),
    "dask 7": on_dask(7),
}
