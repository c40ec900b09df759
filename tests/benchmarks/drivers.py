"""The averager on 12 real tasks with regressors or holidays, for docs/accuracy.md.

python -m tests.benchmarks.drivers FOLDER

FOLDER holds tasks.csv, peers.csv and a Parquet file for each task.
"""

import argparse
from functools import partial
from pathlib import Path

import pandas as pd

from tests.benchmarks.arena import averager, report, run
from tests.benchmarks.common import start


def informed(task, past, ahead, **settings):
    """Give it the true X over the horizon, or the country."""
    holidays = task.country or None
    return averager(task, past, ahead, not holidays, holidays=holidays, **settings)


def read_tasks(folder):
    return pd.read_csv(folder / "tasks.csv").fillna("").set_index("name", drop=False)


def main(folder):
    tasks, peers = read_tasks(folder), pd.read_csv(folder / "peers.csv")
    best = peers.groupby("task")[["rmsse", "sql"]].min().loc[tasks.index]
    own, blind = (run(folder, tasks, method) for method in (informed, averager))
    table = {
        "RMSSE": own["rmsse"] / best["rmsse"],
        "quantile loss": own["sql"] / best["sql"],
        "RMSSE / withheld": own["rmsse"] / blind["rmsse"],
        "covered": own["cover"],
        "seconds": own["seconds"],
    }
    report("Against the best peer of each task", pd.DataFrame(table))
    panels = tasks.loc[
        ["orange_juice", "stallion", "m5_prices", "m5_snap", "restaurant"]
    ]
    pooled = run(folder, panels, partial(informed, pool=True)) / own.loc[panels.index]
    report("Pooled against unpooled", pooled[["rmsse", "sql"]])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    start()
    main(parser.parse_args().folder)
