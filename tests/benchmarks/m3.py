"""Accuracy, intervals and time on the M3 competition, for docs/accuracy.md.

python -m tests.benchmarks.m3
"""

import time
from functools import partial

import numpy as np
import pandas as pd
from statsforecast.models import AutoETS, AutoTheta
from statsmodels.tsa.ar_model import ar_select_order

from skur import DirectAR, MultistepAverager, MultistepSelector, PlugInAR
from tests.benchmarks.common import forecast_arrays, print_table, start
from tests.benchmarks.datasets import M3_GROUPS, load_m3

ALPHA = 0.05


def skur_method(kind, past, horizon, sp, coverage):
    # Only the averager is meant to be told the period: in the others it adds dummies.
    forecaster = kind(sp=sp) if kind is MultistepAverager else kind()
    return forecast_arrays(forecaster, past, horizon, coverage)


def statsforecast_method(kind, past, horizon, sp, coverage):
    level = [round(100 * coverage)] if coverage else None
    results = [kind(season_length=sp).forecast(x, horizon, level=level) for x in past]
    return np.array([[result[key] for result in results] for key in results[0]])


def statsmodels_method(past, horizon, sp, coverage):
    results = []
    for x in past:
        model = ar_select_order(x, min(13, len(x) // 5), ic="aic").model
        prediction = model.fit().get_prediction(len(x), len(x) + horizon - 1)
        results.append(
            [prediction.predicted_mean, *prediction.conf_int(1 - coverage).T]
        )
    return np.swapaxes(results, 0, 1)


METHODS = {
    kind.__name__: partial(skur_method, kind)
    for kind in (MultistepAverager, MultistepSelector, PlugInAR, DirectAR)
} | {
    "AutoETS": partial(statsforecast_method, AutoETS),
    "AutoTheta": partial(statsforecast_method, AutoTheta),
    "AutoReg, order by AIC": statsmodels_method,
}


def measure(group):
    past, future, sp = load_m3(group)
    scale = np.array([np.abs(x[sp:] - x[:-sp]).mean() for x in past])
    for name, method in METHODS.items():
        mean, lower, upper = method(past, future.shape[1], sp, 1 - ALPHA)
        miss = np.maximum(lower - future, 0) + np.maximum(future - upper, 0)
        columns = {
            "MASE": np.abs(mean - future).mean(axis=1) / scale,
            "MSIS": (upper - lower + 2 / ALPHA * miss).mean(axis=1) / scale,
            "covered": 100 * (miss == 0).mean(axis=1),
        }
        yield pd.DataFrame(columns).assign(method=name, group=group)


def report(title, results):
    by_group = results.pivot_table("MASE", "method", "group")
    overall = results.groupby("method")[["covered", "MSIS"]].mean()
    rows = []
    for name in METHODS:
        mase = by_group.loc[name]
        row = {"method": name} | {group: f"{mase[group]:.3f}" for group in M3_GROUPS}
        for peer in ("AutoETS", "AutoTheta"):
            row[f"/ {peer}"] = f"{np.exp(np.log(mase / by_group.loc[peer]).mean()):.3f}"
        covered, msis = overall.loc[name]
        rows.append(row | {"covered": f"{covered:.1f}%", "MSIS": f"{msis:.2f}"})
    print_table(title, rows)


def report_intervals(results):
    means = results.groupby(["method", "group"])[["covered", "MSIS"]].mean()
    spell = "{:.1f}% ({:.2f})".format
    rows = [
        {"method": name}
        | {group: spell(*means.loc[name, group]) for group in M3_GROUPS}
        for name in ("MultistepAverager", "AutoETS", "AutoTheta")
    ]
    print_table("Coverage (MSIS) by group", rows)


def report_time():
    past, future, sp = load_m3("monthly")
    times = {"MultistepAverager": [], "AutoTheta": []}
    for _ in range(3):
        for name, taken in times.items():
            begin = time.process_time()
            METHODS[name](past, future.shape[1], sp, None)
            taken.append(1e3 * (time.process_time() - begin) / len(past))
    rows = [{"method": name, "ms": f"{np.median(t):.2f}"} for name, t in times.items()]
    print_table("Time for each monthly series, point forecasts", rows)


if __name__ == "__main__":
    start("statsforecast", "statsmodels")
    results = pd.concat(table for group in M3_GROUPS for table in measure(group))
    report("All series", results)
    report_intervals(results)
    report_time()
