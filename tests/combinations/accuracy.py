"""Judge forecasts and intervals against the true distribution of the future.

Both measures are multiples of the truth. The error is the root mean squared distance
from the true mean, in standard deviations of the noise. The width is that of the 90%
interval, over the true one. A perfect forecaster has an error of 0 and a width of 1.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.stats import norm

from tests.combinations.data import KEYS
from tests.combinations.trials import COVERAGE, LOWER, UPPER


@dataclass(frozen=True)
class Limits:
    max_error: float
    min_width: float
    max_width: float


# A typical error is 0.5, and a typical width 1.2. The limits are a judgment. They leave
# room for the luck of a single forecast, and `test_combinations.py` shows that they
# catch a forecaster that misses the season or the regressors.
WITH_THREE_CYCLES = Limits(max_error=2.5, min_width=0.4, max_width=3.0)
WITH_EIGHT_CYCLES = Limits(max_error=2.0, min_width=0.5, max_width=2.0)


def limits_for(trial):
    """Return the limits, or None if the forecaster cannot be expected to keep any."""
    scenario = trial.scenario
    if not (trial.is_averager or _suits_the_papers_classes(scenario)):
        return None
    # An outlier counts like an effect, since it takes values to tell it from one.
    n_effects = len(trial.data.regressors) + scenario.text + scenario.trend
    n_effects += scenario.outliers
    if trial.n_values < 15 + 10 * n_effects:
        return None

    cycle = 168 if scenario.closed_on == "nights and Sundays" else scenario.cycle
    if trial.n_steps_since_launch < 3 * cycle:
        return None
    if not trial.is_averager:
        if trial.n_values < 4 * scenario.cycle:  # few values for each seasonal dummy
            return replace(WITH_THREE_CYCLES, max_width=4.0)
        # The noise grows with the mean, so their one variance is off in a low season.
        return WITH_THREE_CYCLES
    is_long = trial.n_steps_since_launch >= 8 * max(cycle, 7)  # a cycle may be short
    limits = WITH_EIGHT_CYCLES if is_long else WITH_THREE_CYCLES
    if scenario.outliers:
        # The averager's intervals allow for more outliers, and the true ones do not.
        return replace(limits, max_width=1.5 * limits.max_width)
    return limits


def _suits_the_papers_classes(scenario):
    """Tell if the truth is near their model: linear, without zeros or shocks."""
    return not (
        scenario.has_closed_zeros
        or (scenario.has_effects and not scenario.additive)
        or (scenario.bounds and scenario.has_effects)  # effects reach the ceiling
        or scenario.holidays
        or scenario.outliers
        or scenario.launch == "zeros"
        or scenario.unit_root
    )


def judge_items(trial, forecasts):
    rows = pd.MultiIndex.from_frame(forecasts[KEYS])
    rows = rows[trial.data.is_predictable.loc[rows]]
    _judge(trial, forecasts.set_index(KEYS).loc[rows], trial.data.futures, "forecasts")


def judge_total(trial, total):
    total = total.set_index("ds")
    is_predictable = trial.data.is_predictable.groupby("ds").all().loc[total.index]
    futures = trial.data.futures.groupby("ds").sum()
    _judge(trial, total[is_predictable], futures, "the total")


def judge_running_totals(trial, running_totals):
    running_totals = running_totals.set_index(KEYS)
    if trial.data.is_predictable.loc[running_totals.index].all():
        futures = trial.data.futures.loc[running_totals.index]
        running_futures = futures.groupby("unique_id").cumsum()
        _judge(trial, running_totals, running_futures, "running totals")


def _judge(trial, forecasts, futures, what):
    limits = limits_for(trial)
    if limits is None or forecasts.empty:
        return
    error, width = error_and_width(forecasts, futures.loc[forecasts.index].to_numpy())
    assert error <= limits.max_error, f"large error of {what}: {error:.2f}"
    assert width <= limits.max_width, f"wide bounds of {what}: {width:.2f}"
    assert width >= limits.min_width, f"narrow bounds of {what}: {width:.2f}"


def error_and_width(forecasts, futures):
    """Return both measures, for rows of forecasts and the same rows of the futures."""
    variances = futures.var(axis=1)
    errors = forecasts["forecast"].to_numpy() - futures.mean(axis=1)
    error = np.sqrt(np.mean(errors**2) / np.mean(variances))
    true_widths = 2 * norm.ppf(0.5 + COVERAGE / 2) * np.sqrt(variances)
    width = (forecasts[UPPER] - forecasts[LOWER]).sum() / true_widths.sum()
    return error, width
