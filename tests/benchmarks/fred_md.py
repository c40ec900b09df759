"""Accuracy on FRED-MD, for docs/accuracy.md.

python -m tests.benchmarks.fred_md path/to/fred-md.csv
"""

import argparse
from functools import partial

import numpy as np
from statsforecast.models import AutoETS, AutoTheta
from statsmodels.tsa.ar_model import ar_select_order
from tqdm import tqdm

from skur import DirectAR, MultistepAverager, MultistepSelector, PlugInAR
from tests.benchmarks.common import forecast_arrays, print_table, start
from tests.benchmarks.datasets import load_fred_md

HORIZON = 24
MAX_ORDER = 13
BASELINE = "baseline: AutoReg, order by AIC"


def baseline(past):
    models = (ar_select_order(x, MAX_ORDER, ic="aic").model for x in past)
    return [model.fit().forecast(HORIZON) for model in models]


def skur_method(forecaster, past):
    return forecast_arrays(forecaster, past, HORIZON)[0]


def statsforecast_method(kind, past):
    return [kind().forecast(x, HORIZON)["mean"] for x in past]


METHODS = {
    BASELINE: baseline,
    "MultistepAverager": partial(skur_method, MultistepAverager(MAX_ORDER, sp=1)),
    "MultistepSelector": partial(skur_method, MultistepSelector(MAX_ORDER)),
    "MultistepSelector, penalty 1, unit root": partial(
        skur_method, MultistepSelector(MAX_ORDER, penalty=1, unit_root=True)
    ),
    "PlugInAR": partial(skur_method, PlugInAR()),
    "DirectAR": partial(skur_method, DirectAR()),
    "AutoETS": partial(statsforecast_method, AutoETS),
    "AutoTheta": partial(statsforecast_method, AutoTheta),
}


def relative_errors(squared_errors, origins):
    """Mean squared errors over the baseline's: (series, step) for each method."""
    means = {
        name: errors[origins].mean(axis=0) for name, errors in squared_errors.items()
    }
    return {name: mean / means[BASELINE] for name, mean in means.items()}


def geometric_mean(ratios):
    return f"{np.exp(np.log(ratios).mean()):.3f}"


def main(path):
    table = load_fred_md(path)
    data, lengths = (
        table.to_numpy().T.copy(),
        np.arange(240, len(table) - HORIZON + 1, 7),
    )
    future = np.array([data[:, n : n + HORIZON] for n in lengths])
    squared_errors = {
        name: (np.array([method(data[:, :n]) for n in tqdm(lengths, name)]) - future)
        ** 2
        for name, method in METHODS.items()
    }
    late = table.index[lengths - 1].year >= 2000
    whole, early, untouched = (
        relative_errors(squared_errors, origins)
        for origins in (slice(None), ~late, late)
    )
    rows = [
        {"method": name}
        | {f"step {h}": geometric_mean(whole[name][:, h - 1]) for h in (1, 6, 12, 24)}
        | {"all 24": geometric_mean(whole[name])}
        | {"before 2000": geometric_mean(early[name])}
        | {"from 2000": geometric_mean(untouched[name])}
        for name in METHODS
    ]
    print_table(
        f"{len(data)} series, {len(lengths)} origins, {late.sum()} from 2000", rows
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path")
    start("statsforecast", "statsmodels")
    main(parser.parse_args().path)
