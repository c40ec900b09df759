"""The pieces of the effects' regression, against slow versions of their formulas."""

import datetime
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.stats import multivariate_normal
from sklearn import linear_model

from skur._algebra.ridge import GroupRidge
from skur._averager.adjust.effects.regression import (
    N_FOLDS,
    EffectRows,
    SeasonAndLevelFilter,
)
from skur._averager.adjust.effects.terms import (
    christmas_terms,
    fourier,
    holiday_terms,
    month_end_terms,
)
from skur._averager.inputs.calendar import SECONDS_PER_DAY, SECONDS_PER_MONTH
from skur._series.time.holidays import read_holidays
from tests.helpers import assert_close

N_DATES, PERIOD, MEMORY = 45, 4, 0.7


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(params=[0.0, 0.2], ids=["whole", "with gaps"])
def filter(request, rng):
    shape = 2, N_DATES
    weights = rng.uniform(0.5, 2, shape) * (rng.random(shape) >= request.param)
    return SeasonAndLevelFilter(
        weights, (np.arange(N_DATES) + np.c_[:2]) % PERIOD, PERIOD, MEMORY
    )


def filter_matrices(weights, positions):
    """Return the matrices that give the seasonal means, and the level before a date."""
    means = (positions == positions[:, None]) * weights
    level = np.eye(len(positions))
    for t in range(np.flatnonzero(weights)[0] + 1, len(positions)):
        level[t] = [
            MEMORY ** (t - s) * (s < t and w > 0) for s, w in enumerate(weights)
        ]
    return (each / each.sum(axis=1, keepdims=True) for each in (means, level))


def filtered(filter, series, data):
    means, level = filter_matrices(filter.weights[series], filter.positions[series])
    one = np.eye(N_DATES)
    return (one - means) @ (one - level) @ (one - means) @ data


def test_the_filter_is_a_product_of_three_matrices(filter, rng):
    data = rng.normal(size=(2, N_DATES, 3))
    found = filter.apply(data)
    for series, weights in enumerate(filter.weights):
        assert_close(found[series], filtered(filter, series, data[series]))
        means, _ = filter_matrices(weights, filter.positions[series])
        assert_close(filter.n_rows[series], weights @ (1 - means.diagonal()))


def test_the_rows_hold_the_weighted_sums_of_each_fold(filter, rng):
    columns, targets = (
        rng.normal(size=(2, 3, N_DATES)),
        rng.normal(size=(2, 2, N_DATES)),
    )
    folds = np.arange(N_DATES) // 5 % N_FOLDS
    rows = EffectRows.of(columns, targets, filter, folds)
    for form, series in np.ndindex(2, 2):
        both = filtered(filter, series, np.c_[columns[series].T, targets[form, series]])
        sums = [
            both.T @ np.diag(filter.weights[series] * (folds == fold)) @ both
            for fold in range(N_FOLDS)
        ]
        assert_close(rows.grams[:, series], [each[:-1, :-1] for each in sums])
        assert_close(rows.crosses[:, form, series], [each[-1, :-1] for each in sums])
        assert_close(rows.gram_with_target()[form, series], sum(sums))


def test_a_column_that_is_all_season_leaves_no_rounding_behind(filter, rng):
    season = rng.normal(size=PERIOD)[filter.positions][:, None]
    targets, folds = rng.normal(size=(2, 2, N_DATES)), np.arange(N_DATES) % N_FOLDS
    assert not EffectRows.of(season, targets, filter, folds).x.any()


GROUPS = np.array([0, 0, 0, 1, 1, 1, 1])


def regression(rng, coefficients, penalty=0.0, n=60):
    x = rng.normal(size=(n, len(GROUPS)))
    y = x @ coefficients + rng.normal(size=n)
    penalties = np.full(2, penalty)
    return x, y, GroupRidge(x.T @ x, x.T @ y, y @ y, np.array(n), GROUPS, penalties)


def test_the_ridge_is_scikit_learns_on_scaled_columns(rng):
    x, y, ridge = regression(rng, np.ones(7))
    prior = np.array([0.0, 0.01, 0.1, 1, 10, 0, 100])
    ridge = replace(ridge, prior=prior)
    peer = linear_model.Ridge(1.0, fit_intercept=False).fit(x * prior**0.5, y)
    assert_close(ridge.solve(ridge.gram, ridge.cross), peer.coef_ * prior**0.5)
    used = np.ix_(prior > 0, prior > 0)
    precision = ridge.gram[used] + np.diag(1 / prior[prior > 0])
    assert_close(ridge.covariance()[used], np.linalg.inv(precision))


