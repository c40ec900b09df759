"""What a planner adds to a table's forecasts: the coverage of bounds, and the time.

python -m tests.benchmarks.planning coverage FILE ...    the range of a week's total
python -m tests.benchmarks.planning cost FILE ...        effects= and cumulative=
python -m tests.benchmarks.planning totals FILE ...      the range of the grand total

Each FILE is a Parquet table with unique_id, ds and y. Its other columns are regressors.
"""

import argparse
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from skur import MultistepAverager, backtest_table, forecast_table
from tests.benchmarks.common import print_table, start

KEYS = ["unique_id", "ds", "y"]
COVERAGE = 0.9
LOWER, UPPER = f"lower_{COVERAGE}", f"upper_{COVERAGE}"


def backtest(table, **options):
    regressors = [name for name in table if name not in KEYS]
    return backtest_table(
        MultistepAverager(),
        table,
        7,
        regressors=regressors,
        coverage=COVERAGE,
        **options,
    ).dropna(subset="actual")


def shares_around_bounds(rows):
    below, above = rows["actual"] < rows[LOWER], rows["actual"] > rows[UPPER]
    return {
        "cases": len(rows),
        "covered": f"{(~below & ~above).mean():.1%}",
        "below": f"{below.mean():.1%}",
        "above": f"{above.mean():.1%}",
    }


def coverage(table, n_windows):
    """A week's total. A stride of 15 days starts the weeks on different weekdays."""
    rows = backtest(table, n_windows=n_windows, stride=15, cumulative=True)
    return shares_around_bounds(rows[rows["step"] == 7])


def totals(table, n_windows):
    """The grand total at steps 1 to 7, with Winkler's interval score."""
    rows = backtest(table, n_windows=n_windows, stride=5, totals=True)
    rows = rows[rows["unique_id"].isna()]
    width = rows[UPPER] - rows[LOWER]
    outside = (rows["actual"] - rows["actual"].clip(rows[LOWER], rows[UPPER])).abs()
    score = width + 2 / (1 - COVERAGE) * outside
    return shares_around_bounds(rows) | {
        "width over the mean": f"{width.mean() / rows['actual'].mean():.3f}",
        "score over the mean": f"{score.mean() / rows['actual'].mean():.3f}",
    }


def cost(table, n_rounds, horizon=28):
    """The least processor time of each call, in rounds that take the calls in turn."""
    is_past = table["ds"] < np.unique(table["ds"])[-horizon]
    future = table[~is_past].drop(columns="y")
    call = partial(
        forecast_table, MultistepAverager(), table[is_past], horizon, future=future
    )
    options = {
        "points": {},
        "effects": {"effects": True},
        "bounds": {"coverage": COVERAGE},
        "cumulative": {"coverage": COVERAGE, "cumulative": True},
    }
    seconds = dict.fromkeys(options, np.inf)
    for _ in range(n_rounds):
        for name, arguments in options.items():
            begin = time.process_time()
            call(**arguments)
            seconds[name] = min(seconds[name], time.process_time() - begin)
    return {
        "seconds for points": f"{seconds['points']:.2f}",
        "with effects, over that": f"{seconds['effects'] / seconds['points']:.2f}",
        "seconds with bounds": f"{seconds['bounds']:.2f}",
        "cumulative, over that": f"{seconds['cumulative'] / seconds['bounds']:.2f}",
    }


if __name__ == "__main__":
    benchmarks = {each.__name__: each for each in (coverage, cost, totals)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("benchmark", choices=benchmarks)
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--repeats", type=int, default=6, help="windows, or rounds")
    arguments = parser.parse_args()
    benchmark = benchmarks[arguments.benchmark]
    start()
    results = [
        {"table": file.stem} | benchmark(pd.read_parquet(file), arguments.repeats)
        for file in arguments.files
    ]
    print_table(benchmark.__doc__, results)
