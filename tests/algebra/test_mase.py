import numpy as np
import pytest
from sktime.performance_metrics.forecasting import mean_absolute_scaled_error

from skur._algebra.mase import mase_scale, mase_scales_at_cutoffs
from tests.helpers import assert_close


@pytest.mark.parametrize("season", [1, 7])
def test_the_scale_is_sktimes(season):
    y = np.random.default_rng(0).normal(size=40)
    of_unit_error = mean_absolute_scaled_error(
        np.ones(1), np.zeros(1), y_train=y, sp=season
    )
    assert_close(mase_scale(y, season), 1 / of_unit_error)


def test_a_series_shorter_than_its_season_is_scaled_by_steps():
    y = np.array([[1.0, 3.0, np.nan, 4.0, 8.0], [1.0, np.nan, 2.0, np.nan, 3.0]])
    assert_close(mase_scale(y, 12), [3.0, np.nan], equal_nan=True)


def test_rows_with_absent_dates_give_the_scales_of_their_grid():
    rng = np.random.default_rng(1)
    grid = rng.normal(size=(3, 30))
    has_row = rng.random(grid.shape) < 0.8
    grid[~has_row | (rng.random(grid.shape) < 0.1)] = np.nan
    seasons, cutoffs = np.array([1, 4, 12]), np.tile([0, 9, 29], (3, 1))
    bounds = np.r_[0, has_row.sum(axis=1).cumsum()]
    scales = mase_scales_at_cutoffs(
        grid[has_row], bounds, has_row.nonzero()[1] - 29, seasons, cutoffs - 29
    )
    for series, season in enumerate(seasons):
        expected = [mase_scale(grid[series, : c + 1], season) for c in cutoffs[series]]
        assert_close(scales[series], expected, equal_nan=True)
