"""Seasonal indices and past errors, against statsmodels and literal versions."""

import statistics
from itertools import combinations

import numpy as np
import pytest
from statsmodels.tsa.seasonal import seasonal_decompose

from skur._averager.adjust.jumps import seasonal_medians
from skur._averager.inputs.training import Pool, Sums
from skur._averager.inputs.window import SeriesType
from skur._averager.intervals.past_errors import _mean_correlation
from skur._averager.members.lags.season import Decomposition, Season
from skur._series.batch import Batch
from tests.helpers import assert_close


@pytest.fixture
def classical(monkeypatch):
    """Make the decomposition the textbook's, in which every deviation counts alike."""
    monkeypatch.setattr(Decomposition, "huber_bound", np.inf)
    monkeypatch.setattr(Decomposition, "few_cycles", 0.0)
    monkeypatch.setattr(Decomposition, "memory", 1.0)
    monkeypatch.setattr(f"{Season.__module__}.extended_trend", lambda trend: trend)


@pytest.mark.usefixtures("classical")
@pytest.mark.parametrize("sp", [4, 7])
@pytest.mark.parametrize(("mean", "model"), [(50, "multiplicative"), (0, "additive")])
def test_season_is_the_classical_one_shrunk(sp, mean, model):
    noise = np.random.default_rng(4).normal(size=9 * sp + 2)
    x = mean + noise + np.resize(np.arange(sp) - sp / 2, len(noise))
    trend = seasonal_decompose(x, model, period=sp).trend
    deviations = x / trend - 1 if mean else x - trend
    groups = [deviations[s::sp][~np.isnan(deviations[s::sp])] for s in range(sp)]
    means, counts = np.array([g.mean() for g in groups]), np.array([*map(len, groups)])
    within = sum(((g - g.mean()) ** 2).sum() for g in groups) / (counts.sum() - sp)
    index = means * (1 - 1.5 * within * np.mean(1 / counts) / means.var(ddof=1))
    if mean:
        expected = x / np.resize((1 + index) / (1 + index).mean(), len(x))
    else:
        expected = x - np.resize(index - index.mean(), len(x))
    batch = Batch.of(x[None], (sp,))
    season = Season.of(batch, 0, SeriesType.of(batch), Pool(Sums(), (0, ())))
    assert_close(season.remove(batch).values[0], expected)


@pytest.mark.parametrize("period", [1, 4, 7])
def test_seasonal_medians_skip_gaps_and_follow_the_calendar(period):
    rng = np.random.default_rng(period)
    values = np.where(rng.random((2, 2, 50)) < 0.2, np.nan, rng.normal(size=(2, 2, 50)))
    phases = 11 + rng.choice([1, 1, 1, 2], (2, 1, 50)).cumsum(axis=2)
    found = seasonal_medians(values, phases, period)
    for series, kind, date in np.ndindex(values.shape):
        slots = phases[series, 0] % period
        own = values[series, kind, slots == slots[date]]
        own = own[~np.isnan(own)].tolist()
        # With an even number of values, a zero breaks the tie.
        expected = statistics.median(own if len(own) % 2 else [*own, 0.0])
        assert found[series, kind, slots[date]] == expected


def test_the_correlation_of_errors_is_the_mean_over_pairs_in_a_run():
    steps, rng = np.array([1, 2, 5]), np.random.default_rng(0)
    errors = 1 + rng.normal(size=(1, 3, 4000))
    found = _mean_correlation(errors, steps)[0]
    assert found[0] == 0
    for place in (1, 2):
        own, pairs = errors[0, place], combinations(range(steps[place]), 2)
        each = [own[j - i :] @ own[: i - j] / (own @ own) for i, j in pairs]
        # Only the runs that the end of the sample cuts short are left out.
        assert found[place] == pytest.approx(np.mean(each), abs=0.002)
