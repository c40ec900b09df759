"""Check the paper's losses by simulation, for docs/paper.md.

python -m tests.benchmarks.theorems
"""

import numpy as np
from scipy.signal import lfilter

from skur import DirectAR, MultistepSelector, PlugInAR
from skur.simulation import PROCESSES, simulate_ar
from skur.theory import loss
from tests.benchmarks.common import as_panel, forecast_arrays, print_table, start

CLASSES = {"plugin": PlugInAR, "direct": DirectAR}
PREDICTORS = [
    ("VI", 2, "plugin"),
    ("VI", 2, "direct"),
    ("VII", 2, "direct"),
    ("VII", 3, "plugin"),
    ("VIII", 3, "plugin"),
    ("VIII", 3, "direct"),
]


def simulate(coefficients, n, n_series):
    rng = np.random.default_rng(0)
    return np.array(
        [simulate_ar(coefficients, n, random_state=rng) for _ in range(n_series)]
    )


def ideal_forecasts(x, coefficients, step):
    """The forecast from every origin by the true model."""
    lags = [
        np.pad(x, [(0, 0), (lag, 0)])[:, : x.shape[1]]
        for lag in range(len(coefficients))
    ]
    for _ in range(step):
        lags = [np.tensordot(coefficients, lags, axes=1), *lags[:-1]]
    return lags[0]


def mean_and_error(values):
    return values.mean(), values.std(ddof=1) / np.sqrt(len(values))


def scaled_excess(name, order, method, n, n_series):
    """n times the excess mean squared error, which is that about the ideal forecast."""
    coefficients, step = PROCESSES[name].coefficients, PROCESSES[name].step
    x = simulate(coefficients, n, n_series)
    forecasts = forecast_arrays(CLASSES[method](order, trend="n"), x, step)[0, :, -1]
    ideal = ideal_forecasts(x[:, -len(coefficients) :], coefficients, step)[:, -1]
    return mean_and_error(n * (forecasts - ideal) ** 2)


def scaled_excess_with_intercept(order, drift, n, n_series):
    """The same at one step, for a random walk fitted with a constant."""
    x = simulate([1.0], n, n_series) + lfilter([1], [1, -1], np.full(n, drift))
    forecasts = forecast_arrays(PlugInAR(order), x, 1)[0, :, 0]
    return mean_and_error(n * (forecasts - x[:, -1] - drift) ** 2)


def ape_growth(name, order, method, lengths, n_series):
    """The rise of APE's excess between two lengths, for each unit of ln n."""
    coefficients, step = PROCESSES[name].coefficients, PROCESSES[name].step
    (short, long), x = lengths, simulate(coefficients, lengths[1], n_series)
    selector = MultistepSelector(order, criterion="ape", trend="n")
    before, after = (
        selector.fit(as_panel(x[:, :n])).get_criteria([step])["score"] for n in lengths
    )
    rise = (after - before).loc[:, step, method, order].to_numpy()
    unavoidable = (
        x[:, short:] - ideal_forecasts(x, coefficients, step)[:, short - step : -step]
    )
    return mean_and_error((rise - (unavoidable**2).sum(axis=1)) / np.log(long / short))


def true_loss(name, order, method):
    return loss(PROCESSES[name].coefficients, PROCESSES[name].step, order, method)


if __name__ == "__main__":
    start()
    spell = "{:.2f} ± {:.2f}".format
    rows = [
        {
            "process": name,
            "predictor": f"{method}, order {order}",
            "loss": f"{true_loss(name, order, method):.2f}",
            "n times excess": spell(*scaled_excess(name, order, method, 1000, 20_000)),
            "APE's growth": spell(*ape_growth(name, order, method, (500, 4000), 4000)),
        }
        for name, order, method in PREDICTORS
    ]
    print_table("Losses", rows)
    rows = [
        {
            "drift": drift,
            "order": order,
            "loss": order + (3 if drift else 2),
            "n times excess": spell(
                *scaled_excess_with_intercept(order, drift, 1000, 20_000)
            ),
        }
        for drift in (0.0, 1.0)
        for order in (1, 3)
    ]
    print_table("One step, a random walk fitted with a constant", rows)
