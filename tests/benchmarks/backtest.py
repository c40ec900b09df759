"""The time of a backtest, the size of its test, and the memory of a large table."""

import resource
import time
from functools import partial

import numpy as np
import pandas as pd

from skur import (
    MultistepAverager,
    MultistepSelector,
    PlugInAR,
    backtest_table,
    forecast_table,
    score_backtest,
)
from tests.benchmarks.common import print_table, start

N_SIMULATIONS = 4000
# Windows, horizon and stride.
DESIGNS = [(5, 4, 4), (20, 1, 1), (10, 6, 3), (12, 4, 1), (20, 4, 1), (60, 12, 1)]


def random_walks(n_series, length, seed=0):
    values = np.random.default_rng(seed).normal(size=(n_series, length))
    dates = pd.date_range("2000", periods=length, freq="MS")
    columns = {
        "unique_id": np.arange(n_series).repeat(length),
        "ds": np.tile(dates, n_series),
        "y": np.cumsum(values, axis=1, out=values).ravel(),
    }
    return pd.DataFrame(columns, copy=False)


def least_times(calls, n_rounds=3):
    """Processor seconds of each call. They take turns, since the machine drifts."""
    seconds = np.empty((n_rounds, len(calls)))
    for place in np.ndindex(seconds.shape):
        before = time.process_time()
        calls[place[1]]()
        seconds[place] = time.process_time() - before
    return seconds.min(axis=0)


def time_ratios():
    table = random_walks(2000, 200)
    for model in (MultistepAverager(), MultistepSelector(10), PlugInAR(2)):
        backtest = partial(backtest_table, model, table, 12, n_windows=5)
        once, refitted, kept = least_times(
            [
                partial(forecast_table, model, table, 12),
                backtest,
                partial(backtest, refit=False),
            ]
        )
        yield {
            "forecaster": f"`{model!r}`",
            "`forecast_table`, seconds": f"{once:.2f}",
            "five windows": f"{refitted / once:.1f} times",
            "with `refit=False`": f"{kept / once:.1f} times",
        }


def false_alarms():
    """Each series is one simulation: a random walk, forecast as far too high as low."""
    naive = PlugInAR(1, trend="n", unit_root=True)
    for n_windows, horizon, stride in DESIGNS:
        table = random_walks(N_SIMULATIONS, 20 + horizon + n_windows * stride)
        rows = backtest_table(
            naive, table, horizon, n_windows=n_windows, stride=stride, refit=False
        )
        both = pd.concat(
            rows.assign(model=name, forecast=rows["forecast"] + bias)
            for name, bias in (("high", 1), ("low", -1))
        )
        scores = score_backtest(both, by="unique_id", baseline="low")
        share = (scores.loc["high", "p_value"] < 0.05).mean()
        yield {
            "windows": n_windows,
            "horizon": horizon,
            "stride": stride,
            "p under 0.05": f"{share:.1%}",
        }


def peak_memory():
    table = random_walks(100_000, 200)
    forecast_table(MultistepSelector(3), table, 12)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    return {
        "table, GB": f"{table.memory_usage().sum() / 1e9:.2f}",
        "peak of the process, GB": f"{peak / 1e9:.2f}",
    }


if __name__ == "__main__":
    start()
    print_table("`forecast_table` on 100,000 series of 200", [peak_memory()])
    print_table("2,000 series of 200, 12 steps", list(time_ratios()))
    print_table("Two equally good models", list(false_alarms()))
