"""The path of the penalty, held against a refit at each value."""

import numpy as np
import pandas as pd
import pytest

from skur import MultistepSelector, SeriesError
from tests.helpers import assert_close, assert_same, months, panel, regressors, series

FH = [1, 3, 6]
Y, X = series(index=months(70), seed=3), regressors(months(110))
GAPS = Y.mask(np.isin(np.arange(70), [20, 41, 68]))
CASES = {
    "plain": ({"trend": "n"}, Y, None, FH),
    "plug-in": ({"method": "plugin"}, Y, None, FH),
    "direct": ({"method": "direct"}, Y, None, FH),
    "regressors": ({"exog_lags": 1}, Y + 3 * X["price"][:70], X, FH),
    "seasons": ({"sp": 4, "trend": "ct"}, Y + np.resize([9, 0, 4, 1], 70), None, FH),
    "unit root": ({"unit_root": True}, Y, None, FH),
    "gaps": ({}, GAPS, None, FH),
    "too long to score": ({}, Y, None, [2, 35]),
}


def probes(path):
    """Penalties just inside both ends of every range, and so on either side."""
    edges = path["lower"][path["lower"] > 0].unique()
    return [0.0, *(edges * (1 - 1e-5)), *(edges * (1 + 1e-5)), 1e3 * edges.max()]


def rows_at(path, penalty):
    return path[(path["lower"] <= penalty) & (penalty < path["upper"])]


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_a_refit_gives_the_choice_and_the_forecast_of_its_range(case):
    options, y, exog, fh = CASES[case]
    selector = MultistepSelector(5, **options)
    path = selector.fit(y, exog).get_penalty_path(fh, exog)
    assert len(path) > len(fh)
    for penalty in probes(path):
        refit = selector.set_params(penalty=penalty).fit(y, exog, fh)
        rows, choice = rows_at(path, penalty), refit.get_selection()
        assert rows[["order", "method"]].equals(choice[["order", "method"]])
        assert_close(rows["forecast"], refit.predict(X=exog))


@pytest.mark.parametrize("y", [Y, GAPS, Y * 0 + 3, Y[:4]], ids=range(4))
def test_ranges_tile_and_neighbours_differ(y):
    path = MultistepSelector().fit(y).get_penalty_path(12)
    assert path.columns.tolist() == ["lower", "upper", "order", "method", "forecast"]
    assert path.index.unique().tolist() == list(range(1, 13))
    for _, rows in path.groupby("step"):
        assert rows["lower"].tolist() == [0, *rows["upper"][:-1]]
        assert rows["upper"].iloc[-1] == np.inf
        assert (rows["lower"] < rows["upper"]).all()
        told = rows[["order", "method", "forecast"][: 2 + y.hasnans]].to_numpy()
        assert (told[1:] != told[:-1]).any(axis=1).all()


def test_step_one_bounds_the_plugin_order():
    """Somewhere the lowest plug-in score is that of an order that is not allowed."""
    selector = MultistepSelector(8, method="plugin")
    path, bound = selector.fit(Y).get_penalty_path([1, 6]), 0
    for penalty in probes(path):
        first, later = rows_at(path, penalty)["order"]
        scores = selector.set_params(penalty=penalty).fit(Y).get_criteria([6])["score"]
        scores = scores.xs("plugin", level="method").loc[6]
        assert later == scores.loc[first:].idxmin()
        bound += later != scores.idxmin()
    assert bound


def test_a_panel_has_the_paths_of_its_series():
    by_key = {"a": Y, "b": GAPS[10:], "c": series(index=months(68), seed=9)}
    path = MultistepSelector().fit(panel(by_key), fh=FH).get_penalty_path()
    assert path.index.names == ["shop", "step"]
    for key, y in by_key.items():
        assert_same(path.loc[key], MultistepSelector().fit(y).get_penalty_path(FH))


def test_it_follows_an_update_and_ignores_the_penalty_in_use():
    moved = MultistepSelector().fit(Y[:60]).update(Y[60:], update_params=False)
    path = moved.get_penalty_path(FH)
    assert_close(rows_at(path, 2)["forecast"], moved.predict(FH))
    other = (
        MultistepSelector(penalty=lambda n: 0.3).fit(Y[:60]).update(Y[60:], None, False)
    )
    pd.testing.assert_frame_equal(other.get_penalty_path(FH), path)


def test_errors():
    with pytest.raises(ValueError, match=r"APE has no penalty.*criterion='mic'"):
        MultistepSelector(3, "ape").fit(Y).get_penalty_path(2)
    fitted = MultistepSelector(3).fit(Y, X)
    with pytest.raises(ValueError, match="need it too"):
        fitted.get_penalty_path(2)
    with pytest.raises(SeriesError, match="needs X at 2005-12"):
        fitted.get_penalty_path(2, X[:71])
