"""Forecasts with totals: their accuracy for docs/accuracy.md, and their cost.

python -m tests.benchmarks.totals FOLDER     three real tables, against the peers
python -m tests.benchmarks.totals            30,000 simulated series, 12,000 totals

FOLDER holds tasks.csv, peers.csv and a Parquet file for each task.
"""

import resource
import sys
import time
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

from skur import MultistepAverager, backtest_table, forecast_table
from skur._tables import driver
from tests.benchmarks.arena import window_scores
from tests.benchmarks.common import print_table, start

WIDTHS = [0.95, 0.8, 0.6, 0.4, 0.2]


def scores_by_level(folder, task):
    """Backtest the grand total, each prefix of the ids, and the last id alone."""
    ids = task.columns.split("|")
    totals = [*(ids[:n] for n in range(len(ids))), ids[-1:]]
    table = pd.read_parquet(folder / f"{task.name}.parquet")
    backtest = backtest_table(
        MultistepAverager(),
        table,
        task.horizon,
        n_windows=task.windows,
        stride=task.stride or None,
        id_col=ids,
        totals=totals,
        coverage=WIDTHS,
    )
    backtest["median"] = (backtest["lower_0.2"] + backtest["upper_0.2"]) / 2
    lower, upper = ([f"{side}_{w}" for w in WIDTHS] for side in ("lower", "upper"))
    scores = {}
    for kept in [*totals, ids]:
        level = backtest[(backtest[ids].notna() == np.isin(ids, kept)).all(axis=1)]
        number = table.groupby(kept).ngroup() if kept else 0
        summed = (
            table.assign(unique_id=number).groupby(["unique_id", "ds"])[["y"]].sum()
        )
        parts = []
        for cutoff, rows in level.groupby("cutoff"):
            names = ["actual", "forecast", *lower, "median", *upper[::-1]]
            values = rows[names].to_numpy().reshape(-1, task.horizon, len(names))
            past = summed[summed.index.get_level_values("ds") <= cutoff]
            found = values[..., 0], values[..., 1], values[..., 2:]
            parts.append(window_scores(task, past, *found, None).mean())
        scores[tuple(kept)] = pd.DataFrame(parts).mean()
    return pd.DataFrame(scores.values())


def accuracy(folder):
    best = pd.read_csv(folder / "peers.csv").groupby("task")[["rmsse", "sql"]].min()
    results = {}
    for task in pd.read_csv(folder / "tasks.csv").itertuples():
        levels = scores_by_level(folder, task)
        ratios = levels[["rmsse", "sql"]].mean() / best.loc[task.name]
        results[task.name] = [*ratios, levels["cover"].mean(), levels["cover"].min()]
    found = np.array(list(results.values()))
    ratios = np.exp(np.log(found[:, :2]).mean(axis=0))
    results["all"] = [*ratios, found[:, 2].mean(), found[:, 3].min()]
    rows = [
        {
            "task": name,
            "RMSSE": f"{rmsse:.3f}",
            "quantile loss": f"{loss:.3f}",
            "covered": f"{covered:.1%}",
            "at the worst level": f"{worst:.1%}",
        }
        for name, (rmsse, loss, covered, worst) in results.items()
    ]
    print_table("Totals, over the best reconciliation of AutoETS", rows)


def scale(n_items=3000, n_stores=10, n_days=60):
    """Rare sales of each item in each store, of three states."""
    rng, dates = np.random.default_rng(0), pd.date_range("2024-01-01", periods=n_days)
    levels = range(n_items), range(n_stores), dates
    table = pd.MultiIndex.from_product(levels, names=["item", "store", "ds"]).to_frame(
        index=False
    )
    table = table.assign(state=table["store"] % 3, department=table["item"] % 7)
    rates = rng.lognormal(-1, 1.5, n_items * n_stores).repeat(n_days)
    table["y"] = rng.poisson(
        rates * np.resize(rng.lognormal(0, 0.2, n_days), len(rates))
    )
    ids = ["state", "store", "department", "item"]
    places = [[], ["state"], ["state", "store"]]
    totals = places + [[*place, "department"] for place in places]
    totals += [[*place, "department", "item"] for place in places[:2]]
    seconds = []

    def timed(*arguments, reconcile=driver.reconcile):
        begin = time.process_time()
        outcome = reconcile(*arguments)
        seconds.append(time.process_time() - begin)
        return outcome

    begin = time.process_time()
    with mock.patch.object(driver, "reconcile", timed):
        result = forecast_table(
            MultistepAverager(), table, 28, id_col=ids, totals=totals, coverage=0.9
        )
    row = {
        "series": n_items * n_stores,
        "totals": len(result) // 28 - n_items * n_stores,
        "seconds in all": f"{time.process_time() - begin:.1f}",
        "of which reconciling": f"{seconds[0]:.1f}",
        "peak GB": f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f}",
    }
    print_table(f"The averager on {n_days} days, for 28 more", [row])


if __name__ == "__main__":
    start()
    accuracy(Path(sys.argv[1])) if sys.argv[1:] else scale()
