"""Time skur against its peers, and print the tables of docs/speed.md.

python -m tests.benchmarks.speed [single] [panel] [state] [scale] [pooled] [long]
                                 [jobs] [memory] [search]
"""

import time
import tracemalloc
from functools import partial

import numpy as np
import pandas as pd
from sktime.forecasting.auto_reg import AutoREG
from sktime.forecasting.model_selection import ForecastingGridSearchCV
from sktime.performance_metrics.forecasting import MeanSquaredError
from sktime.split import ExpandingWindowSplitter
from statsmodels.tsa.ar_model import ar_select_order

from skur import (
    MultistepAverager,
    MultistepSelector,
    MultistepSelectorCV,
    forecast_table,
)
from skur.simulation import simulate_ar
from tests.benchmarks.common import as_panel, print_table, run_chosen

STEPS = 12
DEFAULTS = {"selector": MultistepSelector, "averager": MultistepAverager}


def selector(criterion="mic"):
    return MultistepSelector(max_order=10, criterion=criterion)


def simulate(lengths):
    rng = np.random.default_rng(0)
    return [simulate_ar("VIII", n, random_state=rng) for n in lengths]


def fit_predict(forecaster, y):
    return lambda: forecaster.fit(y, fh=STEPS).predict()


def with_statsmodels(series):
    for values in series:
        ar_select_order(values, maxlag=10).model.fit().forecast(STEPS)


STATSMODELS = "statsmodels `ar_select_order`"
PEERS = {STATSMODELS: with_statsmodels}


def seconds(tasks, rounds, repeats=1, clock=time.process_time):
    """Take turns, so that a slow spell of the machine hits all; return the medians."""
    times = {name: [] for name in tasks}
    for _ in range(rounds):
        for name, task in tasks.items():
            begin = clock()
            for _ in range(repeats):
                task()
            times[name].append((clock() - begin) / repeats)
    return {name: np.median(values) for name, values in times.items()}


def peak_megabytes(task):
    """All that the task allocates, sktime's copies and the fitted state included."""
    tracemalloc.start()
    task()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def contenders():
    return {
        "selector, `max_order=10`": selector(),
        "selector, `max_order=10`, APE": selector("ape"),
        **{f"{name}, defaults": kind() for name, kind in DEFAULTS.items()},
        "sktime `AutoREG(lags=10)`": AutoREG(lags=10),
    }


def single():
    series = simulate([500])
    indexes = {
        "integers": pd.RangeIndex(500),
        "months": pd.period_range("1980", periods=500, freq="M"),
        "days": pd.date_range("2020", periods=500),
    }
    tasks = {
        (name, kind): fit_predict(forecaster, pd.Series(series[0], index))
        for kind, index in indexes.items()
        for name, forecaster in contenders().items()
    }
    for name, task in PEERS.items():
        tasks[name, "integers"] = partial(task, series)
    rows = {name: {"work": name} | dict.fromkeys(indexes, "") for name, _ in tasks}
    for (name, kind), t in seconds(tasks, rounds=15, repeats=4).items():
        rows[name][kind] = f"{1e3 * t:.3g}"
    print_table("One series of 500, in ms", list(rows.values()))


def panel():
    equal = simulate([200] * 10_000)
    ragged = simulate(np.random.default_rng(1).integers(100, 301, 10_000))
    few = equal[:500]
    counted = {
        f"selector, `max_order=10`, 10,000 of {lengths}": (
            10_000,
            fit_predict(selector(), as_panel(series)),
        )
        for lengths, series in (("200", equal), ("100 to 300", ragged))
    }
    for name, forecaster in list(contenders().items())[1:]:
        counted[name] = 500, fit_predict(forecaster, as_panel(few))
    counted |= {name: (500, partial(task, few)) for name, task in PEERS.items()}
    times = seconds({name: task for name, (_, task) in counted.items()}, rounds=3)
    times = {name: t / counted[name][0] for name, t in times.items()}
    rows = [
        {
            "work": name,
            "ms a series": f"{1e3 * t:.3g}",
            "times as fast as statsmodels": f"{times[STATSMODELS] / t:.1f}",
        }
        for name, t in times.items()
    ]
    print_table("Panels, of 500 series of 200 unless it says otherwise", rows)


def print_growth(title, tasks, rounds=3):
    times = seconds(tasks, rounds)
    rows = [
        {
            "work": name,
            "seconds": f"{t:.2f}",
            "peak MB": f"{peak_megabytes(tasks[name]):.0f}",
        }
        for name, t in times.items()
    ]
    print_table(title, rows)


def scale():
    tasks = {
        f"{n:,} series of 200": fit_predict(selector(), as_panel(simulate([200] * n)))
        for n in (10_000, 100_000)
    }
    print_growth("Many series", tasks)


def pooled():
    forecaster = MultistepAverager(pool=True)
    tasks = {
        f"pooled, {n:,} series of 200": partial(
            forecast_table,
            forecaster,
            as_panel(simulate([200] * n)).reset_index(),
            STEPS,
        )
        for n in (10_000, 100_000)
    }
    print_growth("Many series, pooled", tasks, rounds=1)


