"""A flat series and one last spike: the fit is singular, and must not run away."""

import numpy as np
import pandas as pd
import pytest

from skur import DirectAR, MultistepSelector, PlugInAR
from tests.helpers import assert_close, panel, series

KINDS = [PlugInAR, DirectAR, MultistepSelector]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("terms", [{}, {"trend": "ct"}, {"trend": "n"}, {"sp": 3}])
@pytest.mark.parametrize("n", [20, 61, 200])
def test_forecasts_stay_between_the_level_and_the_spike(kind, terms, n):
    # Without a constant, a level other than zero identifies the fit.
    levels = np.array([0.0, 0.0, 0.1, 7.0, -300.0]) * (terms != {"trend": "n"})
    heights = np.array([50.0, -2.0, 3.0, -50.0, 1e-3])
    y = pd.DataFrame(levels + heights * (np.arange(n) == n - 1)[:, None])
    share = (kind(**terms).fit(y).predict(6).to_numpy() - levels) / heights
    assert share.min() > -1e-8
    assert share.max() < 0.9


@pytest.mark.parametrize("kind", KINDS)
def test_the_spike_enters_through_the_mean_alone(kind):
    y = pd.Series(np.r_[np.zeros(35), 50.0] + 7)
    model = kind(1).fit(y, fh=3)
    is_direct = model.get_selection()["method"] == "direct"
    n_rows = np.where(is_direct, 36 - np.arange(1, 4), 35)
    assert_close(model.predict(), 7 + 50 / n_rows)
    assert np.isfinite(model.predict_interval()).all(axis=None)


def test_a_flat_series_leaves_its_neighbours_alone():
    y = panel(
        {"flat": pd.Series(np.r_[np.zeros(79), 9.0]), "usual": series().rename(0)}
    )
    found = MultistepSelector().fit(y).predict(4).loc["usual", 0]
    assert_close(found, MultistepSelector().fit(series()).predict(4))
