"""A sample of the sweeps. `tests.benchmarks.sweeps` runs them all."""

import numpy as np
import pytest

from tests.helpers import without_part
from tests.sweeps.events import KINDS, Event
from tests.sweeps.running import CALENDARS, absurd_forecasts, fault_of

N_OF_EACH_KIND = 8


def sample(calendar):
    rng, events = np.random.default_rng(0), []
    for events_on in KINDS.values():
        of_kind = list(events_on(calendar))
        events += [of_kind[i] for i in rng.permutation(len(of_kind))[:N_OF_EACH_KIND]]
    return events


@pytest.mark.slow
def test_hardly_any_event_gets_an_absurd_forecast():
    faults, n_events = {}, 0
    for name, calendar in CALENDARS.items():
        events = sample(calendar)
        n_events += len(events)
        for event, fault in absurd_forecasts(calendar, events).items():
            faults[name, event] = fault
    # The whole sweep has about one in a hundred: jumps that hardly pass the noise, and
    # jumps in a short seasonal series that could as well have added as multiplied.
    assert len(faults) < 0.015 * n_events, faults


def test_the_sweep_notices_when_jumps_are_left_in_the_series():
    calendar = CALENDARS["weekdays"]
    with without_part("Outliers"):
        assert len(absurd_forecasts(calendar, sample(calendar))) > 10


@pytest.mark.parametrize(
    ("possible", "mean", "bounds", "word"),
    [
        ((1, 3), [2, 0.5], (0, 4), "forecasts"),
        ((1, 3), [2, 4], (0, 5), "forecasts"),
        ((1, 3), [2, np.nan], (0, 4), "forecasts"),
        ((1, 3), [2, 2], (1.5, 4), "step 1"),
        ((1,), [1, 1], (0.9, 3), "bound"),
    ],
)
def test_each_kind_of_absurdity_is_named(possible, mean, bounds, word):
    event = Event("", np.ones(1), possible, in_interval=(1,))
    assert word in fault_of(event, 0.04, np.array(mean), *np.repeat([bounds], 2, 0).T)