def long():
    tasks = {
        f"{criterion.upper()}, n = {n:,}": fit_predict(
            selector(criterion), pd.Series(simulate([n])[0])
        )
        for criterion in ("mic", "ape")
        for n in (10_000, 100_000, 1_000_000)
    }
    print_growth("One long series", tasks)


def jobs():
    table = as_panel(simulate([200] * 100_000)).reset_index()
    run = partial(forecast_table, selector(), table, STEPS)
    tasks = {
        "n_jobs=1": run,
        "n_jobs=2, starting the workers": partial(run, n_jobs=2),
        "n_jobs=2, again": partial(run, n_jobs=2),
    }
    times = seconds(tasks, rounds=1, clock=time.perf_counter)
    rows = [
        {
            "work": name,
            "seconds": f"{t:.1f}",
            "speed-up": f"{times['n_jobs=1'] / t:.2f}",
        }
        for name, t in times.items()
    ]
    print_table("forecast_table, 100,000 series of 200, by the wall clock", rows)


def hourly_load(n):
    hours = np.arange(n)
    cycles = 10 * np.sin(2 * np.pi * hours / 24) + 4 * (hours % 168 >= 120)
    values = 100 + cycles + simulate_ar([0.7, 0.2], n, random_state=0)
    return pd.Series(values, pd.date_range("2023", periods=n, freq="h"))


def second_predict(forecaster):
    y = hourly_load(8760)
    tasks = {
        "first": lambda: forecaster.fit(y).predict(168),
        "second": forecaster.predict,
    }
    times = seconds(tasks, rounds=3)
    return times["second"], times["first"]


def update_and_predict(forecaster):
    y = hourly_load(8760 + 200)

    def streaming(model):
        model.fit(y[:8760], fh=48).predict()
        rows = (y[row : row + 1] for row in range(8760, len(y)))

        def next_hour():
            model.update(next(rows), update_params=False).predict()

        for _ in range(24):  # the averager solves once for each hour of the day
            next_hour()
        return next_hour

    tasks = {"skur": streaming(forecaster), "peer": streaming(AutoREG(lags=24))}
    return seconds(tasks, rounds=11, repeats=10).values()


def long_horizon(forecaster):
    y = hourly_load(2000)
    dates = pd.date_range(y.index[0], periods=len(y) + 192, freq="h")
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(len(dates), 3)), dates)

    def forecast(horizon):
        forecaster.fit(y, X[: len(y)], fh=horizon).predict(X=X[len(y) :])

    return seconds({h: partial(forecast, h) for h in (192, 48)}, rounds=3).values()


def many_columns(forecaster):
    series = simulate([200] * 300)
    tasks = {
        "columns": fit_predict(forecaster, pd.DataFrame(np.transpose(series))),
        "panel": fit_predict(forecaster, as_panel(series)),
    }
    return seconds(tasks, rounds=3).values()


def state():
    comparisons = {
        "A second `predict` of 168 steps on 8,760 hours, against `fit` and the first": (
            second_predict
        ),
        "`update` by one hour, then 48 steps, against `AutoREG(lags=24)`": (
            update_and_predict
        ),
        "192 steps against 48, on 2,000 hours with three regressors": long_horizon,
        "300 columns of 200 against the same series as a panel": many_columns,
    }
    rows = []
    for work, compare in comparisons.items():
        rows.append({"work": work})
        for name, kind in DEFAULTS.items():
            own, other = compare(kind())
            rows[-1][name] = (
                f"{own / other:.2g} ({1e3 * own:,.1f} / {1e3 * other:,.1f})"
            )
    print_table("What a fit keeps: ratio (ms / ms)", rows)


def memory():
    table = as_panel(simulate([200] * 100_000)).reset_index()
    peaks = {
        name: f"{peak_megabytes(partial(forecast_table, kind(), table, STEPS)):.0f}"
        for name, kind in DEFAULTS.items()
    }
    print_table("Peak MB of forecast_table, 100,000 series of 200", [peaks])


def search():
    y, penalties = pd.Series(simulate([500])[0]), np.geomspace(0.1, 20, 25)
    cv = ExpandingWindowSplitter(range(1, STEPS + 1), 380, step_length=STEPS)
    scoring, grid = MeanSquaredError(), {"penalty": penalties}
    searches = {
        "`ForecastingGridSearchCV`, 25 penalties": ForecastingGridSearchCV(
            MultistepSelector(), cv, grid, scoring, backend=None
        ),
        "`MultistepSelectorCV`, the same": MultistepSelectorCV(penalties, cv, scoring),
        "the whole path": MultistepSelectorCV(None, cv, scoring),
        "the whole path, default scoring": MultistepSelectorCV(None, cv),
    }
    times = seconds({name: partial(s.fit, y) for name, s in searches.items()}, rounds=3)
    slowest = max(times.values())
    rows = [
        {"work": name, "seconds": f"{t:.2f}", "times as fast": f"{slowest / t:.0f}"}
        for name, t in times.items()
    ]
    print_table(f"The penalty, on {cv.get_n_splits(y)} folds of 500 values", rows)


if __name__ == "__main__":
    benchmarks = [single, panel, state, scale, pooled, long, jobs, memory, search]
    run_chosen(benchmarks, __doc__, "statsmodels")
