"""What each part of the averager earns on the arena, for docs/accuracy.md.

python -m tests.benchmarks.parts FOLDER [NAME ...]

It removes one part at a time. It takes 8 windows at most, and every fourth series of a
panel of over 100.
"""

import argparse
from functools import partial
from pathlib import Path
from unittest.mock import patch

import pandas as pd

from tests.benchmarks.arena import averager, geometric_mean, run
from tests.benchmarks.common import print_table, start
from tests.helpers import without_part


def with_constant(name, value):
    return patch(f"skur._averager.{name}", value)


WEIGHTING = "members.lags.weighting.Weighting"
PARTS = {
    "smoother": "Smoother",
    "seasonal naive": "SeasonalNaive",
    "periodic regression": "PeriodicRegression",
    "outliers and jumps": "Outliers",
    "launch": "Launch",
    "growth": "Growth",
    "stopped series": "Stopped",
    "month length": "MonthLength",
    "days of the month": "Effects",
}
CONSTANTS = {
    "fading of seasonal indices": ("members.lags.season.Decomposition.memory", 1.0),
    "drift's evenness": (f"{WEIGHTING}.drift_evenness", 0.0),
    "smoother's fading": ("members.smoother_rows._OLDEST_WEIGHT", 1.0),
    "combination's Huber weights": ("combine.Combination.huber_bound", 1e9),
    "width by volatility": ("intervals.past_errors._VOLATILITY_WEIGHT", 0.0),
}
REMOVALS = {name: partial(without_part, part) for name, part in PARTS.items()} | {
    name: partial(with_constant, *change) for name, change in CONSTANTS.items()
}


def main(folder, names):
    tasks = pd.read_csv(folder / "tasks.csv").set_index("name", drop=False)
    whole, rows = run(folder, tasks, averager, thinned=True), []
    for name in names or REMOVALS:
        with REMOVALS[name]():
            ratios = (run(folder, tasks, averager, True) / whole)[["rmsse", "sql"]]
        worst = ratios.max(axis=1)
        rows.append(
            {
                "part": name,
                "RMSSE": f"{geometric_mean(ratios['rmsse']) - 1:+.1%}",
                "quantile loss": f"{geometric_mean(ratios['sql']) - 1:+.1%}",
                "most": f"{worst.max() - 1:+.1%}",
                "on": worst.idxmax(),
            }
        )
        print(*rows[-1].values(), flush=True)
    print_table("The rise in error without each part", rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*")
    start()
    main(*vars(parser.parse_args()).values())
