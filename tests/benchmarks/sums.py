"""How well summed paths cover the total of all series, for docs/accuracy.md.

python -m tests.benchmarks.sums FOLDER

FOLDER is that of `tests.benchmarks.totals`.
"""

import sys
from pathlib import Path

import pandas as pd

from skur import MultistepAverager
from tests.benchmarks.common import print_table, start


def covered(folder, task, pool):
    """The share of totals inside the 95% range, for each prefix of the ids."""
    ids = task.columns.split("|")
    y = pd.read_parquet(folder / f"{task.name}.parquet").set_index([*ids, "ds"])[["y"]]
    y, dates = y.sort_index(), y.index.unique("ds").sort_values()
    shares = []
    for window in range(task.windows):
        cutoff = dates[-1 - task.horizon - window * task.stride]
        past = y[y.index.get_level_values("ds") <= cutoff]
        forecaster = MultistepAverager(pool=pool).fit(past, fh=task.horizon)
        paths = forecaster.predict_paths(random_state=0)
        for n_kept in range(len(ids)):
            by = [*ids[:n_kept], "ds"]
            low, high = paths.groupby(by).sum().quantile([0.025, 0.975], axis=1).values
            actual = y["y"][paths.index].groupby(by).sum()
            shares.append((n_kept, actual.between(low, high).mean()))
    return pd.DataFrame(shares).groupby(0)[1].mean()


if __name__ == "__main__":
    start()
    folder, rows = Path(sys.argv[1]), []
    for task in pd.read_csv(folder / "tasks.csv").itertuples():
        rows.append({"task": task.name})
        for name, pool in (("independent", False), ("`pool=True`", True)):
            shares = covered(folder, task, pool)
            rows[-1][name] = " / ".join(f"{100 * share:.0f}" for share in shares)
    print_table("Per cent of sums in the 95% range, from the grand total down", rows)
