"""States of X in which nothing is ever sold."""

import numpy as np
import pytest

from tests.averager.samples import (
    WEEK,
    assert_near,
    flag,
    forecast,
    held_out,
    noisy,
    uniform,
)

N = 203
SEASON, SHUT, OTHER = np.resize(WEEK, N), flag(N, 0.08), uniform(N, 2)
STATES = {
    "a flag at 1": (SHUT, {}),
    "a flag at 0": (~SHUT, {}),
    "no floor": (SHUT, {"floor": None}),
    "lags": (SHUT, {"exog_lags": 2}),
    "a stock of 0": (np.where(SHUT, 0, 5 + 90 * OTHER), {}),
    "a first level": (np.where(SHUT, "a", np.where(OTHER < 0.5, "b", "c")), {}),
    "a later level": (np.where(SHUT, "b", np.where(OTHER < 0.5, "a", "c")), {}),
}


@pytest.mark.parametrize("state", STATES)
def test_a_closure_is_exactly_zero_and_teaches_no_level(state):
    X, params = STATES[state]
    model, ahead = held_out(noisy(SEASON * ~SHUT), 7, X, **params)
    assert_near(model.predict(X=ahead), SEASON * ~SHUT, rtol=0.05)
    for found in (
        model.predict_quantiles(X=ahead, alpha=[0.001, 0.999]),
        model.predict_var(X=ahead),
        model.predict_paths(X=ahead, n_paths=20, random_state=0),
    ):
        assert ((found.to_numpy() == 0) == SHUT[-7:, None]).all()
    effects = model.get_effects(X=ahead)[SHUT[-7:]]
    assert_near(effects["baseline"], SEASON[-7:][SHUT[-7:]], rtol=0.05)


@pytest.mark.parametrize("n_shut", [3, 60])
def test_a_shop_that_was_closed_until_now_opens_at_its_old_level(n_shut):
    shut = np.isin(np.arange(N), range(N - 7 - n_shut, N - 7))
    assert_near(forecast(noisy(SEASON * ~shut), 7, shut), SEASON, rtol=0.05)


def test_a_few_zeros_among_many_are_no_closure():
    x, y = np.isin(np.arange(N), [20, 90, 150, N - 1]), noisy(5.0 * (OTHER < 0.4))
    assert forecast(y * ~x, 1, x) > 0.5
