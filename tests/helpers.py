import pickle
import warnings
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest

from skur import DirectAR, MultistepAverager, MultistepSelector, PlugInAR
from skur._averager.method import Parts
from skur.simulation import simulate_ar

SAVED_MODELS = Path(__file__).parent / "saved_models"
FORECASTERS = [
    PlugInAR(),
    DirectAR(),
    MultistepSelector(),
    MultistepSelector(criterion="ape"),
    MultistepAverager(),
]


def series(n=80, seed=0, index=None, process="VII"):
    n = n if index is None else len(index)
    return pd.Series(simulate_ar(process, n, random_state=seed), index, name="sales")


def months(n, start="2000-01"):
    return pd.period_range(start, periods=n, freq="M", name="month")


def regressors(index, seed=1):
    values = np.random.default_rng(seed).normal(size=(len(index), 2))
    return pd.DataFrame(values, index, ["price", "heat"])


def panel(by_key):
    return pd.concat({k: pd.DataFrame(v) for k, v in by_key.items()}, names=["shop"])


def without_freq(dates):
    return pd.DatetimeIndex(dates, freq=None)


def reloaded(thing):
    return pickle.loads(pickle.dumps(thing))


def no_warnings(category=Warning):
    """Return a context in which a warning of this category fails the test."""
    return warnings.catch_warnings(action="error", category=category)


def mostly_slow(cases, every):
    """Mark a test's cases as slow, but for a sample that the quick run keeps."""
    return [
        pytest.param(case, marks=pytest.mark.slow) if n % every else case
        for n, case in enumerate(cases)
    ]


def assert_close(actual, expected, rtol=1e-8, atol=1e-9, *, equal_nan=False):
    """The same numbers, to rounding. A NaN fails unless `equal_nan` is set."""
    actual, expected = np.asarray(actual, float), np.asarray(expected, float)
    np.testing.assert_allclose(actual, expected, rtol, atol, equal_nan=equal_nan)


def assert_no_nan(table):
    """Text and whole numbers may be missing, as the ids of a total are."""
    has_nan = table.select_dtypes("floating").isna().any()
    assert not has_nan.any(), f"NaN in {list(has_nan.index[has_nan])}"


def assert_same(actual, expected, *, equal_nan=False):
    """The same labels and, as in `assert_close`, the same numbers."""
    actual, expected = pd.DataFrame(actual), pd.DataFrame(expected)
    pd.testing.assert_frame_equal(
        actual,
        expected,
        rtol=1e-7,
        atol=1e-9,
        check_freq=False,
        check_index_type=False,
    )
    if not equal_nan:
        assert_no_nan(actual)


def without_part(name):
    """Patch the averager so that it lacks the adjustment or member of this name."""
    whole, strategy = Parts(), MultistepAverager._strategy
    parts = Parts(
        adjustments=tuple(k for k in whole.adjustments if k.__name__ != name),
        members=tuple(k for k in whole.members if k.__name__ != name),
    )
    assert len(parts.kinds) == len(whole.kinds) - 1, name

    def reduced(self, encoding):
        return replace(strategy(self, encoding), parts=parts)

    return patch.object(MultistepAverager, "_strategy", reduced)
