"""Rerun the selection study of Ing, Lin and Yu (2009), for docs/paper.md.

python -m tests.benchmarks.study [--series 1000]
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from tqdm import tqdm

from skur import MultistepSelector
from skur.simulation import PROCESSES, simulate_ar
from skur.theory import best_predictor
from tests.benchmarks.common import as_panel, print_table, start

REFERENCE = pd.read_csv(Path(__file__).parents[1] / "reference/selection-rates.csv")
PROCEDURES = {
    "A": {"penalty": 1},
    "B": {"penalty": 2},
    "C": {"penalty": 3},
    "APE": {"criterion": "ape"},
}
BURN_IN = 200


def selection_rates(name, n, n_series, procedures=tuple(PROCEDURES)):
    """The share of series in which each procedure picks the best predictor."""
    process = PROCESSES[name]
    rng = np.random.default_rng([list(PROCESSES).index(name), n])
    settings = {"sigma": process.sigma, "burn_in": BURN_IN, "random_state": rng}
    y = as_panel([simulate_ar(name, n, **settings) for _ in range(n_series)])
    best = best_predictor(process.coefficients, process.step, process.max_order)
    rates = {}
    for procedure in procedures:
        selector = MultistepSelector(
            process.max_order, trend="n", **PROCEDURES[procedure]
        )
        chosen = selector.fit(y).get_selection([process.step])
        rates[procedure] = (
            (chosen[["order", "method"]] == list(best)).all(axis=1).mean()
        )
    return rates


def z_score(rate, n_series, row, procedure):
    """The distance from the reference rate, in standard errors of the difference."""
    reference = row[f"formula_{procedure}"] / 1000
    n_reference = 1000 if row["process"] in ("IX", "X") else 2000
    pooled = (rate * n_series + reference * n_reference) / (n_series + n_reference)
    variance = pooled * (1 - pooled) * (1 / n_series + 1 / n_reference)
    return (rate - reference) / np.sqrt(variance) if variance else 0.0


def main(n_series):
    table, z_scores, gains = [], [], []
    for row in tqdm(REFERENCE.to_dict("records"), unit=" rows"):
        rates = selection_rates(row["process"], row["n"], n_series)
        line = {"process": row["process"], "n": row["n"]}
        for name in "ABC":
            line[name] = f"{1000 * rates[name]:.0f} ({row[f'printed_{name}']})"
            z_scores.append(z_score(rates[name], n_series, row, name))
        table.append(line | {"APE": f"{1000 * rates['APE']:.0f}"})
        gains.append([1000 * rates[name] - row[f"printed_{name}"] for name in "ABC"])
    print_table("Correct choices per 1,000 (as printed)", table)
    print(f"Mean gain over the printed counts, A, B, C: {np.mean(gains, 0).round(1)}")
    distance = np.abs(z_scores)
    print(
        f"From the reference rates, in standard errors: mean {np.mean(z_scores):.2f}, "
        f"largest {distance.max():.2f}, {(distance > 1.96).sum()} of {len(distance)} "
        "beyond 1.96"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=1000)
    start()
    main(parser.parse_args().series)
