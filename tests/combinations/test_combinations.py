"""A sample of random combinations, and proof that the checks can fail.

`python -m tests.benchmarks.combinations` runs many more, and reduces what fails.
"""

from dataclasses import MISSING, fields, replace

import pandas as pd
import pytest

from skur import MultistepAverager
from tests.combinations import accuracy, checks
from tests.combinations.data import simulate
from tests.combinations.running import failures_of, trials_of
from tests.combinations.scenarios import CALENDARS, Scenario, draw_scenario
from tests.combinations.trials import LOWER, UPPER
from tests.helpers import mostly_slow

# With two turns each, these seeds put every class through every check.
SAMPLE = range(36)


@pytest.mark.parametrize("seed", mostly_slow(SAMPLE, every=18))
def test_a_random_combination_passes_its_checks(seed):
    failures = failures_of(draw_scenario(seed), n_turns=2)
    if failures:
        report = "\n\n".join(map(str, failures))
        raise AssertionError(report) from failures[0].error


def test_the_sample_has_every_feature():
    scenarios = [draw_scenario(seed) for seed in SAMPLE]
    assert {scenario.calendar for scenario in scenarios} == set(CALENDARS)
    ways_to_close = {each.closed_as for each in scenarios if each.closed_on}
    assert ways_to_close == {"zeros", "absent", "NaN", "flag"}
    features = {
        field.name for field in fields(Scenario) if field.default is not MISSING
    }
    changes = [change for each in scenarios for change in each.simplifications()]
    assert {name for change in changes for name in change} == features


def test_a_seed_always_gives_the_same_data():
    first, second = (simulate(draw_scenario(1)) for _ in range(2))
    pd.testing.assert_frame_equal(first.table, second.table)
    pd.testing.assert_frame_equal(first.futures, second.futures)


@pytest.fixture(scope="module")
def shop():
    """A trial of the averager on a shop with promotions, which passes its checks."""
    scenario = Scenario(3, "days", "D", length=200, horizon=9, promotions=True)
    trial = trials_of(scenario)[0]
    checks.forecasts_are_valid(trial)
    checks.forecasts_are_accurate(trial)
    return trial


def test_missing_the_regressors_fails(shop):
    never_promoted = shop.with_data(future=shop.data.future.assign(promo=False))
    with pytest.raises(AssertionError, match="large error"):
        checks.forecasts_are_accurate(never_promoted)


def test_missing_the_season_fails(shop):
    without_season = replace(shop, forecaster=MultistepAverager(max_order=1, sp=1))
    with pytest.raises(AssertionError, match=r"large error|wide bounds"):
        checks.forecasts_are_accurate(without_season)


@pytest.mark.parametrize(("factor", "problem"), [(2.2, "wide"), (0.4, "narrow")])
def test_bounds_of_the_wrong_width_fail(shop, factor, problem):
    forecasts = shop.forecasts.copy()
    for bound in LOWER, UPPER:
        distance = forecasts[bound] - forecasts["forecast"]
        forecasts[bound] = forecasts["forecast"] + factor * distance
    with pytest.raises(AssertionError, match=problem):
        accuracy.judge_items(shop, forecasts)


def test_dates_a_day_late_fail(shop):
    late = shop.forecasts.assign(ds=shop.forecasts["ds"] + pd.Timedelta(days=1))
    with pytest.raises(AssertionError, match="wrong dates"):
        checks.assert_valid(shop, late)
