"""One table on pandas, Dask and Spark, each on two cores, for docs/speed.md.

python -m tests.benchmarks.engines [--series 100000] [--model selector]

It needs the dask and spark extras, and Java. Each engine runs in a process of its own,
from Parquet files to Parquet files.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

from skur import MultistepAverager, MultistepSelector, PlugInAR, forecast_table
from tests.benchmarks.common import print_table, start

MODELS = {
    "selector": MultistepSelector(max_order=10),
    "averager": MultistepAverager(),
    "plugin": PlugInAR(order=2),
}
N_DAYS, N_FILES, HORIZON = 200, 10, 12


def on_pandas(call, source, target):
    call(pd.read_parquet(source), n_jobs=2).to_parquet(target)


def on_dask(call, source, target):
    import dask
    import dask.dataframe as dd
    from distributed import Client, LocalCluster

    # The manual advises this setting.
    dask.config.set(
        {"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None}
    )
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )
    with cluster, Client(cluster):
        call(dd.read_parquet(source)).to_parquet(target)


def on_spark(call, source, target):
    from pyspark.sql import SparkSession

    os.environ.update(SPARK_LOCAL_IP="127.0.0.1", PYSPARK_PYTHON=sys.executable)
    with (
        SparkSession.builder.master("local[2]")
        .config("spark.driver.host", "127.0.0.1")
        .config("spark.driver.bindAddress", "127.0.0.1")
        .config("spark.ui.enabled", "false")
        .config("spark.ui.showConsoleProgress", "false")
        .getOrCreate()
    ) as spark:
        call(spark.read.parquet(source)).write.parquet(target)


ENGINES = {"pandas": on_pandas, "Dask": on_dask, "Spark": on_spark}


def write_table(folder, n_series):
    """Each file has some days of all series, as a daily load would leave them."""
    rng, dates = np.random.default_rng(0), pd.date_range("2024-01-01", periods=N_DAYS)
    walks = 100 + rng.normal(size=(N_DAYS, n_series)).cumsum(axis=0)
    for number, days in enumerate(np.array_split(np.arange(N_DAYS), N_FILES)):
        rows = {
            "unique_id": np.tile(np.arange(n_series), len(days)),
            "ds": dates[days].as_unit("us").repeat(n_series),
            "y": walks[days].ravel(),
        }
        pd.DataFrame(rows).to_parquet(folder / f"{number}.parquet")


def measured(command):
    """Return a command's wall, processor and Java's seconds, and its peak bytes."""
    threads = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "1")
    begin, peak, seconds = time.perf_counter(), 0, {}
    java = set()
    process = psutil.Popen(command, env=os.environ | threads)
    while process.poll() is None:
        with suppress(psutil.NoSuchProcess):
            tree = [process, *process.children(recursive=True)]
            peak = max(peak, sum(each.memory_info().rss for each in tree))
            seconds |= {each.pid: sum(each.cpu_times()[:2]) for each in tree}
            java |= {each.pid for each in tree if each.name() == "java"}
        time.sleep(0.2)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    in_java = sum(seconds[pid] for pid in java)
    return time.perf_counter() - begin, sum(seconds.values()), in_java, peak


def compare(n_series, model):
    start("dask", "pyspark")
    rows, results, processor_times = [], [], []
    with tempfile.TemporaryDirectory() as folder:
        (source := Path(folder, "table")).mkdir()
        write_table(source, n_series)
        for name in ENGINES:
            command = [sys.executable, "-m", __spec__.name, "--model", model]
            target = Path(folder, name)
            command += ["--run", name, source, target]
            wall, processor, in_java, peak = measured(command)
            processor_times.append(processor)
            results.append(pd.read_parquet(target).sort_values(["unique_id", "ds"]))
            np.testing.assert_allclose(results[-1]["forecast"], results[0]["forecast"])
            rows.append(
                {
                    "engine": name,
                    "seconds": f"{wall:.0f}",
                    "processor seconds": f"{processor:.0f}",
                    "of which Java": f"{in_java:.0f}",
                    "over pandas": f"{processor / processor_times[0]:.1f}",
                    "peak GB": f"{peak / 1e9:.1f}",
                }
            )
    print_table(f"{MODELS[model]} on {n_series:,} series of {N_DAYS} days", rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=100_000)
    parser.add_argument("--model", choices=MODELS, default="selector")
    parser.add_argument("--run", nargs=3, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.run:
        engine, *paths = options.run
        call = partial(forecast_table, MODELS[options.model], horizon=HORIZON)
        ENGINES[engine](call, *paths)
    else:
        compare(options.series, options.model)
