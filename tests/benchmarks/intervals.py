"""The coverage of intervals on simulated series, for docs/accuracy.md.

python -m tests.benchmarks.intervals [steps] [totals]
"""

from itertools import product

import numpy as np
from scipy.special import ndtri
from statsmodels.tsa.ar_model import AutoReg, ar_select_order

from skur import DirectAR, MultistepAverager, MultistepSelector, PlugInAR
from skur.simulation import PROCESSES, simulate_ar
from tests.benchmarks.common import as_panel, forecast_arrays, print_table, run_chosen

HORIZON = 12
STEPS = np.array([1, 6, 12])
MODELS = {
    "PlugInAR": PlugInAR(),
    "DirectAR": DirectAR(),
    "selector": MultistepSelector(),
    "averager": MultistepAverager(),
}


def simulate(name, n, n_series):
    rng = np.random.default_rng([list(PROCESSES).index(name), n])
    settings = {"sigma": 5, "burn_in": 200, "random_state": rng}
    x = np.array([simulate_ar(name, n + HORIZON, **settings) for _ in range(n_series)])
    return x[:, :n], x[:, n:]


def skur_bounds(forecaster, past):
    return forecast_arrays(forecaster, past, HORIZON, coverage=0.95)[1:]


def autoreg_bounds(models):
    bounds = []
    for model in models:
        n = len(model.endog)
        bounds.append(model.fit().get_prediction(n, n + HORIZON - 1).conf_int(0.05))
    return np.moveaxis(bounds, -1, 0)


def coverage(bounds, future):
    """The share covered at each of `STEPS`."""
    return ((bounds[0] <= future) & (future <= bounds[1])).mean(axis=0)[STEPS - 1]


def total_coverage(forecaster, past, future):
    """The share of totals inside the 90% interval of paths, and of summed variances."""
    model, totals = forecaster.clone().fit(as_panel(past), fh=HORIZON), future.sum(1)
    paths = model.predict_paths(random_state=0).to_numpy()
    low, high = np.quantile(paths.reshape(*future.shape, -1).sum(1), [0.05, 0.95], 1)
    mean, variance = (
        part.to_numpy().reshape(future.shape).sum(axis=1)
        for part in (model.predict(), model.predict_var())
    )
    naive = np.abs(totals - mean) <= ndtri(0.95) * np.sqrt(variance)
    return np.mean((low <= totals) & (totals <= high)), naive.mean()


def per_cent(shares):
    return " / ".join(f"{100 * share:.1f}" for share in shares)


def steps():
    rows = []
    for name, n in product(("VI", "VIII", "X"), (60, 150)):
        past, future = simulate(name, n, 2000)
        order = len(PROCESSES[name].coefficients)
        bounds = {label: skur_bounds(each, past) for label, each in MODELS.items()}
        bounds["AutoReg, order by BIC"] = autoreg_bounds(
            ar_select_order(x, maxlag=10).model for x in past
        )
        bounds["AutoReg, true order"] = autoreg_bounds(AutoReg(x, order) for x in past)
        shares = {k: per_cent(coverage(pair, future)) for k, pair in bounds.items()}
        rows.append({"process": name, "n": n} | shares)
    print_table("Per cent covered by 95% intervals at steps 1 / 6 / 12", rows)


def totals():
    rows = []
    for name in ("II", "VI", "VIII", "X"):
        data = simulate(name, 300, 1000)
        shares = {
            k: per_cent(total_coverage(each, *data)) for k, each in MODELS.items()
        }
        rows.append({"process": name, "n": 300} | shares)
    title = "Per cent of 12-step totals in 90% intervals: paths / summed variances"
    print_table(title, rows)


if __name__ == "__main__":
    run_chosen([steps, totals], __doc__, "statsmodels")
