"""The averager against the seasonal naive forecast on very regular series.

python -m tests.benchmarks.regular
"""

import numpy as np

from skur import MultistepAverager
from tests.benchmarks.common import forecast_arrays, print_table, start

SEASONS = {(7,): 14, (12,): 12, (52,): 13, (24, 168): 96, (48, 336): 96, (7, 364): 56}
NOISE = (0.01, 0.1, 0.5)


def simulate(periods, n_dates, noise, drifts, rng):
    """A random value for each slot. If the season drifts, the noise stays there."""
    dates, longest = np.arange(n_dates), periods[-1]
    shocks = rng.normal(0, noise, (n_dates // longest + 1, longest))
    pattern = sum(rng.normal(size=period)[dates % period] for period in periods)
    return (
        20 + pattern + (shocks.cumsum(axis=0) if drifts else shocks).ravel()[:n_dates]
    )


def error_ratio(periods, n_cycles, noise, drifts, rng):
    horizon, n = SEASONS[periods], n_cycles * periods[-1]
    count = 8 if periods[-1] > 100 else 100
    x = np.array(
        [simulate(periods, n + horizon, noise, drifts, rng) for _ in range(count)]
    )
    (mean,) = forecast_arrays(MultistepAverager(sp=list(periods)), x[:, :n], horizon)
    naive = x[:, n - periods[-1] + np.arange(horizon) % periods[-1]]
    return np.sqrt(np.mean((mean - x[:, n:]) ** 2) / np.mean((naive - x[:, n:]) ** 2))


if __name__ == "__main__":
    start()
    rng, rows = np.random.default_rng(0), []
    for periods in SEASONS:
        row = {"periods": " and ".join(map(str, periods))}
        for drifts in (False, True):
            for n_cycles in (2, 3, 8):
                ratios = [
                    error_ratio(periods, n_cycles, sd, drifts, rng) for sd in NOISE
                ]
                row[f"{'drifting' if drifts else 'fixed'}, {n_cycles}"] = (
                    f"{max(ratios):.2f}"
                )
        rows.append(row)
    print_table(
        "RMSE over seasonal naive's by cycles of data, at the worst noise", rows
    )
