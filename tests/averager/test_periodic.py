"""The periodic regression, on series whose dynamics depend on the time of day."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge

from skur import MultistepAverager
from skur._averager.inputs.window import Scaler, SeriesType, Window
from skur._averager.members.periodic import CycleTable, RobustRidge
from skur._series.batch import Batch
from tests.helpers import assert_close, panel, without_part

STEPS = np.array([1, 7, 24, 31])


def evening_sets_the_morning(n_days, seed=0):
    """Hourly noise, but 06:00 to 09:00 repeat the surprise of the last 22:00."""
    noise = np.random.default_rng(seed).normal(size=(n_days, 24))
    noise[:, 22:] = 3 * noise[:, 22:23]
    noise[1:, 6:10] = noise[:-1, 22:23] + 0.1 * noise[1:, 6:10]
    hours = pd.date_range("2023-01-02", periods=noise.size, freq="h")
    return pd.Series(50 + noise.ravel(), hours)


def morning_error(y, n_days):
    """Forecast each of the last mornings from the midnight before."""
    first = len(y) - 24 * n_days
    model, errors = MultistepAverager().fit(y[:first], fh=[7, 8, 9, 10]), []
    for start in range(first, len(y), 24):
        forecast = model.predict()
        errors.append(y[forecast.index] - forecast)
        model.update(y[start : start + 24], update_params=False)
    return np.sqrt(np.mean(np.square(errors)))


@pytest.mark.slow
def test_it_learns_what_holds_at_one_time_of_day_only():
    y = evening_sets_the_morning(250)
    with without_part("PeriodicRegression"):
        without = morning_error(y, 15)
    assert morning_error(y, 15) < 0.5 * without


def test_each_time_of_day_is_solved_once_and_the_kept_fit_changes_nothing(monkeypatch):
    y, solved = evening_sets_the_morning(64), []
    n_train = 24 * 60

    def updated(n_hours):
        model = MultistepAverager().fit(y[:n_train], fh=[1, 2, 9])
        return model.update(y[n_train : n_train + n_hours], update_params=False)

    expected, model, of = updated(29).predict(), updated(5), RobustRidge.of
    monkeypatch.setattr(RobustRidge, "of", lambda *xy: solved.append(1) or of(*xy))
    model.predict()
    model.update(y[n_train + 5 : n_train + 29], update_params=False)
    assert_close(model.predict(), expected)
    assert len(solved) == 1


def test_series_updated_by_different_hours_each_get_their_own_time_of_day():
    ys = {key: evening_sets_the_morning(62, seed) for seed, key in enumerate("ab")}
    n_train, n_new = 24 * 60, {"a": 3, "b": 8}
    new = {key: y[n_train : n_train + n_new[key]] for key, y in ys.items()}
    model = MultistepAverager().fit(
        panel({k: y[:n_train] for k, y in ys.items()}), fh=3
    )
    together = model.update(panel(new), update_params=False).predict()
    for key, y in ys.items():
        alone = MultistepAverager().fit(y[:n_train], fh=3)
        alone.update(new[key], update_params=False)
        assert_close(together.loc[key].squeeze(), alone.predict())


def table_of(values, like):
    """Lay out hours that end at 04:00, in the units of the series `like`."""
    batch, reference = (Batch.of(x[None], (24, 168)) for x in (values, like))
    scaler = Scaler.of(reference, SeriesType.of(reference), len(values))
    table = CycleTable.of(Window.of(batch, scaler), batch.phases[:, 0, -1:], 50)
    return table, scaler.apply(values[None])[0]


@pytest.fixture
def hours():
    return 6 + np.random.default_rng(0).normal(size=50 * 24 + 5)


def test_no_regressor_sees_past_its_origin(hours):
    day = 35
    origin = 4 + 24 * (day + 1)
    before = table_of(hours, hours)[0].regressors(STEPS[None])[:, :, : day + 1]
    for first_changed, is_same in ((origin + 1, True), (origin, False)):
        changed = hours + 3 * (np.arange(len(hours)) >= first_changed)
        after = table_of(changed, hours)[0].regressors(STEPS[None])[:, :, : day + 1]
        assert np.allclose(after, before) == is_same


def test_a_target_is_the_value_so_many_steps_after_its_origin(hours):
    table, z = table_of(hours, hours)
    origins = 4 + 24 * (np.arange(7, 45) + 1)
    restored = table.to_z(table.targets(STEPS))[0]
    assert_close(restored[:, 7:45], z[origins + STEPS[:, None]])


def test_a_prediction_applies_the_coefficients_to_the_regressors(hours):
    table, _ = table_of(hours, hours)
    x = table.regressors(STEPS[None])
    coefficients = np.random.default_rng(1).normal(size=(1, len(STEPS), x.shape[3]))
    expected = table.to_z(np.vecdot(x, coefficients[:, :, None]))
    assert_close(table.predict(STEPS[None], coefficients), expected)


def regression(n_rows):
    rng = np.random.default_rng(2)
    x = rng.normal(size=(n_rows, 3))
    return x, x @ [2.0, -1.0, 0.0] + 0.3 * rng.normal(size=n_rows)


def test_left_out_predictions_equal_scikit_learns_refits():
    x, y = regression(20)
    ridge = RobustRidge.of(x, y)
    coefficients, left_out = ridge.solve_leaving_one_out()
    assert_close(coefficients, ridge.solve())
    for row in range(len(y)):
        weights = np.where(np.arange(len(y)) == row, 0.0, ridge.weights)
        scaled = x / np.sqrt(ridge.penalty)
        peer = Ridge(1.0, fit_intercept=False).fit(scaled, y, weights)
        assert_close(left_out[row], peer.predict(scaled[[row]])[0])


def test_wild_rows_and_old_rows_count_less():
    x, y = regression(600)
    wild = y + 25 * np.sign(x[:, 2]) * (np.arange(600) % 40 == 39)
    least_squares = np.linalg.lstsq(x, wild)[0]
    assert abs(RobustRidge.of(x, wild).solve()[2]) < least_squares[2] / 4
    halves = np.where(np.arange(600) < 300, -1.0, 1.0)
    assert RobustRidge.of(x, halves * x[:, 0]).solve()[0] > 0.25
