"""The averager on 12 real tasks with regressors or holidays, for docs/accuracy.md.

python -m tests.benchmarks.drivers FOLDER [--withheld] [--pool]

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


def main(folder, withheld, pool):
    tasks, peers = read_tasks(folder), pd.read_csv(folder / "peers.csv")
    best = peers.groupby("task")[["rmsse", "sql"]].min().loc[tasks.index]
    own = run(folder, tasks, informed)
    table = {
        "RMSSE": own["rmsse"] / best["rmsse"],
        "quantile loss": own["sql"] / best["sql"],
        "covered": own["cover"],
        "seconds": own["seconds"],
    }
    if withheld:
        blind = run(folder, tasks, averager)
        table["RMSSE / withheld"] = own["rmsse"] / blind["rmsse"]
    report("Against the best peer of each task", pd.DataFrame(table))
    if pool:
        pooled = run(folder, tasks, partial(informed, pool=True)) / own
        report("Pooled against unpooled", pooled[["rmsse", "sql"]])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--withheld", action="store_true", help="also without them")
    parser.add_argument("--pool", action="store_true")
    start()
    main(*vars(parser.parse_args()).values())
