"""What is computed from the members' past: filled gaps, and rough effects."""

import numpy as np
import pytest

from skur._tables.runners.imputation import with_gaps_filled
from skur._tables.totals.history import regression_effects
from tests.helpers import assert_close

WEEK = np.array([10.0, 12, 11, 15, 30, 40, 5])


def test_gaps_follow_the_trend_and_the_season():
    truth = np.resize(WEEK, (1, 70)) + np.arange(70) / 2
    truth[:, :3] = np.nan
    y = truth.copy()
    y[:, [20, 40, 41, 42]] = np.nan
    assert_close(with_gaps_filled(y, 7), truth, equal_nan=True)


def test_a_gap_in_every_week_still_leaves_a_season():
    truth = np.resize(WEEK, (1, 84))
    y = np.where(np.arange(84) % 6 == 5, np.nan, truth)
    on_a_line = np.abs(with_gaps_filled(y, 1) - truth).mean()
    assert np.abs(with_gaps_filled(y, 7) - truth).mean() < on_a_line / 3


def test_effects_are_found_beside_a_season_and_a_trend():
    rng = np.random.default_rng(0)
    exog = rng.normal(50, [1, 1000], (2, 205, 2))
    slopes = np.array([[3, 0.0], [-1, 0.002]])[:, None]
    truth = slopes * (exog - exog[:, :200].mean(axis=1, keepdims=True))
    y = truth[:, :200].sum(axis=2) + np.resize(WEEK, 200) + np.arange(200) / 20
    assert_close(regression_effects(y, exog, 7), truth, atol=0.15)


def test_useless_regressors_do_not_absorb_the_noise():
    rng = np.random.default_rng(1)
    y, exog = rng.normal(size=(200, 40)), rng.normal(size=(200, 41, 6))
    residuals = y - regression_effects(y, exog, 1)[:, :40].sum(axis=2)
    assert residuals.var() > y.var()


@pytest.mark.parametrize("season", [1, 7])
def test_a_longer_neighbour_changes_nothing(season):
    rng = np.random.default_rng(2)
    y, exog = rng.normal(size=(2, 60)), rng.normal(size=(2, 63, 1))
    y[0, :19], y[0, 30], exog[0, :19] = np.nan, np.nan, np.nan
    own_y, own_exog = y[:1, 19:], exog[:1, 19:]
    assert_close(with_gaps_filled(y, season)[:1, 19:], with_gaps_filled(own_y, season))
    assert_close(
        regression_effects(y, exog, season)[:1, 19:],
        regression_effects(own_y, own_exog, season),
    )
