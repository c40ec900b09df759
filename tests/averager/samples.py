"""Simulated series, whose means are the right forecasts."""

import numpy as np
import pandas as pd

from skur import MultistepAverager
from tests.helpers import assert_close

WEEK = np.array([60.0, 70, 65, 80, 120, 160, 90])
YEAR = np.array([70.0, 75, 90, 100, 110, 130, 150, 140, 110, 95, 85, 145])
HOURS = 100 + 50 * np.sin(2 * np.pi * np.arange(24) / 24)


def dates(n, freq="D"):
    """Daily ones start on a Monday."""
    return pd.date_range("2021-01-04", periods=n, freq=freq)


def noisy(mean, index="D", relative=0.03, seed=0):
    index = dates(len(mean), index) if isinstance(index, str) else index
    noise = np.random.default_rng([seed, 7]).normal(size=len(mean))
    return pd.Series(np.asarray(mean) * (1 + relative * noise), index)


def uniform(n, seed=0):
    return np.random.default_rng(seed).random(n)


def flag(n, share=0.15, seed=1):
    """It is on at every other one of the last 14 dates, and at the very last."""
    return np.r_[uniform(n - 14, seed) < share, np.arange(14) % 2 == 1]


def held_out(y, h, X=None, **params):
    """Fit all but the last h values. Return the forecaster, and the X of those."""
    if X is None:
        return MultistepAverager(**params).fit(y.iloc[:-h], fh=h), None
    X = pd.DataFrame(X if isinstance(X, dict) else {"x": X}).set_axis(y.index)
    return MultistepAverager(**params).fit(y.iloc[:-h], X.iloc[:-h], h), X.iloc[-h:]


def forecast(y, h, X=None, **params):
    model, ahead = held_out(y, h, X, **params)
    return model.predict(X=ahead).to_numpy()


def interval(y, h, X=None, **params):
    """Return the lower and the upper bounds at 90%."""
    model, ahead = held_out(y, h, X, **params)
    return model.predict_interval(X=ahead, coverage=0.9).to_numpy().T


def assert_near(found, mean, rtol=0.0, atol=0.0):
    """Compare with as many of the last means as there are forecasts."""
    expected = np.asarray(mean)[-len(found) :]
    assert_close(found, expected, rtol, atol)
