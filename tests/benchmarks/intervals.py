"""The coverage of 95% intervals on simulated series, for docs/accuracy.md.

python -m tests.benchmarks.intervals
"""

import numpy as np
from statsmodels.tsa.ar_model import AutoReg, ar_select_order

from skur import MultistepAverager, MultistepSelector
from skur.simulation import PROCESSES, simulate_ar
from tests.benchmarks.common import forecast_arrays, print_table, start

HORIZON = 12
STEPS = np.array([1, 6, 12])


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


if __name__ == "__main__":
    start("statsmodels")
    rows = []
    for name in ("VI", "VIII", "X"):
        for n in (60, 150):
            past, future = simulate(name, n, 2000)
            order = len(PROCESSES[name].coefficients)
            bounds = {
                "selector": skur_bounds(MultistepSelector(), past),
                "averager": skur_bounds(MultistepAverager(), past),
                "AutoReg, order by BIC": autoreg_bounds(
                    ar_select_order(x, maxlag=10).model for x in past
                ),
                "AutoReg, true order": autoreg_bounds(AutoReg(x, order) for x in past),
            }
            shares = {
                label: " / ".join(f"{100 * c:.1f}" for c in coverage(pair, future))
                for label, pair in bounds.items()
            }
            rows.append({"process": name, "n": n} | shares)
    print_table("Per cent covered at steps 1 / 6 / 12", rows)
