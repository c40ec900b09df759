"""The regression for each time of day, against slow versions of its formulas."""

import numpy as np
import pytest

from skur._core.averager.inputs.window import Scaler, SeriesType, Window
from skur._core.averager.members import periodic
from skur._core.averager.members.periodic import CycleTable
from skur._core.data.batch import Batch
from tests.helpers import assert_close

CYCLE, N_DAYS, STEPS = 24, 50, np.array([1, 7, 24, 31])


def laid_out(level=0.0):
    """Return a series in the scaler's units, and its table. It ends within a day."""
    values = level + np.random.default_rng(0).normal(size=(1, N_DAYS * CYCLE + 5))
    batch = Batch.of(values, (CYCLE, 7 * CYCLE))
    scaler = Scaler.of(batch, SeriesType.of(batch), values.size)
    return scaler.apply(values)[0], CycleTable.of(
        Window.of(batch, scaler), batch.phases[:, 0, -1:], N_DAYS
    )


@pytest.mark.parametrize("day", [30, 41, N_DAYS - 1])
def test_a_row_reads_the_values_up_to_its_origin(day):
    z, table = laid_out()
    origin = 4 + (day + 1) * CYCLE

    def level(days_ago):
        return z[: origin + 1 - days_ago * CYCLE][-CYCLE:].mean()

    today = z[: origin + 1][-CYCLE:]
    shared = [*today[-2:], *today.reshape(12, -1).mean(axis=1)]
    shared += [*map(level, range(1, 7)), z[origin - CYCLE], z[origin - 7 * CYCLE]]
    weekday = np.arange(7) == origin // CYCLE % 7
    columns, targets = table.columns(STEPS[None])[0], table.targets(STEPS)[0]
    for place, step in enumerate(STEPS):
        same = z[origin - (-step % CYCLE) :: -CYCLE]
        usual = np.mean([same[k] - level(k) for k in range(28)])
        expected = np.r_[shared - level(0), weekday, same[:7] - level(0), usual]
        assert_close(columns[place, day], expected)
        target = z[origin + step] if origin + step < len(z) else np.nan
        assert_close(targets[place, day], target - level(0))


def test_restoring_a_target_gives_the_value_again():
    z, table = laid_out(level=6.0)
    restored = table.restore(table.targets(STEPS))[0]
    origins = 4 + (np.arange(7, 45) + 1) * CYCLE
    assert_close(restored[:, 7:45], z[origins + STEPS[:, None]])


def leave_one_out(x, y, weights, ridge):
    def solved(w):
        return np.linalg.solve(x.T * w @ x + np.diag(ridge), x.T * w @ y)

    days = np.arange(len(y))
    return solved(weights), y - [x[d] @ solved(weights * (days != d)) for d in days]


def test_the_errors_are_those_of_refitting_without_each_day():
    _, table = laid_out()
    coefficients, forecasts, counts = periodic._solve(table, STEPS)
    columns, targets = table.columns(STEPS[None])[0], table.targets(STEPS)[0]
    for place, known in enumerate(~np.isnan(targets)):
        x, y, n = columns[place, known], targets[place, known], known.sum()
        age = N_DAYS - 1 - np.flatnonzero(known)
        recency = periodic._OLDEST_WEIGHT ** np.minimum(age / n, 1)
        squares = recency @ x**2
        squares += periodic._LEAST_SQUARE * squares.mean()
        ridge = periodic._RIDGE / (n + 1) * squares

        rough, _ = leave_one_out(x, y, recency, ridge * periodic._FIRST_UNEXPLAINED)
        misses = y - x @ rough
        bound = periodic._HUBER_BOUND * np.average(np.abs(misses), weights=recency)
        weights = recency * np.minimum(bound / np.abs(misses), 1)
        unexplained = min(weights @ misses**2 / (weights @ y**2), 1)
        solved, misses = leave_one_out(x, y, weights, ridge * unexplained)

        assert counts[0, place] == n
        assert_close(coefficients[0, place], solved, atol=1e-8)
        assert_close(forecasts[0, place, known], table.level[0, known] + y - misses)