def test_without_a_penalty_the_priors_maximize_the_marginal_likelihood(rng):
    x, y, ridge = regression(rng, [2, -1, 3, 0.3, -0.3, 0.2, 0.4])

    def cost(logs):
        noise, *priors = np.exp(logs)
        covariance = noise * (np.eye(len(y)) + x * np.take(priors, GROUPS) @ x.T)
        return -multivariate_normal(cov=covariance).logpdf(y)

    best = np.exp(minimize(cost, np.zeros(3)).x[1:])
    assert_close(ridge.with_learned_prior(40).prior, best[GROUPS], rtol=1e-3)


def test_a_penalty_drops_the_group_that_explains_nothing(rng):
    _, _, ridge = regression(rng, [2, -1, 3, 0, 0, 0, 0], penalty=1.5)
    assert ((ridge.with_learned_prior(6).prior > 0) == (GROUPS == 0)).all()


def test_fourier_terms_are_cosines_and_sines(rng):
    cycles = rng.uniform(0, 1e4, (2, 9))
    waves = [f(2 * np.pi * k * cycles) for k in (1, 2, 3) for f in (np.cos, np.sin)]
    assert_close(fourier(cycles, 3), np.stack(waves, axis=1))


EVENTS = {
    datetime.date(2023, 12, 26): "feast",  # a Tuesday, after a bridge day
    datetime.date(2023, 12, 27): "fair",
    datetime.date(2024, 1, 13): "feast",  # a Saturday
    datetime.date(2024, 2, 1): "fair",  # a Thursday
}


def seconds(dates):
    return dates.to_numpy("M8[s]").view(np.int64)[None]


def holiday_columns(day):
    """Describe one day, by the name of each term."""

    def name(lag):
        return EVENTS.get(day - datetime.timedelta(lag))

    def is_off(lag):
        return bool(name(lag)) or (day.weekday() - lag) % 7 > 4

    names, is_weekend, is_plain = ("fair", "feast"), day.weekday() > 4, not name(0)
    sides = [(way, each) for way in (-1, 1) for each in names]
    since = (day - datetime.date(day.year + (day.month > 6), 1, 1)).days
    return {
        "holiday": [not is_plain and not is_weekend, not is_plain and is_weekend],
        "near": [is_plain and bool(name(lag)) for lag in (-2, -1, 1, 2)],
        "bridge": [not is_off(0) and is_off(1) and is_off(-1)],
        "named": [name(0) == each and not is_weekend for each in names],
        "named at a weekend": [name(0) == each and is_weekend for each in names],
        "next to named": [is_plain and name(way) == each for way, each in sides],
        "around named": [
            is_plain * sum((8 - k) / 7 for k in range(1, 8) if name(way * k) == each)
            for way, each in sides
        ],
        "year end": [since == k and not is_off(0) for k in range(-14, 6)],
        "quiet week": [-9 <= since <= 1 and not is_off(0)],
    }


@pytest.mark.parametrize(
    ("freq", "label", "step_length", "reading"),
    [
        ("D", "start_time", SECONDS_PER_DAY, 0),
        ("W", "start_time", 7 * SECONDS_PER_DAY, 0),
        ("W", "end_time", 7 * SECONDS_PER_DAY, 1),
        ("M", "start_time", SECONDS_PER_MONTH, 0),
        ("M", "end_time", SECONDS_PER_MONTH, 0),
        ("Q", "start_time", 3 * SECONDS_PER_MONTH, 0),
        ("Q", "end_time", 3 * SECONDS_PER_MONTH, 0),
    ],
)
def test_holiday_columns_count_the_days_of_each_period(
    freq, label, step_length, reading
):
    periods = pd.period_range("2023-12-20", "2024-02-02", freq=freq)
    times = seconds(getattr(periods, label))
    events = read_holidays(EVENTS)
    terms = [
        *holiday_terms(events, times, step_length),
        *christmas_terms(events, times, step_length),
    ]
    found = {term.name: term.columns[0] for term in terms}
    for place, period in enumerate(periods):
        days = pd.date_range(period.start_time, period.end_time).date
        described = list(map(holiday_columns, days))
        for name in described[0]:
            expected = np.sum([each[name] for each in described], axis=0)
            assert_close(found[f"{name} {reading}"][:, place], expected)


@pytest.mark.parametrize(("freq", "periods"), [("D", (7,)), ("B", (5,))])
def test_month_end_columns_mark_the_first_and_last_open_days(freq, periods):
    dates = pd.date_range("2023-12-01", "2024-06-30", freq=freq)
    by_month = dates.to_series().groupby(dates.month)
    ranks = [by_month.cumcount(ascending=way) for way in (True, False)]
    terms = month_end_terms(np.array([True]), seconds(dates), periods)
    expected = [rank == k for rank in ranks for k in range(3)]
    assert_close([term.columns[0, 0] for term in terms], expected)
