"""What the benchmark scripts share: one thread, panels, and Markdown tables."""

import argparse
import platform
import warnings
from importlib.metadata import version

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits


def start(*peers):
    """Limit the numerical libraries to one thread, and print what is measured."""
    threadpool_limits(1)
    warnings.simplefilter("ignore")
    names = ["numpy", "pandas", "sktime", *peers]
    versions = ", ".join(f"{name} {version(name)}" for name in names)
    print(f"Python {platform.python_version()}, {versions}\n", flush=True)


def run_chosen(benchmarks, description, *peers):
    """Run the functions that the command line names, or else all of them."""
    by_name = {benchmark.__name__: benchmark for benchmark in benchmarks}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("names", nargs="*", help=", ".join(by_name))
    names = parser.parse_args().names or list(by_name)
    if unknown := [name for name in names if name not in by_name]:
        parser.error(f"no benchmark is called {unknown}; choose from {list(by_name)}")
    start(*peers)
    for name in names:
        by_name[name]()


def as_panel(series):
    """Stack arrays of any lengths as an sktime panel with integer times."""
    lengths = np.array([len(values) for values in series])
    index = pd.MultiIndex(
        levels=[np.arange(len(lengths)), np.arange(lengths.max())],
        codes=[
            np.arange(len(lengths), dtype=np.int32).repeat(lengths),
            np.concatenate([np.arange(n, dtype=np.int32) for n in lengths]),
        ],
        names=["unique_id", "ds"],
    )
    return pd.DataFrame({"y": np.concatenate(series)}, index, copy=False)


def forecast_arrays(forecaster, series, fh, coverage=None):
    """Return the forecasts, and lower and upper bounds if asked: (series, steps)."""
    forecaster = forecaster.clone().fit(as_panel(series), fh=fh)
    columns = [forecaster.predict()]
    if coverage:
        columns.append(forecaster.predict_interval(coverage=coverage))
    return np.hstack(columns).T.reshape(-1, len(series), len(forecaster.fh))


def print_table(title, rows):
    """Print a list of dicts as Markdown."""
    lines = [list(rows[0]), ["---"] * len(rows[0]), *(row.values() for row in rows)]
    print(f"{title}\n")
    for line in lines:
        print("| " + " | ".join(map(str, line)) + " |")
    print(flush=True)
