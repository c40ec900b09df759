"""Whether searching for the penalty beats the paper's 2, for docs/paper.md.

python -m tests.benchmarks.penalty path/to/fred-md.csv
"""

import argparse

import numpy as np
import pandas as pd

from skur import MultistepSelector, MultistepSelectorCV
from tests.benchmarks.common import as_panel, print_table, start
from tests.benchmarks.datasets import M3_GROUPS, load_fred_md, load_m3

FRED_HORIZON = 24
FRED_STRIDE = 43  # months between origins, which so fall in every month of the year


def forecasts(past, horizon, **options):
    """Return (series, steps) forecasts: at 2, searched for each, and for all."""
    y, search = as_panel(past), MultistepSelectorCV(**options)
    fixed = MultistepSelector(**options).fit(y).predict(horizon)
    each = [search.fit(pd.Series(x), fh=horizon).predict() for x in past]
    shared = search.fit(y, fh=horizon).predict()
    found = np.stack([np.reshape(f, (len(past), -1)) for f in (fixed, each, shared)])
    return found, search.best_penalty_


def row(name, errors, penalties):
    """Compare (3, series) errors with the first, as a geometric mean over series."""
    logs, result = np.log(errors[1:] / errors[0]), {"data": name}
    for label, ratios in zip(["each series", "one for all"], logs, strict=True):
        margin = ratios.std(ddof=1) / np.sqrt(len(ratios))
        result[label] = f"{np.exp(ratios.mean()):.3f} ± {margin:.3f}"
    return result | {
        "which was": np.format_float_positional(
            np.median(penalties), 2, fractional=False, trim="-"
        )
    }


def fred_md(path):
    data = load_fred_md(path).to_numpy().T
    squares, penalties = [], []
    for n in range(240, data.shape[1] - FRED_HORIZON + 1, FRED_STRIDE):
        found, penalty = forecasts(list(data[:, :n]), FRED_HORIZON, max_order=13)
        squares.append((found - data[:, n : n + FRED_HORIZON]) ** 2)
        penalties.append(penalty)
    by_series = np.exp(np.log(np.mean(squares, axis=0)).mean(axis=2))
    return row(f"FRED-MD, {len(squares)} origins", by_series, penalties)


def m3(group):
    past, future, _ = load_m3(group)
    found, penalty = forecasts(past, future.shape[1])
    return row(f"M3 {group}", np.abs(found - future).mean(axis=2), [penalty])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path")
    path = parser.parse_args().path
    start()
    rows = [*map(m3, M3_GROUPS), fred_md(path)]
    print_table("Error with a searched penalty, over that with 2", rows)
